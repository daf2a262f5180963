"""Gatepost with its stores and users, on one node or two, for several parts to share."""

import secrets
import socket
import time
from contextlib import ExitStack
from functools import cached_property

from tests.support.clients import ADMIN_KEY, PASSWORD
from tests.support.oauth import OAuthClient
from tests.support.stores import PostgresServer, RedisServer

from .population import Population
from .stage import Stage, family_of

LAYOUTS = {
    "sqlite": "One node, on SQLite and the embedded store",
    "postgresql": "One node, on PostgreSQL and Redis",
    "two-nodes": "Two nodes of two workers each, on one PostgreSQL and Redis. A peer has one node",
}
FEW = 1000
WARMING_CONNECTIONS = 16
# Within this time a worker has written down which sessions were used.
SETTLE_SECONDS = 2.5
_SETTINGS = {
    "ADMIN_KEY": ADMIN_KEY,
    "PUBLIC_URL": "https://auth.example.com",
    "TRUSTED_PROXIES": "127.0.0.1",
    # No token expires during a run. The limit is still counted, and no session meets it.
    "ACCESS_TOKEN_EXPIRE_MINUTES": 120,
    "RATE_LIMIT_REFRESH": "1000/minute",
}


class Installation(Stage):
    def __init__(self, layout, sessions):
        super().__init__()
        self._layout, self._sessions = layout, sessions
        self.postgres = self._redis = None

    def __enter__(self):
        super().__enter__()
        try:
            self._start()
        except BaseException:
            self.close()
            raise
        return self

    def _start(self):
        settings = _SETTINGS | {n: secrets.token_hex(32) for n in ("SECRET_KEY", "JWT_SECRET_KEY")}
        if self._layout != "sqlite":
            self.postgres = self.enter_context(PostgresServer(durable=True))
            self._redis = self.enter_context(RedisServer(self.folder / "store"))
            settings |= {"DATABASE_URL": self.postgres.url(), "REDIS_URL": self._redis.url}
        names = ["node-a", "node-b"] if self._layout == "two-nodes" else ["node"]
        self.nodes = [self.gatepost(name, **settings) for name in names]
        self.rt = self.runtime(self.nodes[0])
        self.client = OAuthClient(self.nodes[0], scopes=["reports:read"])

    def urls(self, path):
        return [node.url + path for node in self.nodes]

    @cached_property
    def few(self):
        return self._populate("few", FEW)

    @cached_property
    def many(self):
        return self._populate("many", self._sessions)

    def _populate(self, name, count):
        population = Population(self.rt, name, count, self.rt.hasher.hash(PASSWORD))
        if self.postgres:
            # Or autovacuum and the checkpointer would do it during someone's round.
            self.postgres.execute("VACUUM ANALYZE")
            self.postgres.execute("CHECKPOINT")
        return population

    def processes(self):
        """Gatepost's, the database's and Redis's. SQLite has none: it runs in the workers."""
        ours = [one for node in self.nodes for one in (family_of(node)[0], *workers_of(node))]
        if self.postgres:
            return ours, family_of(self.postgres), family_of(self._redis)
        return ours, [], [one for one in family_of(self.nodes[0]) if one not in ours]

    def warm(self, values, header="Authorization: Bearer %s", *, settle=True):
        """Show every credential to every worker, which wrk would leave to chance."""
        request = f"GET /auth/verify HTTP/1.1\r\nHost: gatepost\r\n{header}\r\n\r\n"
        with ExitStack() as stack:
            groups = [group for node in self.nodes for group in _connect_to_workers(stack, node)]
            for start in range(0, len(values), WARMING_CONNECTIONS):
                batch = [request % one for one in values[start : start + WARMING_CONNECTIONS]]
                _exchange([pair for group in groups for pair in zip(group, batch, strict=False)])
        if settle:
            time.sleep(SETTLE_SECONDS)


def workers_of(node):
    master, *others = family_of(node)
    return [one for one in others if one.cmdline() == master.cmdline()]


def _connect_to_workers(stack, node):
    """For each worker, connections that it has accepted."""
    health = "GET /health HTTP/1.1\r\nHost: gatepost\r\n\r\n"
    groups = {worker: [] for worker in workers_of(node)}
    deadline = time.monotonic() + 60
    while min(map(len, groups.values())) < WARMING_CONNECTIONS:
        assert time.monotonic() < deadline, "a worker accepts no connections"
        fresh = [socket.create_connection(("127.0.0.1", node.port), 30) for _ in range(32)]
        by_port = {one.getsockname()[1]: stack.enter_context(one) for one in fresh}
        # Those kept so far too, or they would be closed as idle.
        _exchange([(one, health) for group in (fresh, *groups.values()) for one in group])
        for worker, group in groups.items():
            ports = [held.raddr.port for held in worker.net_connections("tcp") if held.raddr]
            for port in by_port.keys() & ports:
                if len(group) < WARMING_CONNECTIONS:
                    group.append(by_port.pop(port))
        for spare in by_port.values():
            spare.close()
    return groups.values()


def _exchange(requests):
    """Send each connection its request, and then take the replies, which are JSON objects."""
    for connection, request in requests:
        connection.sendall(request.encode())
    for connection, _ in requests:
        reply = b""
        while not reply.endswith(b"}\n"):
            received = connection.recv(65536)
            assert received, f"the connection was closed after {reply}"
            reply += received
        assert reply.startswith(b"HTTP/1.1 200"), reply
