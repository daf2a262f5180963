"""CPU time for one right answer under full load, in microseconds, less what is used at rest."""

import ctypes
import os
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import cycle

from tests.support.server import Server

from . import refresh, routes
from .installation import SETTLE_SECONDS
from .load import Load, rounds_or

ROW = "  {:<28}{:>12}{:>12}{:>12}{:>12}"
NEW_TOKENS = 20_000
LOGINS = 40
_libc = ctypes.CDLL(None)


def cpu_seconds(processes):
    """By each one's CPU clock, since psutil's ticks of 10 ms would hide a login's SQL."""
    total = 0
    for process in processes:
        clock = ctypes.c_int()
        if _libc.clock_getcpuclockid(process.pid, ctypes.byref(clock)) == 0:
            with suppress(OSError):
                total += time.clock_gettime(clock.value)
    # Children that have ended, such as PostgreSQL's backends.
    for parent in processes[:1]:
        times = parent.cpu_times()
        total += times.children_user + times.children_system
    return total


def spent_on(site, work):
    """The wall time, and the CPU time of Gatepost, the database and Redis, deferred work too."""
    before = [time.monotonic(), *map(cpu_seconds, site.processes())]
    work()
    time.sleep(SETTLE_SECONDS)
    after = [time.monotonic(), *map(cpu_seconds, site.processes())]
    return [late - early for early, late in zip(before, after, strict=True)]


class Logins:
    """A fixed number, since the hashes that wrk abandons at its end would be a large share."""

    wrong = 0

    def __init__(self, site):
        self._site, self.right = site, 0

    def next_values(self):
        return self._site.few.names[:LOGINS]

    def send(self, names):
        began, nodes = time.monotonic(), self._site.nodes
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(Server.login, cycle(nodes), names))
        self.right += len(names)
        return len(names) / (time.monotonic() - began)


def operations(site):
    """Each is prepared when its turn comes, since one leaves cold what another needs warm."""
    yield "verify, warm", routes.verifying(site)
    yield from routes.forwarding(site).items()
    yield "introspect", routes.introspecting(site)
    yield "me", routes.reading_profiles(site)
    yield "client token", routes.granting_ours(site)
    yield "refresh", refresh.our_load(site)
    yield "login", Logins(site)
    count = len(site.many.tokens)
    yield f"verify, {count:,} warm", routes.verifying_many(site)
    urls, count = site.urls(routes.VERIFY), min(count, NEW_TOKENS)
    yield "verify, a new token", Load(urls, lambda: site.many.new_tokens(count), once=True)
    yield "verify, first sight", routes.verifying_forgotten(site)


def resting(site):
    """The quietest of a few spells, since the jobs of a new worker are busy at first."""
    spells = [spent_on(site, lambda: None) for _ in range(4)]
    seconds, *spent = min(spells, key=lambda spell: sum(spell[1:]))
    return [one / seconds for one in spent]


def report(site, rounds=3):
    print(f"\n{__doc__}")
    print(ROW.format("", "Gatepost", "database", "Redis", "a second"))
    at_rest = resting(site)
    for name, load in operations(site):
        # Not counted: a route's first requests open connections and compile their SQL.
        load.send(load.next_values())
        rows = [measure(site, load, at_rest) for _ in range(rounds_or(rounds))]
        figures = [f"{statistics.median(column):,.1f}" for column in zip(*rows, strict=True)]
        if not site.postgres:
            figures[1] = "in Gatepost"
        note = f"  ({load.wrong} wrong answers)" if load.wrong else ""
        print(ROW.format(name, *figures) + note)
    print(ROW.format("at rest, each second", *(f"{one * 1e6:,.0f}" for one in at_rest), ""))


def measure(site, load, at_rest):
    # Beforehand, since making them takes the stores' time too.
    values, before, rates = load.next_values(), load.right, []
    seconds, *spent = spent_on(site, lambda: rates.append(load.send(values)))
    answers = load.right - before
    assert answers, "there were no right answers"
    net = (max(0, one - idle * seconds) for one, idle in zip(spent, at_rest, strict=True))
    return [*(one / answers * 1e6 for one in net), *rates]
