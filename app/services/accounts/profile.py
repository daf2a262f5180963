"""A caller's own profile."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import bindparam, select

from app.infra.batching import batched
from app.infra.database.extension import Transaction
from app.infra.errors import Forbidden, Invalid
from app.models.access import Grant
from app.models.users import User
from app.services.access.grants import grants_of_each
from app.services.access.workspaces import MemberWorkspace, workspaces_of_each
from app.services.base.audit import audit
from app.services.base.callers import ADMIN_KEY_SUBJECT, Caller
from app.services.base.names import clean_display_name, clean_username, require_own_email
from app.services.base.runtime import Runtime
from app.services.revocation.revoke import announce_change
from app.services.sessions.reauthentication import (
    lock_own_account,
    own_account,
    require_step_up_if_strict,
)
from app.services.tokens.added_claims import keeping_tokens_current
from app.services.users.lookup import NoSuchUser, set_names
from app.services.users.metadata import Metadata, patch_metadata

_LANGUAGE_TAG = re.compile(r"[A-Za-z]{2,3}(-[A-Za-z0-9]{2,8}){0,3}")
_USERS = select(User).where(User.id.in_(bindparam("ids")), User.deleted_at.is_(None))


@dataclass
class Profile:
    id: str
    username: str
    role: str | None
    permissions: list[str]
    email: str | None = None
    email_verified: bool = False
    display_name: str | None = None
    language: str = "en"
    mfa_enabled: bool = False
    mfa_methods: list[str] = field(default_factory=list)
    workspaces: list[MemberWorkspace] = field(default_factory=list)
    grants: list[Grant] = field(default_factory=list)
    app_metadata: Metadata = field(default_factory=dict)
    user_metadata: Metadata = field(default_factory=dict)


def read_profile(rt: Runtime, caller: Caller) -> Profile:
    """The role and permissions are those of the credential in hand."""
    if "user_id" not in caller.claims:
        if caller.subject != ADMIN_KEY_SUBJECT:
            raise Forbidden("A client has no profile", code="user_required")
        return Profile(caller.subject, caller.username, caller.role, caller.permissions)
    user, workspaces, grants = _read_account(rt, caller.subject)
    if user is None:
        raise NoSuchUser
    if caller.confined:
        workspaces = [one for one in workspaces if one.id == caller.claims.get("org_id")]
    # Nobody has consented to an app without full access reading it.
    shows_metadata = caller.role is not None or "client_id" not in caller.claims
    return Profile(
        id=user.id,
        username=user.username,
        role=caller.role,
        permissions=caller.permissions,
        email=user.email,
        email_verified=user.email_verified,
        display_name=user.display_name,
        language=user.language,
        mfa_enabled=user.mfa_enabled,
        mfa_methods=user.mfa_methods,
        workspaces=workspaces,
        grants=[] if caller.confined else grants,
        app_metadata=user.app_metadata if shows_metadata else {},
        user_metadata=user.user_metadata if shows_metadata else {},
    )


@batched("read")
def _read_account(
    rt: Runtime, user_ids: Sequence[str]
) -> list[tuple[User | None, list[MemberWorkspace], list[Grant]]]:
    ids = list(set(user_ids))
    with rt.db.read() as db:
        users = {user.id: user for user in db.scalars(_USERS, {"ids": ids})}
        workspaces, grants = workspaces_of_each(db, ids), grants_of_each(db, ids)
    return [(users.get(id_), workspaces[id_], grants[id_]) for id_ in user_ids]


def update_profile(rt: Runtime, caller: Caller, changes: Mapping[str, Any]) -> Profile:
    """`changes` may hold `username`, `display_name`, `language` and `user_metadata`."""
    user = own_account(rt, caller)
    if changes.get("username", user.username) != user.username:
        require_step_up_if_strict(rt, caller, user)
    with rt.db.write() as db:
        user = lock_own_account(db, caller)
        with keeping_tokens_current(rt, db, user):
            _change(rt, db, user, changes)
        if changes:
            audit(rt, db, "profile.update", caller, user.id, fields=sorted(changes))
    return read_profile(rt, caller)


def _change(rt: Runtime, db: Transaction, user: User, changes: Mapping[str, Any]) -> None:
    if "display_name" in changes:
        user.display_name = clean_display_name(changes["display_name"])
    if "language" in changes:
        user.language = clean_language(changes["language"])
    if "username" in changes:
        username = clean_username(changes["username"] or "")
        require_own_email(username, user.email)
        if username != user.username:
            set_names(db, user, username, user.email)
            announce_change(rt, db, user)
    if "user_metadata" in changes:
        patch_metadata(user, {"user_metadata": changes["user_metadata"]})


def clean_language(tag: str | None) -> str:
    tag = (tag or "").strip().replace("_", "-")
    if not _LANGUAGE_TAG.fullmatch(tag):
        raise Invalid({"language": "Use a language tag, like en or pt-BR"})
    return tag
