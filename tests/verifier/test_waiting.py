"""The follower's side of a feed that holds requests, against a stand-in that the test drives."""

import gc
import json
import os
import queue
import select
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import psutil
import pytest

from gatepost_verify import Verifier, _trust
from tests.support.programs import wait_until
from tests.support.protected.tls import tls_contexts

NEVER = "2999-01-01T00:00:00Z"


class Asked(BaseHTTPRequestHandler):
    """A request to the feed stays open until the test calls `answer`."""

    protocol_version = "HTTP/1.1"
    wbufsize = -1

    def do_GET(self):
        url = urlsplit(self.path)
        self.server.paths.append(url.path)
        body = {"issuer": "a", "access_token_audience": "b", "keys": []}
        if url.path == "/oauth/revocations":
            request = FeedRequest(dict(parse_qsl(url.query)), self.connection)
            self.server.all_requests.append(request)
            self.server.requests.put(request)
            body = request.reply.get()
        content = json.dumps(body).encode()
        self.send_response(200 if body else 503)
        self.send_header("Content-Length", len(content))
        if not self.server.keeps_alive:
            self.send_header("Connection", "close")
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *arguments):
        pass


class FeedRequest:
    def __init__(self, query, connection):
        self.wait = float(query["wait"]) if "wait" in query else None
        self.cursor = query.get("cursor")
        self.connection = connection
        self.reply = queue.Queue()

    def answer(self, news=None, **fields):
        items = [{"kind": "session", "id": news, "expires_at": NEVER}] if news else []
        page = {"items": items, "next_cursor": news or self.cursor or "start"}
        self.reply.put(page | {"has_more": False, "reset": False} | fields)

    def fail(self):
        self.reply.put({})

    def is_hung_up(self, seconds=0):
        return bool(select.select([self.connection], [], [], seconds)[0])


class StandIn(ThreadingHTTPServer):
    def __init__(self, tls):
        super().__init__(("127.0.0.1", 0), Asked)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.paths, self.all_requests, self.requests = [], [], queue.Queue()
        # A new TLS connection gets session tickets, which are no reply, while it waits.
        self.keeps_alive = not tls
        self.now = 1000.0

    def next(self, seconds=20):
        return self.requests.get(timeout=seconds)

    def handle_error(self, *arguments):
        """A verifier that has hung up."""


@pytest.fixture
def contexts(request, tmp_path):
    return tls_contexts(tmp_path) if getattr(request, "param", "") == "https" else (None, None)


@pytest.fixture
def feed(contexts):
    with StandIn(contexts[0]) as feed:
        threading.Thread(target=feed.serve_forever, args=[0.01], daemon=True).start()
        yield feed
        feed.shutdown()
        for request in feed.all_requests:
            request.fail()


@pytest.fixture
def follow(feed, contexts):
    """`follow(**options)` gives a verifier that has synced, and its next request."""
    with ExitStack() as stack:

        def start(**options):
            defaults = {"poll_interval": 0.01, "timeout": 20, "clock": lambda: feed.now}
            verifier = Verifier(feed.url, "id", "pw", ssl_context=contexts[1], **defaults | options)
            stack.callback(verifier._follower.stop)
            first = feed.next()
            assert first.wait is None
            first.answer()
            return verifier, feed.next()

        yield start


each_scheme = pytest.mark.parametrize("contexts", ["http", "https"], indirect=True)


def followers():
    return {one for one in threading.enumerate() if one.name == "gatepost-verify"}


@pytest.mark.parametrize("max_staleness, wait", [(30, 5), (600, 5), (3, 0.5)])
def test_it_waits_for_a_part_of_max_staleness(follow, max_staleness, wait):
    assert follow(max_staleness=max_staleness)[1].wait == wait


@each_scheme
def test_a_request_may_be_held_for_longer_than_the_timeout(feed, follow):
    verifier, held = follow(timeout=0.5)

    assert not held.is_hung_up(0.7)
    held.answer("ended", waited=0.7)

    assert feed.next().cursor == "ended"
    assert (verifier.status().revocations, verifier.status().error) == (1, None)


def test_a_reply_that_never_comes_is_an_outage(feed, follow):
    verifier, _ = follow(timeout=0.5, max_staleness=0.6)

    assert feed.next().wait is None
    assert "timed out" in verifier.status().error


@pytest.mark.parametrize(
    "waited, passed, staleness",
    [
        (3, 4, 1),
        (2.5, 4, 1.5),
        (4, 2, 0),
        (60, 8, 3),
        (10**400, 8, 3),
        *((senseless, 4, 4) for senseless in (None, -1, "3", True, float("nan"), float("inf"))),
    ],
    ids=lambda value: str(value)[:5],
)
def test_it_is_complete_as_of_when_the_log_was_read(feed, follow, waited, passed, staleness):
    verifier, held = follow()
    feed.now += passed
    assert verifier.status().staleness == passed

    held.answer(waited=waited)
    feed.next()

    assert verifier.status().staleness == staleness


def test_news_is_followed_at_once_but_not_within_20_ms(feed, follow):
    verifier, held = follow()
    verifier._follower._interval = 3600

    began = time.monotonic()
    for number in range(6):
        held.answer(f"news-{number}", waited=0)
        held = feed.next()
    assert time.monotonic() - began >= 5 * 0.02


@pytest.mark.parametrize("reply", [{"waited": 0}, {"news": "ended"}], ids=["early", "released"])
def test_any_other_reply_is_followed_by_a_pause(feed, follow, reply):
    verifier, held = follow()
    verifier._follower._interval = 3600

    held.answer(**reply)

    with pytest.raises(queue.Empty):
        feed.next(0.2)


def test_it_does_not_wait_after_a_failure_for_a_further_page_or_when_nearly_stale(feed, follow):
    _, held = follow()
    waits = []

    def next_wait():
        waits.append((request := feed.next()).wait)
        return request

    held.fail()
    next_wait().answer()
    next_wait().answer("more", has_more=True, waited=0)
    last_page = next_wait()
    feed.now += 21
    last_page.answer()
    next_wait().answer()
    next_wait()

    assert waits == [None, 5, None, None, 5]


def test_keys_are_refreshed_between_held_requests(feed, follow, monkeypatch):
    monkeypatch.setattr(_trust, "_REFRESH_SECONDS", 0)
    _, held = follow()
    feed.paths.clear()

    held.answer(waited=5)

    assert feed.next().wait == 5
    assert "/.well-known/jwks.json" in feed.paths


@each_scheme
@pytest.mark.parametrize("ending", ["close", "collect"])
def test_the_thread_ends_while_a_request_is_held(feed, follow, caplog, ending):
    others = followers()
    verifier, held = follow(timeout=600)
    (thread,) = followers() - others

    if ending == "close":
        verifier.close()
    else:
        del verifier
        gc.collect()

    thread.join(20)
    assert not thread.is_alive()
    assert held.is_hung_up(20)
    assert feed.requests.empty()
    assert "Cannot follow" not in caplog.text


@each_scheme
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_fork_neither_waits_for_a_held_request_nor_shares_it(feed, follow):
    verifier, held = follow()
    parents_end = held.connection.getpeername()
    # The lock that a fork waits for.
    assert verifier._follower.in_round.acquire(timeout=3)
    verifier._follower.in_round.release()

    if (child := os.fork()) == 0:
        try:
            wait_until(lambda: verifier.status().revocations == 1)
            verifier.close()
            os._exit(0)
        finally:
            os._exit(1)
    try:
        childs_request = feed.next()
        assert parents_end not in [one.laddr for one in psutil.Process(child).net_connections()]
        childs_request.answer("for the child")
    finally:
        _, status = os.waitpid(child, 0)

    assert status == 0
    assert not held.is_hung_up()
    assert verifier.status().revocations == 0
    held.answer("for the parent", waited=0)
    wait_until(lambda: verifier.status().revocations == 1)
    assert verifier.status().error is None
