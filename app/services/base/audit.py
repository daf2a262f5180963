"""Writing audit events, in the same transaction as what they tell of."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import insert

from app.infra.database.extension import Transaction
from app.models.installation import AuditEvent

from .callers import Caller, Peer
from .runtime import Runtime
from .webhook_queue import announce, is_announced

_INSERT = insert(AuditEvent)


class Event(NamedTuple):
    action: str
    actor: str
    target: str
    peer: Peer


def audit(
    rt: Runtime,
    db: Transaction,
    action: str,
    by: Caller | Peer,
    target: str | None = None,
    *,
    actor: str | None = None,
    **detail: Any,
) -> None:
    """`by` is a peer when nobody is signed in; `actor` then names who it proved to be."""
    if isinstance(by, Caller):
        if key_id := by.claims.get("key_id"):
            detail["key_id"] = key_id
        actor, by = by.subject, by.peer
    event = AuditEvent(
        action=action,
        actor=actor,
        target=target,
        detail={name: value for name, value in detail.items() if value is not None},
        ip_address=by.ip,
        created_at=rt.clock.now(),
    )
    db.add(event)
    announce(rt, db, event)


def audit_many(rt: Runtime, db: Transaction, events: Sequence[Event]) -> None:
    """As `audit` for each, at a fraction of the cost unless a webhook needs the events' ids."""
    if is_announced(db, {event.action for event in events}):
        for event in events:
            audit(rt, db, event.action, event.peer, event.target, actor=event.actor)
        return
    shared = {"detail": {}, "created_at": rt.clock.now()}
    rows = [
        {"action": action, "actor": actor, "target": target, "ip_address": peer.ip, **shared}
        for action, actor, target, peer in events
    ]
    db.connection().execute(_INSERT, rows)
