"""The thread that keeps a verifier's keys and revocations current, in every forked process."""

import os
import threading
import time
from weakref import WeakSet

from ._feed import Feed
from ._hold import Hold, Stopped
from ._transport import NoAnswer, Transport
from ._trust import Trust, log

_FORK_WAIT_SECONDS = 1
_MAX_HOLD_SECONDS = 5
# A burst of logouts then comes in a few replies, not in one each.
_MIN_SECONDS_BETWEEN_REQUESTS = 0.02


class Follower:
    def __init__(
        self, transport: Transport, trust: Trust, feed: Feed, interval: float, max_staleness: float
    ) -> None:
        self._transport = transport
        self._trust = trust
        self._feed = feed
        self._interval = interval
        self._max_staleness = max_staleness
        # Why the last round failed.
        self.error: str | None = None
        self._start()
        _running.add(self)

    def restart_in_child(self) -> None:
        self._hold.leave_to_parent()
        self._trust.renew_lock()
        self._start()

    def stop(self) -> None:
        _running.discard(self)
        self._stopping.set()
        self._hold.end()

    def catch_up(self, hold: Hold | None = None) -> float:
        """Make one round, and return how long to pause before the next."""
        try:
            with self.in_round:
                # A Gatepost that was away may be back with other keys, or another issuer.
                self._trust.refresh(force=self.error is not None)
                asked_at = time.monotonic()
                expects_more = self._feed.sync(hold)
        except Stopped:
            return 0
        except NoAnswer as error:
            self._note(str(error))
            return max(error.pause, 2 * self._interval)
        # Nothing may end this thread, or the service would answer 503 until it is restarted.
        except Exception as error:
            self._note(f"its reply was not understood ({error!r})")
            return 2 * self._interval
        self._note(None)
        gap = _MIN_SECONDS_BETWEEN_REQUESTS if expects_more else self._interval
        return max(0, asked_at + gap - time.monotonic())

    def _start(self) -> None:
        # Free while Gatepost holds a request.
        self.in_round = threading.Lock()
        self.has_tried = threading.Event()
        self._stopping = threading.Event()
        self._hold = Hold(min(_MAX_HOLD_SECONDS, self._max_staleness / 6), self.in_round)
        threading.Thread(target=self._run, name="gatepost-verify", daemon=True).start()

    def _run(self) -> None:
        pause = 0.0
        while not self._stopping.wait(pause):
            pause = self.catch_up(self._hold if self._can_wait() else None)
            self.has_tried.set()
        self.has_tried.set()
        self._transport.close()

    def _can_wait(self) -> bool:
        """Silence confirms nothing until it ends, which must be well before `max_staleness`."""
        has_time = self._feed.staleness() + 2 * self._hold.seconds <= self._max_staleness
        return has_time and self.has_tried.is_set() and self.error is None

    def _note(self, error: str | None) -> None:
        if error and error != self.error:
            log.warning("Cannot follow Gatepost: %s", error)
        elif self.error and not error:
            log.info("Following Gatepost again")
        self.error = error


_running: WeakSet[Follower] = WeakSet()
_forking = threading.local()


def _before_fork() -> None:
    # In mid-round a thread may hold a lock of the importer, the resolver or OpenSSL, which
    # nothing would ever release in the child.
    locks = [follower.in_round for follower in list(_running)]
    _forking.held = [lock for lock in locks if lock.acquire(timeout=_FORK_WAIT_SECONDS)]


def _after_fork_in_parent() -> None:
    for lock in _forking.held:
        lock.release()


def _after_fork_in_child() -> None:
    # At once, not on first use: an idle worker must be current when Gatepost goes away.
    for follower in list(_running):
        follower.restart_in_child()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=_after_fork_in_parent,
        after_in_child=_after_fork_in_child,
    )
