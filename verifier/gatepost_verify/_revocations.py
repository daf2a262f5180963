"""The revocations that still matter. One thread writes; any may read, with no lock."""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

from .tokens import Claims

# An id, to the lowest `tv` that is still good and the time when the entry stops mattering.
_Entries = dict[str, tuple[float, float]]
_NO_ENTRY = (0, 0)
_KINDS = ("session", "signing_key", "user", "client")


class Revocations:
    def __init__(self) -> None:
        self._sessions: _Entries = {}
        self._subjects: _Entries = {}
        self._keys: _Entries = {}
        self._first_expiry = math.inf

    def __len__(self) -> int:
        return sum(map(len, self._tables()))

    def ends(self, claims: Claims, kid: str) -> bool:
        return (
            claims["sid"] in self._sessions
            or kid in self._keys
            or ("org_id" in claims and f"{claims['sid']} {claims['org_id']}" in self._sessions)
            or claims["tv"] < self._subjects.get(claims["sub"], _NO_ENTRY)[0]
        )

    def add(self, item: Mapping[str, Any]) -> None:
        """Take in an item of the feed. A kind from a later release is passed over."""
        if item["kind"] not in _KINDS:
            return
        expires_at = datetime.fromisoformat(item["expires_at"]).timestamp()
        match item["kind"]:
            case "session" if item.get("org_id"):
                self._put(self._sessions, f"{item['id']} {item['org_id']}", math.inf, expires_at)
            case "session":
                self._put(self._sessions, item["id"], math.inf, expires_at)
            case "signing_key":
                self._put(self._keys, item["id"], math.inf, expires_at)
            case "user":
                self._put(self._subjects, item["id"], item["tv"], expires_at)
            case "client":
                self._put(self._subjects, f"client:{item['id']}", item["tv"], expires_at)

    def add_missing(self, known: "Revocations", listed: "Revocations") -> bool:
        """Take in whatever `known` ends and `listed` does not. Returns whether there was any."""
        found = False
        for mine, old, new in zip(self._tables(), known._tables(), listed._tables(), strict=True):
            for name, (version, expires_at) in old.items():
                if version > new.get(name, _NO_ENTRY)[0]:
                    self._put(mine, name, version, expires_at)
                    found = True
        return found

    def forget_expired(self, now: float) -> None:
        if now < self._first_expiry:
            return
        # New tables, since a dict never gives memory back.
        self._sessions, self._subjects, self._keys = (
            {name: entry for name, entry in table.items() if entry[1] > now}
            for table in self._tables()
        )
        self._first_expiry = min(self._expiries(), default=math.inf)

    def _put(self, table: _Entries, name: str, version: float, expires_at: float) -> None:
        old_version, old_expiry = table.get(name, _NO_ENTRY)
        table[name] = max(version, old_version), max(expires_at, old_expiry)
        self._first_expiry = min(self._first_expiry, expires_at)

    def _tables(self) -> tuple[_Entries, _Entries, _Entries]:
        return self._sessions, self._subjects, self._keys

    def _expiries(self) -> Iterator[float]:
        return (expires_at for table in self._tables() for _, expires_at in table.values())
