"""A request for the feed that waits for news."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.clients import ADMIN_KEY, claims_of, ok
from tests.support.oauth import OAuthClient
from tests.support.programs import wait_until
from tests.support.stores import RedisServer

on_sqlite = pytest.mark.parametrize("database", ["sqlite"])


@pytest.fixture
def hold():
    """`hold(service)` asks for what follows the log's end, and returns the reply's future."""
    with ThreadPoolExecutor(8) as threads:

        def ask(service, count=1):
            query = {"cursor": service.feed()["next_cursor"], "wait": 1e9}
            options = {"params": query, "auth": (service.id, service.secret)}
            held = [
                threads.submit(service.gate.get, "/oauth/revocations", **options)
                for _ in range(count)
            ]
            # One that is sent later, and waits its time out.
            assert service.feed(query["cursor"], wait=0.4)["waited"] > 0.3
            assert not any(one.done() for one in held)
            return held

        yield ask


def test_every_worker_passes_news_on_from_any_process(server, hold):
    service = OAuthClient(server)
    token = service.token()
    held = hold(service, 6)

    ok(service.revoke(token))

    for page in (ok(one.result(20)) for one in held):
        assert [item["id"] for item in page["items"]] == [claims_of(token)["sid"]]
        assert page["waited"] > 0
    (held,) = hold(service)
    server.cli("clients", "remove", service.id)
    assert ok(held.result(20), 401)["error"] == "invalid_client"


def test_news_comes_by_redis_and_without_it_and_a_stop_ends_the_wait(start_server, tmp_path, hold):
    with RedisServer(tmp_path / "redis") as redis:
        server = start_server("--workers", 1, ADMIN_KEY=ADMIN_KEY, REDIS_URL=redis.url)
        service = OAuthClient(server)
        tokens = [service.token() for _ in range(2)]
        (held,) = hold(service)
        (channel,) = wait_until(redis.client.pubsub_channels)
        with redis.client.pubsub() as messages:
            messages.subscribe(channel)
            assert messages.get_message(timeout=20)["type"] == "subscribe"
            ok(service.revoke(tokens[0]))
            assert messages.get_message(timeout=20)["type"] == "message"
        assert len(ok(held.result(20))["items"]) == 1

        redis.client.execute_command("ACL", "SETUSER", "default", "-@pubsub", "resetchannels")
        (held,) = hold(service)
        ok(service.revoke(tokens[1]))
        assert len(ok(held.result(20))["items"]) == 1

        (held,) = hold(service)
        server.send(signal.SIGTERM)
        assert ok(held.result(10))["items"] == []


@on_sqlite
def test_a_thread_never_waits_and_only_who_asks_is_told(service):
    page = service.feed()

    assert "waited" not in page
    assert service.feed(page["next_cursor"], wait=1e9) == page | {"reset": False, "waited": 0}
