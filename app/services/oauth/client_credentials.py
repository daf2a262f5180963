"""A service's own access tokens, by the `client_credentials` grant."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field

from app.infra.batching import batched
from app.infra.errors import Invalid
from app.models.clients import CLIENT_TOKEN_PREFIX, Client
from app.models.sessions import UserSession
from app.services.access.permissions import InvalidScope
from app.services.base.audit import Event, audit_many
from app.services.base.callers import CLIENT_SUBJECT_PREFIX, Peer
from app.services.base.runtime import Runtime
from app.services.sessions.sign_in import InvalidClient, UnauthorizedClient
from app.services.tokens.claims import unsign_internal
from gatepost_verify import Claims
from gatepost_verify.errors import TokenInvalid
from gatepost_verify.rights import covers

from .client_authentication import Presented, Service, authenticate_client, warm_service, warm_up
from .client_metadata import clean_scopes
from .resources import optional_audience


class ScopeNotHeld(InvalidScope):
    message = "Ask only for scopes that this client has, with spaces between them"


@dataclass(frozen=True)
class ClientToken:
    access_token: str = field(repr=False)
    expires_in: int
    scope: str


def subject_of(client: Client | Service) -> str:
    return CLIENT_SUBJECT_PREFIX + client.id


def issue_client_token(
    rt: Runtime, presented: Presented, wanted: Sequence[str], peer: Peer, resource: str = ""
) -> ClientToken:
    """Scopes and `tv` come from one reading of the row, so a racing change ends this token."""
    client = warm_service(rt, presented) or _service(rt, presented, peer, resource)
    audience = optional_audience(rt, None, resource)
    scope = " ".join(_granted_scopes(client, wanted))
    now, lifetime = int(rt.clock.timestamp()), rt.settings.access_token_seconds
    claims: Claims = {
        "sub": subject_of(client),
        "client_id": client.id,
        "scope": scope,
        "type": "client",
        "sid": CLIENT_TOKEN_PREFIX + secrets.token_hex(16),
        "tv": client.token_version,
        "iat": now,
        "exp": now + lifetime,
    }
    if audience:
        claims["aud"] = audience
    return ClientToken(_issue(rt, (claims, peer)), lifetime, scope)


def _service(rt: Runtime, presented: Presented, peer: Peer, resource: str) -> Service:
    client = authenticate_client(rt, presented, peer)
    optional_audience(rt, client, resource)
    if client.is_public:
        raise InvalidClient("This grant needs a client that has a secret")
    if client.self_registered:
        raise UnauthorizedClient("This grant needs a client that an admin registered")
    warm_up(rt, client)
    return Service(client.id, client.scopes, client.token_version)


@batched("write")
def _issue(rt: Runtime, wanted: Sequence[tuple[Claims, Peer]]) -> list[str]:
    """No token is signed before its audit event is committed, nor under the database's lock."""
    events = [
        Event("client.login.success", claims["sub"], claims["client_id"], peer)
        for claims, peer in wanted
    ]
    with rt.db.write() as db:
        signer = rt.keyring.current_signer(db)
        audit_many(rt, db, events)
    # The `sid` is random, and so serves as the nonce of the `jti`.
    return [rt.keyring.sign(signer, claims, claims["sid"][-16:])[0] for claims, _ in wanted]


def _granted_scopes(client: Service, wanted: Sequence[str]) -> list[str]:
    try:
        scopes = clean_scopes(wanted)
    except Invalid:
        raise ScopeNotHeld from None
    if not all(covers(client.scopes, scope) for scope in scopes):
        raise ScopeNotHeld
    return scopes or client.scopes


def require_own_refresh_token(rt: Runtime, client: Client, token: str) -> None:
    """RFC 6749, section 6: a client does not refresh a session that was opened for another."""
    session_id = unsign_internal(rt, "refresh", token)["sid"]
    with rt.db.read() as db:
        session = db.get(UserSession, session_id)
    if session and session.client_id not in (None, client.id):
        raise TokenInvalid("This refresh token was issued to another client")
