# ruff: noqa: S608 (only constants are put into the statements)
"""What a restore must not undo, copied from the live database into the attached `backup`."""

import json

from sqlalchemy import text

from app.infra.database.extension import Transaction
from app.models.factors import Passkey
from app.models.installation import AuditEvent
from app.services.mfa.codes import DRIFT_STEPS, STEP_SECONDS

# A token's rights may differ from the backup's only if `tv` has moved, or a workspace was joined.
_OUTDATE_TOKENS = """
UPDATE backup.users AS saved
SET token_version = max(saved.token_version, live.token_version) + 1
FROM main.users AS live
WHERE live.id = saved.id AND (live.token_version != saved.token_version OR live.id IN (
    SELECT user_id FROM (
        SELECT user_id, workspace_id, role FROM main.memberships
        EXCEPT SELECT user_id, workspace_id, role FROM backup.memberships
    )
))
"""
_OUTDATE_CLIENT_TOKENS = """
UPDATE backup.clients AS saved SET token_version = max(saved.token_version, live.token_version) + 1
FROM main.clients AS live WHERE live.id = saved.id AND live.token_version != saved.token_version
"""
# Verifiers refuse any `tv` below one that the feed has announced.
_KEEP_TV_RISING = """
UPDATE backup.{table} AS saved SET token_version = max(saved.token_version, stone.token_version) + 1
FROM main.tombstones AS stone WHERE (stone.kind, stone.subject_id) = ('tv', saved.id)
AND (stone.token_version > saved.token_version OR saved.id NOT IN (SELECT id FROM main.{table}))
"""
_KEEP_KEYS_REVOKED = """
UPDATE backup.api_keys AS saved SET revoked_at = (
    SELECT min(as_of) FROM main.tombstones
    WHERE (kind = 'api_key' AND subject_id = saved.id)
    OR (kind = 'keys_of_user' AND subject_id = saved.user_id AND as_of > saved.created_at)
) WHERE revoked_at IS NULL
"""
_KEEP_IDENTITIES_UNLINKED = """
DELETE FROM backup.identities
WHERE id IN (SELECT subject_id FROM main.tombstones WHERE kind = 'identity')
"""
# Like an authenticator app, a newer passkey stays, and with its counter: losing it would leave
# the password to open the account alone.
_PASSKEY_COLUMNS = ", ".join(Passkey.__table__.columns.keys())
_KEEP_NEWEST_PASSKEYS = f"""
INSERT OR REPLACE INTO backup.passkeys ({_PASSKEY_COLUMNS}) SELECT {_PASSKEY_COLUMNS}
FROM main.passkeys WHERE user_id IN (SELECT id FROM backup.users WHERE deleted_at IS NULL)
"""
_KEEP_PASSKEYS_REMOVED = """
DELETE FROM backup.passkeys
WHERE id IN (SELECT subject_id FROM main.tombstones WHERE kind = 'passkey')
"""
_NOTE_WHO_HAS_PASSKEYS = """
UPDATE backup.users SET has_passkey = NOT has_passkey
WHERE has_passkey != (id IN (SELECT user_id FROM backup.passkeys))
"""
# Each tombstone, and whether it tells of something that the backup has not seen.
_STONES = """(
    SELECT stone.*, stone.as_of > coalesce(own.as_of, '') AS is_news
    FROM main.tombstones AS stone LEFT JOIN backup.tombstones AS own USING (kind, subject_id)
) AS stone"""
# Where the new secret went with a removed client, the empty digest matches none.
_KEEP_SECRETS_REPLACED = f"""
UPDATE backup.clients AS saved SET secret_digest = coalesce(json_extract(successor, '$.digest'), '')
FROM {_STONES} WHERE (kind, subject_id) = ('secret', saved.id) AND is_news
"""
_KEEP_NEWEST_FACTOR = f"""
UPDATE backup.users AS saved
SET mfa_secret = stone.mfa_secret, mfa_backup_digests = json_extract(successor, '$.digests'),
    mfa_spent_steps = json_extract(successor, '$.steps')
FROM {_STONES} WHERE (kind, subject_id) = ('factor', saved.id) AND successor IS NOT NULL
AND (is_news OR saved.mfa_secret IS NOT NULL)
"""
# A removed factor returns, but nothing tells any more which of its codes were spent.
_SPEND_CODES_OF_REMOVED_FACTOR = f"""
UPDATE backup.users AS saved SET mfa_backup_digests = '[]', mfa_spent_steps = :steps
FROM {_STONES} WHERE (kind, subject_id) = ('factor', saved.id) AND successor IS NULL
AND is_news AND saved.mfa_secret IS NOT NULL
"""
_WAS_DISABLED = """is_active AND id IN (
    SELECT subject_id FROM main.tombstones AS stone WHERE kind = 'disabled' AND NOT EXISTS (
        SELECT 1 FROM main.tombstones
        WHERE kind = 'enabled' AND subject_id = stone.subject_id AND as_of > stone.as_of
    )
)"""
_KEEP_DISABLED = f"UPDATE backup.{{table}} SET is_active = 0 WHERE {_WAS_DISABLED}"
_DISABLED_USERS = f"""
SELECT username FROM backup.users WHERE {_WAS_DISABLED}
AND id NOT IN (SELECT subject_id FROM main.tombstones WHERE kind = 'erased') ORDER BY username_key
"""
_OUTDATED = """
SELECT 'user', saved.id, saved.token_version
FROM backup.users AS saved JOIN main.users AS live USING (id)
WHERE live.token_version != saved.token_version
AND EXISTS (SELECT 1 FROM main.sessions WHERE user_id = live.id AND revoked_at IS NULL)
UNION ALL
SELECT 'client', live.id, coalesce(saved.token_version, live.token_version + 1)
FROM main.clients AS live LEFT JOIN backup.clients AS saved USING (id)
UNION ALL
SELECT 'api_key', id, NULL FROM main.api_keys WHERE revoked_at IS NULL
"""
_HAS_SAVED_EVENTS = """
SELECT NOT EXISTS (
    SELECT id, created_at FROM backup.audit_events
    WHERE id = (SELECT max(id) FROM backup.audit_events)
    EXCEPT SELECT id, created_at FROM main.audit_events
    WHERE id = (SELECT max(id) FROM backup.audit_events)
)
"""


def keep_disabled_users(db: Transaction, *, keep_disabled: bool) -> list[str]:
    """Returns the names of those who were disabled or deleted, and are active in the backup."""
    names = list(db.scalars(text(_DISABLED_USERS)))
    if keep_disabled:
        db.execute(text(_KEEP_DISABLED.format(table="users")))
    return names


def keep_revocations(db: Transaction, timestamp: float) -> list[tuple[str, str, int | None]]:
    """Returns the kind, id and `tv` of each subject whose tokens or copies are now outdated."""
    for statement in (
        _OUTDATE_TOKENS,
        _OUTDATE_CLIENT_TOKENS,
        _KEEP_TV_RISING.format(table="users"),
        _KEEP_TV_RISING.format(table="clients"),
        _KEEP_KEYS_REVOKED,
        _KEEP_IDENTITIES_UNLINKED,
        _KEEP_SECRETS_REPLACED,
        _KEEP_NEWEST_FACTOR,
        _KEEP_NEWEST_PASSKEYS,
        _KEEP_PASSKEYS_REMOVED,
        _NOTE_WHO_HAS_PASSKEYS,
        _KEEP_DISABLED.format(table="clients"),
    ):
        db.execute(text(statement))
    step = int(timestamp // STEP_SECONDS)
    nearby = list(range(step - DRIFT_STEPS, step + DRIFT_STEPS + 1))
    db.execute(text(_SPEND_CODES_OF_REMOVED_FACTOR), {"steps": json.dumps(nearby)})
    return [(kind, id_, version) for kind, id_, version in db.execute(text(_OUTDATED))]


def keep_audit_log(db: Transaction) -> bool:
    """No event is lost. Returns false if the live log already goes on from the backup's."""
    if db.scalar(text(_HAS_SAVED_EVENTS)):
        return False
    names = ", ".join(one.name for one in AuditEvent.__table__.columns if not one.primary_key)
    events = f"SELECT {names} FROM main.audit_events EXCEPT SELECT {names} FROM backup.audit_events"
    db.execute(text(f"INSERT INTO backup.audit_events ({names}) {events} ORDER BY created_at"))
    return True
