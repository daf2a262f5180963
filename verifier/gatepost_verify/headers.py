"""What a guard reads in a request's headers."""

from typing import Protocol

from .errors import CredentialsMissing, HeaderMalformed

API_KEY_PREFIX = "gp_"


def header_credential(authorization: str | None, api_key: str | None) -> str | None:
    """Return what `Authorization: Bearer`, or else `X-API-Key`, carries."""
    if authorization:
        parts = authorization.split()
        if len(parts) != 2 or parts[0].lower() != "bearer":
            raise HeaderMalformed
        return parts[1]
    return (api_key or "").strip() or None


class _Headers(Protocol):
    def get(self, name: str, /) -> str | None: ...


def require_credential(headers: _Headers) -> str:
    """Never a cookie: only Gatepost can check the CSRF token that has to come with one."""
    credential = header_credential(headers.get("Authorization"), headers.get("X-API-Key"))
    if credential is None:
        raise CredentialsMissing
    return credential


def is_preflight(method: str | None, headers: _Headers) -> bool:
    """Whether this is a browser's question before a call to another origin (CORS)."""
    return (
        method == "OPTIONS"
        and headers.get("Origin") is not None
        and headers.get("Access-Control-Request-Method") is not None
    )
