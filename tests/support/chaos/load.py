"""Running the actors, and going over everything once more when they have stopped."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from tests.support.oauth import OAuthClient
from tests.support.programs import wait_until

from .actors import Actor, Service, Watcher
from .history import History

ACTORS, WATCHERS = 4, 2
RECOVERY_SECONDS = 60


class Load:
    """`targets` is the proxy followed by the nodes."""

    def __init__(self, targets, seed):
        self.targets = targets
        self.seed = seed
        self.history = History()
        self.issued = []
        self._actors = [Actor(self, f"seed{seed}-actor{n}") for n in range(ACTORS)]
        asker = OAuthClient(targets[0], "asker")
        self.asker = asker.id, asker.secret
        self._service = Service(self, f"seed{seed}-service")
        watchers = [Watcher(self, f"watcher{n}") for n in range(WATCHERS)]
        self._clients = [*self._actors, self._service, *watchers]
        self._stopping = threading.Event()
        self._threads = ThreadPoolExecutor(len(self._clients))

    def __enter__(self):
        self._running = [self._threads.submit(self._run, client) for client in self._clients]
        return self

    def __exit__(self, kind, *error):
        self._stopping.set()
        try:
            for running in self._running:
                running.result()
            if kind is None:
                self._take_stock()
        finally:
            self._threads.shutdown()
            for client in self._clients:
                for target in client.targets:
                    target.close()

    def wait_for_requests(self, count):
        """Until this many more have been sent and have ended, in whatever way."""
        turn = self.history.turn()
        wait_until(lambda: len(self.history.since(turn)) >= count, RECOVERY_SECONDS)

    def wait_for_success(self):
        """Until each kind of work has succeeded anew, and each target has let a credential in."""
        turn = self.history.turn()
        due = {("login", 0), ("refresh", 0), ("grant", 0), ("revoke", 0)}
        due |= {("verify", target) for target in range(len(self.targets))}

        def has_recovered():
            return due <= {(e.action, e.target) for e in self.history.since(turn) if e.succeeded}

        wait_until(has_recovered, RECOVERY_SECONDS)

    def _run(self, client):
        while not self._stopping.is_set():
            client.step()

    def _take_stock(self):
        """Try every credential, and read every name and audit log, so that no loss goes unseen."""
        first = self._actors[0]
        checks = [partial(one.read_name, user) for one in self._actors for user in one.users]
        checks += [partial(self._service.read_audit, client) for client in self._service.ids]
        for credential in self.issued:
            checks += [partial(first.verify, credential, d) for d in range(1, len(self.targets))]
        refreshes = [partial(first.refresh, one) for one in self.issued if one.refresh_tokens]
        for batch in (checks, refreshes):
            list(self._threads.map(lambda ask: wait_until(lambda: ask().is_decided), batch))
