"""Queueing an audit event for the webhooks that want it, in the transaction of its cause."""

from collections.abc import Collection
from datetime import timedelta
from fnmatch import fnmatchcase
from functools import partial

from sqlalchemy import select

from app.infra.database.extension import Transaction
from app.models.base import new_id
from app.models.installation import AuditEvent
from app.models.webhooks import OutgoingWebhook, Webhook, WebhookDelivery

from .outgoing import enqueue
from .runtime import Runtime

RETRY_PERIOD = timedelta(days=3)
KEPT = timedelta(days=7)
TEST_EVENT = "webhook.test"
_ACTIVE = select(Webhook.id, Webhook.events).where(Webhook.is_active)


def announce(rt: Runtime, db: Transaction, event: AuditEvent) -> None:
    if "announced" not in db.info:
        db.info["announced"] = []
        # First, since the revocation log takes a lock that is best held briefly.
        db.before_commit.insert(0, partial(_queue_all, rt, db, db.info["announced"]))
    db.info["announced"].append(event)


def is_announced(db: Transaction, actions: Collection[str]) -> bool:
    """Whether a webhook wants events of any of these actions."""
    return any(
        fnmatchcase(action, pattern)
        for _, patterns in db.connection().execute(_ACTIVE).all()
        for pattern in patterns
        for action in actions
    )


def queue_attempts(rt: Runtime, db: Transaction, delivery: WebhookDelivery) -> None:
    now = rt.clock.now()
    delivery.tried_until, delivery.expires_at = now + RETRY_PERIOD, now + KEPT
    db.add(delivery)
    content = {"id": delivery.id}
    enqueue(
        rt, db, OutgoingWebhook, content, delivery.tried_until, delivery.webhook_id, delivery.id
    )


def _queue_all(rt: Runtime, db: Transaction, events: list[AuditEvent]) -> None:
    db.flush()
    # Read each time: a cache would lose the events that follow a new webhook on another node.
    for webhook_id, patterns in db.execute(_ACTIVE).all():
        for event in events:
            if _wants(webhook_id, patterns, event):
                delivery = WebhookDelivery(
                    id=new_id(),
                    webhook_id=webhook_id,
                    event_id=event.id,
                    type=event.action,
                    created_at=event.created_at,
                )
                queue_attempts(rt, db, delivery)


def _wants(webhook_id: str, patterns: list[str], event: AuditEvent) -> bool:
    if event.action == TEST_EVENT:
        return event.target == webhook_id
    return any(fnmatchcase(event.action, pattern) for pattern in patterns)
