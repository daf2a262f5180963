"""The clients of a load. Each draws its steps from a seed, and records them all."""

import itertools
import random
import time
from dataclasses import dataclass, field
from functools import partial
from urllib.parse import urlencode

from tests.support.clients import ADMIN_KEY, PASSWORD, at_once, claims_of

from .history import HANG_SECONDS

_PAUSE_AFTER_FAILURE_SECONDS = 0.2
_MOST_HELD = 4


@dataclass
class Credential:
    """A session, an API key or a client's token."""

    id: str
    token: str
    # Oldest first. A key has none.
    refresh_tokens: list[str] = field(default_factory=list)


class Watcher:
    """Keeps checking the newest credentials on each node, so that refills race revocations."""

    def __init__(self, load, name):
        self.name = name
        self.load = load
        self.random = random.Random(f"{load.seed}:{name}")
        self.targets = [target.browser(timeout=HANG_SECONDS) for target in load.targets]

    def step(self):
        pool = self.load.issued[-12:] if self.random.random() < 0.7 else self.load.issued
        if pool:
            self.verify(self.random.choice(pool), self.random.randrange(len(self.targets)))
        time.sleep(0.005)

    def verify(self, credential, target):
        """In one of the ways that it can be asked about."""
        token, facts = credential.token, {"target": target, "uses": credential.id}
        ways = ["/auth/verify", "/auth/forward", "/oauth/introspect"]
        match self.random.choice(ways + ["/auth/me", "cookie"] * bool(credential.refresh_tokens)):
            case "/oauth/introspect" as path:
                return self.call("verify", "POST", path, self.load.asker, {"token": token}, **facts)
            case "cookie":
                return self.call(
                    "verify", "GET", "/auth/forward", {"gatepost_access": token}, **facts
                )
            case path:
                return self.call("verify", "GET", path, token, **facts)

    def verify_everywhere(self, credential):
        for target in range(1, len(self.targets)):
            self.verify(credential, target)

    def call(self, action, method, path, proof=None, json=None, *, target=0, **facts):
        """`proof` is a token, a client's id and secret, or cookies.

        Target 0 is the proxy, and the others are the nodes themselves.
        """
        options = {"json": json}
        match proof:
            case str():
                options["headers"] = {"Authorization": f"Bearer {proof}"}
            case tuple():
                options["auth"] = proof
            case dict():
                options["headers"] = {"Cookie": urlencode(proof)}
        send = partial(self.targets[target].request, method, path, **options)
        event = self.load.history.record(action, send, target=target, **facts)
        if not event.is_decided:
            time.sleep(_PAUSE_AFTER_FAILURE_SECONDS)
        return event


class Service(Watcher):
    """One client at a time, which gets tokens in bursts, and loses one of them or its secret."""

    def __init__(self, load, name):
        super().__init__(load, name)
        self.login = None
        self.ids = []
        self.held = []

    def step(self):
        if self.login is None:
            self.register()
        elif len(self.held) < _MOST_HELD:
            at_once(3, lambda n: self.get_token(self.login, n % len(self.targets)))
        elif self.random.random() < 0.85:
            self.revoke()
        else:
            self.lose_secret()
        time.sleep(0.1)

    def register(self):
        event = self.call("join", "POST", "/admin/clients", ADMIN_KEY, {"name": self.name})
        if event.succeeded:
            self.login, self.held = (event.body["client_id"], event.body["client_secret"]), []
            self.ids.append(self.login[0])

    def get_token(self, login, target):
        facts = {"target": target, "uses": login[0], "owner": login[0]}
        body = {"grant_type": "client_credentials"}
        event = self.call("grant", "POST", "/auth/token", login, body, **facts)
        if event.succeeded:
            token = event.body["access_token"]
            for holder in (self.held, self.load.issued):
                holder.append(Credential(claims_of(token)["sid"], token))

    def revoke(self):
        victim = self.random.choice(self.held)
        body = {"token": victim.token}
        event = self.call("revoke", "POST", "/oauth/revoke", self.login, body, ends=(victim.id,))
        self.verify_everywhere(victim)
        if event.is_decided:
            self.held.remove(victim)

    def lose_secret(self):
        login, self.login = self.login, None
        ends = (login[0], *(one.id for one in self.held))
        self.call("revoke", "POST", f"/admin/clients/{login[0]}/secret", ADMIN_KEY, ends=ends)
        for target in range(1, len(self.targets)):
            self.get_token(login, target)

    def read_audit(self, client_id):
        """One event, whose value is the number of tokens that the audit log knows of."""
        query, count = {"action": "client.login.success", "target": client_id}, 0
        while True:
            path = f"/admin/audit?{urlencode(query)}"
            event = self.call("read_page", "GET", path, ADMIN_KEY, owner=client_id)
            if not event.succeeded:
                return event
            count += len(event.body["items"])
            query["cursor"] = event.body["next_cursor"]
            if query["cursor"] is None:
                event.action, event.value = "read_audit", count
                return event


class Actor(Watcher):
    """One person at a time, who signs in, refreshes, changes things and leaves."""

    def __init__(self, load, name):
        super().__init__(load, name)
        self.numbers = itertools.count()
        self.user = None
        self.users = {}
        self.held = []
        self.ever_held = []

    def step(self):
        sessions = [one for one in self.held if one.refresh_tokens]
        if self.user is None:
            return self.join()
        if not sessions:
            return self.login()
        weights = {
            self.refresh: 4,
            self.race_refresh: 2,
            self.replay_refresh: 1,
            self.rename: 3,
            self.revoke: 5,
            self.revoke_all: 1,
        }
        if len(self.held) < _MOST_HELD:
            weights |= {self.login: 8, self.create_key: 3}
        (act,) = self.random.choices(list(weights), list(weights.values()))
        act(self.random.choice(sessions))

    def join(self):
        name = f"{self.name}-{next(self.numbers)}"
        body = {"username": name, "password": PASSWORD, "role": "user"}
        event = self.call("join", "POST", "/admin/users", ADMIN_KEY, body)
        if event.succeeded:
            self.user, self.users[name] = name, event.body["id"]
            self.held, self.ever_held = [], []

    def login(self, session=None):
        body = {"login": self.user, "password": PASSWORD}
        event = self.call("login", "POST", "/auth/login", json=body, uses=self.user)
        if event.succeeded:
            token = event.body["access_token"]
            self.hold(Credential(claims_of(token)["sid"], token, [event.body["refresh_token"]]))

    def create_key(self, session):
        body = {"name": "load", "password": PASSWORD}
        event = self.call("create_key", "POST", "/api-keys", session.token, body, uses=session.id)
        if event.succeeded:
            self.hold(Credential(event.body["id"], event.body["key"]))

    def hold(self, credential):
        for holder in (self.held, self.ever_held, self.load.issued):
            holder.append(credential)
        self.verify_everywhere(credential)

    def spend(self, session, token, target=0):
        body = {"refresh_token": token}
        facts = {"target": target, "uses": session.id, "value": token[-16:]}
        event = self.call("refresh", "POST", "/auth/refresh", json=body, **facts)
        if event.succeeded:
            session.token = event.body["access_token"]
            session.refresh_tokens.append(event.body["refresh_token"])
        elif event.code in ("refresh_reused", "token_revoked") and session in self.held:
            self.held = [one for one in self.held if one is not session]
        return event

    def refresh(self, session):
        return self.spend(session, session.refresh_tokens[-1])

    def race_refresh(self, session):
        token = session.refresh_tokens[-1]
        at_once(len(self.targets), lambda target: self.spend(session, token, target))

    def replay_refresh(self, session):
        self.spend(session, self.random.choice(session.refresh_tokens))
        self.verify_everywhere(session)

    def rename(self, session):
        name = f"Name {next(self.numbers)}"
        facts = {"uses": session.id, "owner": self.user, "value": name}
        self.call("rename", "PATCH", "/auth/me", session.token, {"display_name": name}, **facts)
        self.read_name(self.user)

    def read_name(self, user):
        path = f"/admin/users/{self.users[user]}"
        return self.call("read_name", "GET", path, ADMIN_KEY, owner=user)

    def revoke(self, session):
        victim = self.random.choice(self.held)
        if not victim.refresh_tokens:
            way = ("DELETE", f"/api-keys/{victim.id}", session.token)
        elif self.random.random() < 0.5:
            way = ("DELETE", f"/auth/sessions/{victim.id}", session.token)
        else:
            way = ("POST", "/auth/logout", victim.token)
        event = self.call("revoke", *way, ends=(victim.id,))
        self.verify_everywhere(victim)
        if event.is_decided:
            self.held.remove(victim)

    def revoke_all(self, session):
        ways = [
            ("POST", "/auth/logout-all", session.token),
            ("PATCH", f"/admin/users/{self.users[self.user]}", ADMIN_KEY, {"is_active": False}),
        ]
        self.call("revoke", *self.random.choice(ways), ends=tuple(c.id for c in self.ever_held))
        for credential in self.held:
            self.verify_everywhere(credential)
        # An undecided call could end later sessions too, and so excuse their loss.
        self.user = None
