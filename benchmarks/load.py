"""Driving a server with wrk, and comparing rates over many short, interleaved rounds."""

import os
import statistics
import subprocess
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

SCRIPT = Path(__file__).with_name("load.lua")
ROUNDS_VARIABLE = "BENCH_ROUNDS"
BEARER = {"Authorization": "Bearer %s"}
JSON = {"Content-Type": "application/json"}


def rounds_or(default):
    return int(os.environ.get(ROUNDS_VARIABLE) or default)


@dataclass
class Load:
    """Calling it runs one round, and returns the right answers a second."""

    # Or a list, with one for each node: they then share the connections and the values.
    url: object
    # What stands for %s in `headers` or `body`; or a function that gives fresh ones for a round.
    values: object
    marker: str = '"valid":true'
    body: str = ""
    # By default the value is a bearer token, or part of a JSON body.
    headers: dict | None = None
    successor: str | None = None
    # A round that gets through its values, and so repeats one, is an error.
    once: bool = False
    connections: int = 32
    seconds: int = 1
    # Lets a server finish the requests that wrk abandoned, before its rival is measured.
    rest: float = 0.1
    right: int = field(default=0, init=False)
    wrong: int = field(default=0, init=False)

    def warmed_up(self):
        """Each worker has met nearly each credential, as it would have in a running service."""
        while self.right < 8 * len(self.values):
            assert self(), f"{self.url} gives no right answers"
        return self

    def __call__(self):
        return self.send(self.next_values())

    def next_values(self):
        return self.values() if callable(self.values) else self.values

    def send(self, values):
        urls = [self.url] if isinstance(self.url, str) else self.url
        shares = [values[n :: len(urls)] or values for n in range(len(urls))]
        with ExitStack() as stack:
            commands = [
                self._command(stack, url, share, self.connections // len(urls))
                for url, share in zip(urls, shares, strict=True)
            ]
            runs = [
                stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
                for command in commands
            ]
            outputs = [run.communicate()[0] for run in runs]
        rate = 0
        for output, share in zip(outputs, shares, strict=True):
            sent, right, wrong, microseconds = map(int, output.partition(b"tally")[2].split())
            assert not self.once or sent <= len(share), "a round used up its values: give it more"
            self.right += right
            self.wrong += wrong
            rate += right / microseconds * 1e6
        time.sleep(self.rest)
        return rate

    def _command(self, stack, url, values, connections):
        file = stack.enter_context(tempfile.NamedTemporaryFile("w"))  # noqa: SIM115
        file.write("\n".join(values))
        file.flush()
        parts = urlsplit(url)
        target = url.partition(parts.netloc)[2]
        headers = {"Host": parts.netloc, **(self.headers or (JSON if self.body else BEARER))}
        head = f"{'POST' if self.body else 'GET'} {target} HTTP/1.1\r\n"
        head += "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        options = ["-t1", f"-c{connections}", f"-d{self.seconds}s", "--timeout=30s", "-s", SCRIPT]
        arguments = [file.name, self.marker, head, self.body, *filter(None, [self.successor])]
        return ["wrk", *options, url, "--", *arguments]


class Comparison:
    """Runs each named contender once a round, after a round that is thrown away."""

    def __init__(self, title, contenders, rounds):
        print(f"\n{title}")
        self.rates = {name: [] for name in contenders}
        for number in range(rounds_or(rounds) + 1):
            # Each goes first as often as last, so that a drift of the machine favours none.
            for name in list(contenders)[:: -1 if number % 2 else 1]:
                self.rates[name].append(contenders[name]())
        for name, rates in self.rates.items():
            del rates[0]
            wrong = getattr(contenders[name], "wrong", 0)
            note = f"  ({wrong} wrong answers, not counted)" if wrong else ""
            print(f"  {name:<58}{statistics.median(rates):>10,.1f}/s{note}")

    def ratio(self, ours, theirs, goal=""):
        ratios = [a / b for a, b in zip(self.rates[ours], self.rates[theirs], strict=True)]
        spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
        goal = goal and f"; goal {goal}"
        print(f"  {statistics.median(ratios):5.2f} x  {ours} / {theirs}  ({spread}{goal})")
