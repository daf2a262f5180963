"""Following the revocation feed."""

import math
from base64 import b64encode
from collections.abc import Callable
from typing import Any
from urllib.parse import quote, urlencode

from ._hold import Hold
from ._revocations import Revocations
from ._transport import NoAnswer, Transport
from .tokens import Claims

_PAGE_SIZE = 1000
_SWEEP_SECONDS = 10
# Each wrong secret is audited, and counts against a rate limit.
_PAUSE_WHEN_REFUSED = 15


class Feed:
    def __init__(
        self, transport: Transport, client_id: str, client_secret: str, clock: Callable[[], float]
    ) -> None:
        self._transport = transport
        # RFC 6749, section 2.3.1: each half is percent-encoded first.
        pair = f"{quote(client_id, safe='')}:{quote(client_secret, safe='')}"
        self._authorization = f"Basic {b64encode(pair.encode()).decode()}"
        self._clock = clock
        self._cursor: str | None = None
        self._swept_at = -math.inf
        self._listed = Revocations()
        # A fresh start is collected apart, so that half a list never answers for the whole.
        self._incoming: Revocations | None = None
        # What a restored database no longer lists, and the last time that it was listed.
        self._lost = Revocations()
        self._lost_at = -math.inf
        # Every revocation before this time is known here.
        self.synced_at = -math.inf

    def __len__(self) -> int:
        return len(self._listed) + len(self._lost)

    def ends(self, claims: Claims, kid: str) -> bool:
        # A restore brings no ended token back. Later ones start again from the restored `tv`.
        return self._listed.ends(claims, kid) or (
            claims["iat"] <= self._lost_at and self._lost.ends(claims, kid)
        )

    def staleness(self) -> float:
        return abs(self._clock() - self.synced_at)

    def sync(self, hold: Hold | None = None) -> bool:
        """Read to the log's end. Returns whether there was news from a Gatepost that can wait."""
        cursor, can_wait = self._cursor, False
        while True:
            complete_at = asked_at = self._clock()
            page = self._next_page(hold)
            if hold and _is_duration(page.get("waited")):
                can_wait = True
                complete_at = min(asked_at + min(page["waited"], hold.seconds), self._clock())
            if page["reset"]:
                self._incoming = Revocations()
            target = self._listed if self._incoming is None else self._incoming
            for item in page["items"]:
                target.add(item)
            # Only now, so that a page that failed halfway is asked for again.
            self._cursor = page["next_cursor"]
            if not page["has_more"]:
                break
            hold = None
        if self._incoming is not None:
            self._start_afresh(self._incoming)
        self._sweep(complete_at)
        self.synced_at = complete_at
        return can_wait and self._cursor != cursor

    def _next_page(self, hold: Hold | None) -> dict[str, Any]:
        query: dict[str, object] = {"limit": _PAGE_SIZE}
        if self._cursor:
            query["cursor"] = self._cursor
        if hold:
            query["wait"] = hold.seconds
        path = f"/oauth/revocations?{urlencode(query)}"
        reply = self._transport.get(path, self._authorization, hold)
        if reply.status in (401, 403, 429):
            reason = f"client_id and client_secret were refused with status {reply.status}"
            raise NoAnswer(reason, _PAUSE_WHEN_REFUSED)
        return reply.expect_ok("the revocation feed")

    def _start_afresh(self, listed: Revocations) -> None:
        self._listed.forget_expired(self._clock())
        if self._lost.add_missing(self._listed, listed):
            self._lost_at = self.synced_at
        self._listed, self._incoming = listed, None

    def _sweep(self, now: float) -> None:
        if abs(now - self._swept_at) >= _SWEEP_SECONDS:
            self._swept_at = now
            self._listed.forget_expired(now)
            self._lost.forget_expired(now)


def _is_duration(value: Any) -> bool:
    return type(value) in (int, float) and 0 <= value < math.inf
