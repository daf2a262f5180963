"""The answer to `/auth/verify`, from the WSGI environment alone."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from urllib.parse import parse_qs, quote, unquote, unquote_plus
from wsgiref.types import WSGIEnvironment

from pydantic_core import to_json

from app.auth.identity import identify, identify_by_cookie
from app.infra.errors import AuthError, BadRequest
from app.infra.text import Spellings, words_of
from app.services.base.callers import Caller
from app.services.base.near_misses import (
    PERMISSION_SYNONYMS,
    ROLE_SYNONYMS,
    TRUTH,
    WORKSPACE_SYNONYMS,
)
from app.services.base.runtime import Runtime
from gatepost_verify.rights import check_role
from gatepost_verify.step_up import check_proof

from .replies import Reply, refusal

TAKEN = ("role", "permission", "mfa", "max_age", "credential")
_COOKIE_ONLY = "credential=cookie"
_RIGHTS = {
    "role": (*ROLE_SYNONYMS, "admin", "admin_only", "require"),
    "permission": PERMISSION_SYNONYMS,
    "scope": (),
}
# What other gateways check. No route here does.
_UNSUPPORTED = {
    "workspace_id": (*WORKSPACE_SYNONYMS, "org_role", "workspace_role"),
    "group": ("group_id", "group_name", "allowed_group", "team", "team_id", "member_of"),
    "user_id": ("user", "username", "sub", "email", "allowed_user", "allowed_email"),
    "allowed_domain": ("allowed_email_domain",),
    "client_id": (),
    "audience": ("aud",),
    "resource_id": ("resource_type", "grant", "owner"),
}
_PROOFS = {"mfa": ("2fa", "amr", "acr", "acr_values"), "max_age": ("max_auth_age",)}
_DEMANDS = Spellings({**_RIGHTS, **_PROOFS, **_UNSUPPORTED, "credential": ()})
_RIGHT_WORDS = Spellings({"role": (), "permission": ("perm",), "scope": ()}, max_slips=0)
_SEPARATOR = re.compile(r"[;?&,\s]")
_is_plain = re.compile(r"[\w.~@:+-]*", re.ASCII).fullmatch
_URL = re.compile(r"/|%2f|https?(:|%3a)", re.IGNORECASE)


class UnknownDemand(BadRequest):
    code = "demand_unknown"


@lru_cache(maxsize=256)
def read_demands(query: str, taken: tuple[str, ...]) -> Mapping[str, list[str]]:
    """The values of each parameter in `taken`, blank ones included."""
    for name in _other_names(query, taken):
        if demand := _demand_meant(name):
            raise UnknownDemand(_advice(demand, taken))
    given = parse_qs(query, keep_blank_values=True)
    return {name: given[name] for name in taken if name in given}


def _other_names(query: str, taken: tuple[str, ...]) -> Iterator[str]:
    """Also those that a wrong separator or one encoding too many has buried in a name or value."""
    for parameter in query.split("&"):
        name, _, value = parameter.partition("=")
        name = unquote_plus(name)
        if name in taken:
            value = unquote_plus(value)
        else:
            yield from (re.split("[=:]", part)[0] for part in _SEPARATOR.split(unquote(name)))
            # The query of a URL, as in `rd=`, is the visitor's.
            value = value.partition("?")[0] if _URL.match(value) else value
        yield from (part.partition("=")[0] for part in _SEPARATOR.split(value)[1:] if "=" in part)


def _demand_meant(name: str) -> str | None:
    by_word = filter(None, map(_RIGHT_WORDS.meant_by, words_of(name)))
    demand = _DEMANDS.meant_by(name) or next(by_word, None)
    return "permission" if demand == "scope" else demand


def _advice(demand: str, taken: tuple[str, ...]) -> str:
    """Only our own words, since a query can hold a secret."""
    if demand in taken:
        return f"The query has a misspelt demand. Write {demand}=..., after the first ? or an &"
    usable = " and ".join(f"{name}=..." for name in taken)
    return f"This route cannot check {demand}. It takes only {usable}"


def ignores_headers(query: str) -> bool:
    return _COOKIE_ONLY in _before_any_path(query).split("&")


def _before_any_path(query: str) -> str:
    """If a proxy has appended a path to its query, the rest is the caller's."""
    return query.partition("/")[0]


def verdict(
    rt: Runtime, environ: WSGIEnvironment, query: str, *, is_callers: bool = False
) -> Reply:
    """What a caller may have written can add to the demands, and never takes from them."""
    try:
        by_cookie = bool(query) and not is_callers and ignores_headers(query)
        caller = identify_by_cookie(rt, environ) if by_cookie else identify(rt, environ)
        if query:
            _check_demands(rt, caller, query)
            if not by_cookie and "credential" in read_demands(query, TAKEN):
                caller = identify_by_cookie(rt, environ)
                _check_demands(rt, caller, query)
    except AuthError as error:
        return refusal(error)
    headers = [
        ("X-Auth-User-Id", _header_value(caller.subject)),
        ("X-Auth-Username", _header_value(caller.username)),
        ("X-Auth-Role", _header_value(caller.role or "")),
    ]
    return Reply(200, headers, b'{"valid":true,"payload":%b}\n' % to_json(caller.claims))


def _check_demands(rt: Runtime, caller: Caller, query: str) -> None:
    """One of the roles, and all of the permissions. A blank, as from an unset variable, refuses."""
    demands = read_demands(query, TAKEN)
    if set(demands.get("credential", ())) - {"cookie"}:
        raise UnknownDemand(f"Write {_COOKIE_ONLY}, or leave it out")
    if "role" in demands:
        check_role(caller.claims, _listed(demands["role"]))
        # Roles are alternatives, so an appended `&role=` or `,` would add the caller's own.
        if "/" in query and (own := read_demands(_before_any_path(query), TAKEN).get("role")):
            check_role(caller.claims, _listed(own))
    for permission in _listed(demands.get("permission", [])):
        caller.require(permission)
    if "mfa" in demands or "max_age" in demands:
        mfa, max_age = proof_demanded(demands)
        if mfa or max_age is not None:
            check_proof(caller.claims, rt.clock.timestamp(), mfa=mfa, max_age=max_age)


def proof_demanded(demands: Mapping[str, list[str]]) -> tuple[bool, int | None]:
    """Of several values, the strictest."""
    flags = [TRUTH.get(value.lower()) for value in demands.get("mfa", ())]
    if None in flags:
        raise UnknownDemand("Write mfa=true, or leave it out")
    ages = demands.get("max_age", ())
    if not all(re.fullmatch("[0-9]{1,12}", age) for age in ages):
        raise UnknownDemand("Write max_age in whole seconds, like max_age=300")
    return any(flags), min(map(int, ages), default=None)


def _listed(values: list[str]) -> list[str]:
    return [item.strip() for value in values for item in value.split(",")]


def _header_value(text: str) -> str:
    """Percent-encoded UTF-8, so that no name can end its header or pass for another."""
    return text if _is_plain(text) else quote(text, safe="@:+")
