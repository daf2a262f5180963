"""The access token check. Gatepost and every service that trusts it run this same code."""

import json
import time
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import jwt
from jwt.algorithms import Algorithm
from jwt.types import Options
from jwt.utils import base64url_decode, base64url_encode

from .errors import TokenExpired, TokenInvalid, UnknownKey
from .keys import VerificationKey

Claims = dict[str, Any]
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")

MAX_TOKEN_LENGTH = 8192
# How far ahead the issuer's clock may be. Expiry gets no such allowance.
CLOCK_SKEW_SECONDS = 30
DEFAULT_CACHE_SIZE = 10_000

_TOKEN_TYPES = ("access", "client")
# Time is judged in `check`, against the injected clock and on every use of a cached token.
_DECODE_OPTIONS: Options = {
    "require": ["exp", "iat", "sub", "jti"],
    "verify_exp": False,
    "verify_iat": False,
    "verify_nbf": False,
}


@dataclass(slots=True)
class CheckedToken:
    """A token whose signature held. `claims` is shared: hand out `copy_claims()` instead."""

    kid: str
    claims: Claims
    _nested: list[str] | None = field(default=None, init=False)

    def copy_claims(self) -> Claims:
        claims = self.claims.copy()
        if self._nested is None:
            self._nested = [name for name, value in claims.items() if type(value) in (list, dict)]
        for name in self._nested:
            claims[name] = _copy_nested(claims[name])
        return claims


def _copy_nested(value: Any) -> Any:
    if type(value) is list:
        return [item if type(item) is str else deepcopy(item) for item in value]
    return deepcopy(value)


class Cache(Generic[_Key, _Value]):
    """Two generations bound it, with no lock and no bookkeeping on most hits."""

    def __init__(self, size: int) -> None:
        self._generation_size = max(1, size // 2)
        self._recent: dict[_Key, _Value] = {}
        self._older: dict[_Key, _Value] = {}

    def get(self, key: _Key) -> _Value | None:
        value = self._recent.get(key)
        if value is None and (value := self._older.get(key)) is not None:
            self.put(key, value)
        return value

    def put(self, key: _Key, value: _Value) -> None:
        if len(self._recent) >= self._generation_size:
            self._older, self._recent = self._recent, {}
        self._recent[key] = value


class TokenCache(Protocol):
    def get(self, token: str, /) -> CheckedToken | None: ...

    def put(self, token: str, checked: CheckedToken, /) -> None: ...


class _Signer(NamedTuple):
    key: VerificationKey
    prepared: Any
    algorithm: Algorithm


class TokenCheck:
    """Checks signature, issuer, audience, type and time against a fixed set of keys.

    It knows nothing of revocation. When the keys change, make a new one: that also
    forgets every token that the old keys verified.
    """

    def __init__(
        self,
        keys: Iterable[VerificationKey],
        *,
        issuer: str,
        audience: str,
        accept: Callable[[Claims], bool] = lambda claims: True,
        clock: Callable[[], float] = time.time,
        cache_size: int = DEFAULT_CACHE_SIZE,
        cache: TokenCache | None = None,
    ) -> None:
        self._keys = {key.kid: key for key in keys}
        self._issuer = issuer
        self._audience = audience
        self._accept = accept
        self._clock = clock
        self._cache = cache or Cache[str, CheckedToken](cache_size)
        # Only headers that `jwt.decode` has accepted.
        self._signer_by_header: dict[str, _Signer] = {}

    def check(self, token: str, *, allow_expired: bool = False) -> CheckedToken:
        if not isinstance(token, str) or len(token) > MAX_TOKEN_LENGTH:
            raise TokenInvalid
        checked = self._cache.get(token)
        if checked is None:
            checked = self._decode(token)
            self._cache.put(token, checked)
        if checked.claims["exp"] <= self._clock() and not allow_expired:
            raise TokenExpired
        return checked

    def _decode(self, token: str) -> CheckedToken:
        header = token.partition(".")[0]
        try:
            known = self._signer_by_header.get(header)
            signer = known or self._signer_named_by(token)
            claims = (known and self._usual_claims(token, known)) or jwt.decode(
                token,
                signer.prepared,
                algorithms=[signer.key.algorithm],
                issuer=self._issuer,
                audience=self._audience,
                options=_DECODE_OPTIONS,
            )
        # Some malformed input makes PyJWT raise outside its own hierarchy.
        except (jwt.PyJWTError, ValueError, TypeError, RecursionError):
            raise TokenInvalid from None
        if not (self._is_current_access_token(claims) and self._accept(claims)):
            raise TokenInvalid
        # One entry for each key is all that honest tokens need.
        if not known and len(self._signer_by_header) < 2 * len(self._keys):
            self._signer_by_header[header] = signer
        return CheckedToken(signer.key.kid, claims)

    def _usual_claims(self, token: str, signer: _Signer) -> Claims | None:
        """For a token just as Gatepost writes them. Of any other, `jwt.decode` is the judge.

        That spends most of its time on the header and on base64, and little on the signature.
        """
        signed, _, last = token.encode().rpartition(b".")
        payload, signature = _canonical(signed.partition(b".")[2]), _canonical(last)
        if not (payload and signature):
            return None
        if not signer.algorithm.verify(signed, signer.key.material, signature):
            raise TokenInvalid
        claims = json.loads(payload)
        is_usual = (
            type(claims) is dict
            and claims.get("iss") == self._issuer
            and claims.get("aud") == self._audience != ""
            and type(claims.get("sub")) is type(claims.get("jti")) is str
            and type(claims.get("exp")) is type(claims.get("iat")) is int
        )
        return claims if is_usual else None

    def _signer_named_by(self, token: str) -> _Signer:
        kid = jwt.get_unverified_header(token).get("kid")
        if not isinstance(kid, str):
            raise TokenInvalid
        if kid not in self._keys:
            raise UnknownKey
        key = self._keys[kid]
        return _Signer(key, key.prepared(), jwt.get_algorithm_by_name(key.algorithm))

    def _is_current_access_token(self, claims: Claims) -> bool:
        issued_at, not_before = claims["iat"], claims.get("nbf", 0)
        return (
            claims.get("type") in _TOKEN_TYPES
            and type(claims["exp"]) is type(issued_at) is type(not_before) is int
            and max(issued_at, not_before) <= self._clock() + CLOCK_SKEW_SECONDS
        )


def _canonical(segment: bytes) -> bytes | None:
    """What it encodes, if this is the one way to spell that."""
    decoded = base64url_decode(segment)
    return decoded if base64url_encode(decoded) == segment else None
