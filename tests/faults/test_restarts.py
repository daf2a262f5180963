"""Starting together, and stopping without dropping a request."""

import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx
import psycopg
import pytest

from tests.support.chaos.cluster import balancer
from tests.support.clients import ADMIN_KEY, at_once, ok
from tests.support.processes import workers_of
from tests.support.programs import free_port, is_listening, wait_until
from tests.support.server import Server
from tests.support.wire import connect, head, read_reply

SECRETS = {"SECRET_KEY": "0123456789abcdef" * 3, "JWT_SECRET_KEY": "fedcba9876543210" * 3}
COUNT_TABLES_MADE = """
CREATE SCHEMA witness;
CREATE SEQUENCE witness.tables_made;
CREATE FUNCTION witness.count() RETURNS event_trigger LANGUAGE plpgsql
    AS $$ BEGIN PERFORM nextval('witness.tables_made'); END $$;
CREATE EVENT TRIGGER witness ON ddl_command_start WHEN TAG IN ('CREATE TABLE')
    EXECUTE FUNCTION witness.count();
"""


@contextmanager
def steady_requests(target):
    """Posts, which a proxy may not repeat, on kept and on fresh connections."""
    outcomes, stopping = [], threading.Event()

    def keep_asking(headers):
        with target.browser(headers=headers) as client:
            while not stopping.is_set():
                try:
                    outcomes.append(client.post("/auth/logout").status_code)
                except httpx.TransportError as error:
                    outcomes.append(repr(error))

    def let_some_pass():
        count = len(outcomes)
        wait_until(lambda: len(outcomes) > count + 30)

    with ThreadPoolExecutor(4) as threads:
        asking = [threads.submit(keep_asking, h) for h in [{}, {"Connection": "close"}] * 2]
        try:
            let_some_pass()
            yield let_some_pass
        finally:
            stopping.set()
    assert [one.result() for one in asking] == [None] * 4
    assert set(outcomes) == {401}


def test_nodes_that_start_together_migrate_once(shared_postgres, redis_server, tmp_path):
    url = shared_postgres.url(shared_postgres.create_database())
    stores = {"DATABASE_URL": url, "REDIS_URL": redis_server.url, **SECRETS}
    nodes = [Server(tmp_path / str(n), "--workers", 1, **stores) for n in range(3)]
    with psycopg.connect(url, autocommit=True) as db, ExitStack() as stack:
        # A sequence also counts the attempts that are rolled back.
        db.execute(COUNT_TABLES_MADE)
        # Holding the migration's lock lines the nodes up, however unevenly they start.
        db.execute("SELECT pg_advisory_lock(%s)", [int.from_bytes(b"gatepost")])
        for node in nodes:
            stack.callback(node.stop)
        starting = stack.enter_context(ThreadPoolExecutor()).map(Server.start, nodes)
        waiting = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
        wait_until(lambda: db.execute(waiting).fetchone() == (3,), 55)
        db.execute("SELECT pg_advisory_unlock_all()")

        for node in starting:
            ok(node.get("/ready"))
        tables = db.execute("SELECT count(*) FROM pg_tables WHERE schemaname = 'public'").fetchone()
        assert db.execute("SELECT last_value FROM witness.tables_made").fetchone() == tables


def test_a_hangup_replaces_the_workers_and_drops_no_request(start_server):
    server = start_server()
    with steady_requests(server) as let_some_pass:
        for _ in range(2):
            old = set(workers_of(server))
            os.kill(server.process.pid, signal.SIGHUP)
            wait_until(lambda old=old: not old & set(workers_of(server)))
            let_some_pass()


@pytest.mark.parametrize("database", ["postgresql"])
def test_a_rolling_restart_behind_nginx_drops_no_request(store_variables, tmp_path):
    nodes = [Server(tmp_path / name, **store_variables, **SECRETS) for name in "ab"]
    with ExitStack() as stack:
        for node in nodes:
            stack.callback(node.stop)
        at_once(2, lambda n: nodes[n].start())
        proxy = stack.enter_context(balancer(tmp_path / "nginx", nodes, free_port()))

        with steady_requests(proxy) as let_some_pass:
            for node in nodes:
                node.process.terminate()
                assert node.process.wait(30) == 0
                node.start()
                let_some_pass()


SLOW_TO_START = """
import pathlib, time
from app.cli import main
from app.infra.threads import Jobs
def start(self, begin=Jobs.start):
    pathlib.Path("starting").touch()
    while not pathlib.Path("go").exists():
        time.sleep(0.02)
    begin(self)
Jobs.start = start
main(["serve", "--workers", "1"])
"""


def test_a_worker_that_is_stopped_while_it_starts_answers_those_who_are_queued(tmp_path):
    server = Server(tmp_path, command=[sys.executable, "-c", SLOW_TO_START])
    server.is_ready = (tmp_path / "starting").exists
    with server, connect(server, head("GET /health")) as client:
        server.process.terminate()
        # For the arbiter to close its copy of the port, and to pass the signal on.
        time.sleep(0.5)
        (tmp_path / "go").touch()

        assert read_reply(client)[0] == 200


def test_a_request_that_is_under_way_is_answered_after_the_port_has_closed(start_server):
    server = start_server(ADMIN_KEY=ADMIN_KEY)
    body = b'{"login": "nobody", "password": "wrong"}'
    with connect(server, head("POST /auth/login", f"Content-Length: {len(body)}")) as client:
        server.process.terminate()
        wait_until(lambda: not is_listening(server.port))
        client.sendall(body)

        assert read_reply(client) == (401, "invalid_credentials")
    assert server.process.wait(30) == 0
