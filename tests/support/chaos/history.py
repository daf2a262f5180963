"""What was asked and what was answered, in one order that all threads share."""

import itertools
from dataclasses import dataclass, field

import httpx

HANG_SECONDS = 45
# Stand in for a status where there was no reply.
DROPPED, HUNG = 0, -1


@dataclass
class Event:
    """`began` and `ended` are turns, not times: `a.ended < b.began` means that a came first."""

    action: str
    began: int
    ended: int
    status: int
    code: str | None = None
    # The user, session or key whose credential was presented.
    uses: str | None = None
    # The sessions and keys that this ends if it succeeds.
    ends: tuple[str, ...] = ()
    # The refresh token that was presented, the display name that was written or read, or a count.
    value: str | int | None = None
    owner: str | None = None
    target: int = 0
    body: dict = field(default_factory=dict, repr=False)

    @property
    def succeeded(self):
        return 200 <= self.status < 300

    @property
    def is_decided(self):
        """Otherwise the request may have taken effect or not, and may do so yet."""
        return 200 <= self.status < 500


class History:
    def __init__(self):
        self.events = []
        self._turns = itertools.count()

    def turn(self):
        return next(self._turns)

    def record(self, action, send, **facts):
        began, body = self.turn(), {}
        try:
            reply = send()
        except httpx.TimeoutException:
            status = HUNG
        except httpx.TransportError:
            status = DROPPED
        else:
            status = reply.status_code
            if reply.headers.get("Content-Type") == "application/json":
                body = reply.json()
            if body.get("active") is False:
                # Introspection's way of refusing.
                status = 401
        event = Event(action, began, self.turn(), status, body.get("code"), body=body, **facts)
        if action == "read_name":
            event.value = body.get("display_name")
        self.events.append(event)
        return event

    def since(self, turn):
        return [event for event in self.events[:] if event.began > turn]
