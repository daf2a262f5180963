"""Tokens for your own tests, with no Gatepost running."""

import secrets
import ssl
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

import jwt

from ._hold import Hold
from ._transport import Reply, Transport
from .keys import VerificationKey
from .rights import validate_grant_role
from .tokens import Claims
from .verifier import Verifier

__all__ = ["OfflineVerifier"]

_ISSUER = "https://gatepost.invalid"
_AUDIENCE = "gatepost-api"
_DISCOVERY: dict[str, Any] = {
    "issuer": _ISSUER,
    "token_endpoint": f"{_ISSUER}/auth/token",
    "access_token_audience": _AUDIENCE,
}
_DAY = 86_400


class OfflineVerifier(Verifier):
    """A `Verifier` that accepts the tokens that it has minted, and no others.

    It runs the real checks. Its key is random, so no token of its making is good anywhere else.
    """

    def __init__(self, *, audience: str = _AUDIENCE) -> None:
        self._audience = audience
        secret = secrets.token_hex(32)
        self._key = VerificationKey.from_secret(secret)
        self._gatepost = _StandIn()
        # It needs no polling, and a test that moves the clock must not make it stale.
        super().__init__(
            _ISSUER,
            "test",
            "test",
            secret,
            audience=audience,
            poll_interval=_DAY,
            max_staleness=365_000 * _DAY,
        )

    def mint(
        self,
        user_id: str = "test-user",
        role: str = "user",
        *,
        permissions: Iterable[str] = (),
        expires_in: int = 1800,
        **claims: Any,
    ) -> str:
        """An access token of a new session. `claims` add to the usual ones, or replace them."""
        now = int(time.time())
        payload = {
            "iss": _ISSUER,
            "aud": self._audience,
            "sub": str(user_id),
            "user_id": str(user_id),
            "role": role,
            "scope": permissions if isinstance(permissions, str) else " ".join(permissions),
            "type": "access",
            "jti": secrets.token_hex(16),
            "sid": secrets.token_hex(16),
            "tv": 0,
            "amr": ["pwd"],
            "auth_time": now,
            "iat": now,
            "exp": now + expires_in,
        }
        key = self._key
        return jwt.encode(payload | claims, key.material, key.algorithm, {"kid": key.kid})

    def revoke(self, token: str) -> None:
        """End this token's session, as a logout does. It holds when this returns."""
        claims = _claims_of(token)
        expires_at = datetime.fromtimestamp(claims["exp"], UTC).isoformat()
        self._gatepost.ended.append(
            {"kind": "session", "id": claims["sid"], "expires_at": expires_at}
        )
        self._follower.catch_up()

    def grant(
        self, user_id: str, resource_type: str, resource_id: object, role: str = "viewer"
    ) -> None:
        """Give this user a grant, for `require_access`."""
        validate_grant_role(role)
        self._gatepost.grants[str(user_id), resource_type, str(resource_id)] = role

    def _connect(self, url: str, ssl_context: ssl.SSLContext | None) -> Transport:
        return self._gatepost


class _StandIn:
    """Answers what a verifier asks of Gatepost."""

    def __init__(self) -> None:
        self.ended: list[dict[str, str]] = []
        self.grants: dict[tuple[str, ...], str] = {}

    def get(self, path: str, authorization: str | None = None, hold: Hold | None = None) -> Reply:
        url, credential = urlsplit(path), (authorization or "").removeprefix("Bearer ")
        match url.path.split("/")[1:]:
            case [".well-known", _]:
                return Reply(200, _DISCOVERY | {"keys": []})
            case ["oauth", "revocations"]:
                page = {"items": self.ended, "next_cursor": "", "has_more": False, "reset": False}
                return Reply(200, page)
            case ["auth", "access", *resource] if "." in credential:
                held = self.grants.get((_claims_of(credential)["sub"], *map(unquote, resource)))
                is_enough = held in ("owner", *parse_qs(url.query)["role"])
                return Reply(200, {"role": held}) if is_enough else Reply(403, {})
        return Reply(401, {})

    def close(self) -> None:
        """There is no connection to close."""


def _claims_of(token: str) -> Claims:
    return jwt.decode(token, options={"verify_signature": False})
