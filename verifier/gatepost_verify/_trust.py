"""Which keys, issuer and audience a verifier believes in, as Gatepost publishes them."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import jwt

from ._transport import NoAnswer, Transport
from .errors import Unavailable
from .keys import VerificationKey
from .tokens import Claims, TokenCheck

log = logging.getLogger("gatepost_verify")

# Never HS256: whoever can read the published keys could then sign with one.
_PUBLIC_ALGORITHMS = ("ES256", "RS256", "EdDSA")
_REFRESH_SECONDS = 60
# Anyone can make up a `kid`, and must not turn this service into a load on Gatepost.
_REFETCH_SECONDS = 1


@dataclass(frozen=True, kw_only=True)
class Policy:
    shared_keys: Sequence[VerificationKey]
    issuer: str | None
    audience: str | None
    allow_demo: bool
    cache_size: int

    def accepts(self, claims: Claims) -> bool:
        """A token with no `sid` or `tv` would be out of the reach of any revocation."""
        return (
            type(claims.get("sid")) is str
            and type(claims.get("tv")) is int
            and (self.allow_demo or not claims.get("demo"))
        )


class Trust:
    def __init__(self, transport: Transport, policy: Policy, clock: Callable[[], float]) -> None:
        self._transport = transport
        self._policy = policy
        self._clock = clock
        self._discovery: dict[str, Any] = {}
        self._basis: object = None
        self._refresh_at = self._refetch_at = -math.inf
        self._refetch_failed = self._has_warned = False
        self.renew_lock()
        self.tokens = TokenCheck([], issuer="", audience="")

    def renew_lock(self) -> None:
        """After a fork, the thread that held the old one no longer exists."""
        self._lock = threading.Lock()

    @property
    def refuses_all(self) -> bool:
        return bool(self._discovery.get("demo")) and not self._policy.allow_demo

    @property
    def is_for_one_resource(self) -> bool:
        """Whether the audience is one of RFC 8707, and not that of Gatepost's ordinary tokens."""
        audience = self._policy.audience or ""
        return ":" in audience and audience != self._discovery.get("access_token_audience")

    @property
    def public_url(self) -> str | None:
        """Not `issuer`, which `JWT_ISSUER` may have made something else."""
        endpoint: str = self._discovery.get("token_endpoint", "")
        return endpoint.removesuffix("/auth/token") or None

    def refresh(self, *, force: bool) -> None:
        if not force and time.monotonic() < self._refresh_at:
            return
        reply = self._transport.get("/.well-known/oauth-authorization-server")
        is_first, self._discovery = not self._discovery, reply.expect_ok("the discovery document")
        if is_first and self.refuses_all:
            log.warning("Gatepost is in demo mode. Pass allow_demo=True to accept its tokens")
        with self._lock:
            self._load_keys()
        self._refresh_at = time.monotonic() + _REFRESH_SECONDS

    def refetch_keys(self) -> None:
        """For a token with an unknown `kid`. Callers who arrive together share one fetch."""
        with self._lock:
            if time.monotonic() >= self._refetch_at:
                self._refetch_failed = True
                with suppress(NoAnswer):
                    self._load_keys()
                    self._refetch_failed = False
                self._refetch_at = time.monotonic() + _REFETCH_SECONDS
            if self._refetch_failed:
                raise Unavailable

    def warn_of_unknown_key(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning("A token names an unknown key. Under HS256, pass secret=JWT_SECRET_KEY")

    def _load_keys(self) -> None:
        policy = self._policy
        published = self._transport.get("/.well-known/jwks.json").expect_ok("the keys").get("keys")
        if not isinstance(published, list):
            raise NoAnswer("the key set holds no list of keys")
        issuer = policy.issuer or self._discovery.get("issuer")
        audience = policy.audience or self._discovery.get("access_token_audience")
        # PyJWT skips the check of an issuer for which it is given nothing.
        if not (issuer and audience and type(issuer) is type(audience) is str):
            raise NoAnswer("the discovery document names no issuer or no audience")
        basis = published, issuer, audience, self.refuses_all
        # A new check starts with an empty cache, so the old one stays unless something changed.
        if basis != self._basis:
            self.tokens = TokenCheck(
                [*_public_keys(published), *policy.shared_keys],
                issuer=issuer,
                audience=audience,
                accept=(lambda claims: False) if self.refuses_all else policy.accepts,
                clock=self._clock,
                cache_size=policy.cache_size,
            )
            self._basis = basis


def _public_keys(published: list[Any]) -> Iterator[VerificationKey]:
    for jwk in published:
        # A kind of key from a later release must not take the others down with it.
        with suppress(jwt.PyJWTError, KeyError, TypeError, ValueError):
            if jwk["alg"] in _PUBLIC_ALGORITHMS:
                yield VerificationKey(jwk["kid"], jwk["alg"], jwt.PyJWK(jwk).key)
