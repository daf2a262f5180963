"""`Verifier`: the token check, kept current by Gatepost's revocation feed."""

import math
import ssl
import time
import weakref
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import jwt

from ._feed import Feed
from ._follower import Follower
from ._questions import claims_of_api_key, is_api_key, require_grant
from ._resource import resource_at
from ._transport import HttpTransport, Transport
from ._trust import Policy, Trust
from .errors import AuthError, Forbidden, TokenInvalid, TokenRevoked, Unavailable, UnknownKey
from .keys import VerificationKey
from .rights import validate_grant_role
from .step_up import check_proof
from .tokens import DEFAULT_CACHE_SIZE, Claims

MIN_SECRET_BYTES = 32  # RFC 7518, section 3.2.
_Result = TypeVar("_Result")


@dataclass(frozen=True, kw_only=True)
class Status:
    # Whether `verify` gives verdicts, rather than 503.
    ready: bool
    # Seconds since the revocations were last known to be complete. None before the first sync.
    staleness: float | None
    revocations: int
    # Why the last attempt to sync failed.
    error: str | None


class Verifier:
    """Checks Gatepost's credentials. Make one for the life of the process; threads may share it."""

    def __init__(
        self,
        url: str,
        client_id: str,
        client_secret: str,
        secret: str | None = None,
        *,
        previous_secret: str | None = None,
        issuer: str | None = None,
        audience: str | None = None,
        scopes_supported: Iterable[str] = (),
        allow_demo: bool = False,
        max_staleness: float = 30,
        poll_interval: float = 0.25,
        timeout: float = 3,
        cache_size: int = DEFAULT_CACHE_SIZE,
        ssl_context: ssl.SSLContext | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        if not (client_id and client_secret):
            raise ValueError("client_id, client_secret: `gatepost clients add NAME` prints both")
        if not 0 < poll_interval < max_staleness < math.inf:
            raise ValueError("max_staleness: give a number of seconds above poll_interval")
        if not 0 < timeout < math.inf:
            raise ValueError("timeout: give a number of seconds above 0")
        if not isinstance(allow_demo, bool):
            # The text "false", straight from the environment, would let anyone be an admin.
            raise TypeError("allow_demo: give True or False")
        policy = Policy(
            shared_keys=[_shared_key(text) for text in (secret, previous_secret) if text],
            issuer=issuer,
            audience=audience,
            allow_demo=allow_demo,
            cache_size=cache_size,
        )
        self.resource = resource_at(audience, scopes_supported)
        self._max_staleness = max_staleness
        self._timeout = timeout
        self._clock = clock
        self._transport = self._connect(url, ssl_context)
        self._trust = Trust(self._transport, policy, clock)
        self._feed = Feed(self._transport, client_id.strip(), client_secret.strip(), clock)
        self._follower = Follower(
            self._transport, self._trust, self._feed, poll_interval, max_staleness
        )
        self._stop = weakref.finalize(self, self._follower.stop)

    def verify(self, token: str) -> Claims:
        """The claims of an access token or API key, in a dict that is the caller's own.

        Raises `AuthError`: 401 for a bad credential, 503 if no trustworthy answer can be given.
        """
        try:
            return self._verify_from_memory(token) or self._verify_by_asking(token)
        except AuthError as error:
            self.name_resource_in(error)
            raise

    async def verify_async(self, token: str) -> Claims:
        """As `verify`, but whatever has to wait for Gatepost waits on another thread."""
        try:
            return self._verify_from_memory(token) or await _off_loop(self._verify_by_asking, token)
        except AuthError as error:
            self.name_resource_in(error)
            raise

    def check_proof(self, claims: Claims, *, mfa: bool = False, max_age: int | None = None) -> None:
        """Raise `StepUpRequired` unless the latest proof is as strong and as recent as this."""
        check_proof(claims, self._clock(), mfa=mfa, max_age=max_age)

    def check_access(
        self, token: str, resource_type: str, resource_id: object, role: str = "viewer"
    ) -> None:
        """Raise `AuthError` unless `token` is valid, and its user holds this grant."""
        validate_grant_role(role)
        # An API key is judged by the question itself. A token must also suit this audience.
        if is_api_key(token):
            self._require_ready()
        if not is_api_key(token) or self._trust.is_for_one_resource:
            self.verify(token)
        if self._trust.is_for_one_resource:
            # Gatepost would answer 401, and the client would sign in again to no avail.
            raise Forbidden(
                "Access denied. A token for one resource carries no grants", code="grant_required"
            )
        require_grant(self._transport, token, (resource_type, str(resource_id)), role)

    async def check_access_async(
        self, token: str, resource_type: str, resource_id: object, role: str = "viewer"
    ) -> None:
        await _off_loop(self.check_access, token, resource_type, resource_id, role)

    def authorization_server(self) -> str:
        """Gatepost's `PUBLIC_URL`. Raises `AuthError` (503) until Gatepost has answered once."""
        if self._trust.public_url is None:
            self._follower.has_tried.wait(self._timeout)
        if self._trust.public_url is None:
            raise Unavailable
        return self._trust.public_url

    def resource_metadata(self) -> dict[str, Any]:
        """The document to serve at `resource.metadata_url` (RFC 9728)."""
        if self.resource is None:
            raise ValueError("audience: give this service's URL, as listed in OAUTH_RESOURCES")
        return self.resource.metadata(self.authorization_server())

    def name_resource_in(self, error: AuthError) -> None:
        """Make the refusal's `headers()` point to that document, if there is one."""
        if self.resource:
            error.resource_metadata = self.resource.metadata_url

    def status(self) -> Status:
        """For a readiness probe. It never waits."""
        staleness = self._feed.staleness()
        return Status(
            ready=staleness <= self._max_staleness,
            staleness=staleness if staleness < math.inf else None,
            revocations=len(self._feed),
            error=self._follower.error,
        )

    def close(self) -> None:
        """Stop following the feed. From now on `verify` answers 503."""
        self._max_staleness = -1
        self._stop()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _connect(self, url: str, ssl_context: ssl.SSLContext | None) -> Transport:
        return HttpTransport(url, self._timeout, ssl_context)

    def _verify_from_memory(self, token: str) -> Claims | None:
        """None if the answer takes waiting."""
        feed = self._feed
        # By the wall clock, which unlike the monotonic one goes on while a machine is suspended.
        if abs(self._clock() - feed.synced_at) > self._max_staleness:
            return None
        try:
            checked = self._trust.tokens.check(token)
        except TokenInvalid as error:
            if isinstance(error, UnknownKey) or is_api_key(token):
                return None
            raise
        if feed.ends(checked.claims, checked.kid):
            raise TokenRevoked
        return checked.copy_claims()

    def _verify_by_asking(self, token: str) -> Claims:
        self._require_ready()
        if is_api_key(token):
            # A key is good at every service, so this one could replay it at the others.
            if self._trust.is_for_one_resource:
                raise TokenInvalid
            return claims_of_api_key(self._transport, token)
        if claims := self._verify_from_memory(token):
            return claims
        # Waiting for a Gatepost that is known to be away would only tie up this thread.
        if self._follower.error:
            raise Unavailable
        self._trust.refetch_keys()
        if claims := self._verify_from_memory(token):
            return claims
        self._require_ready()
        self._trust.warn_of_unknown_key()
        raise TokenInvalid

    def _require_ready(self) -> None:
        if not self.status().ready:
            self._follower.has_tried.wait(self._timeout)
            if not self.status().ready:
                raise Unavailable
        if self._trust.refuses_all:
            raise TokenInvalid


def _shared_key(secret: str) -> VerificationKey:
    if len(secret.strip().encode()) < MIN_SECRET_BYTES:
        raise ValueError("secret: this is too short. Use what `gatepost keys show-secret` prints")
    key = VerificationKey.from_secret(secret.strip())
    try:
        key.prepared()
    except jwt.InvalidKeyError:
        raise ValueError(
            "secret: this is a key file. Leave it out: public keys are fetched"
        ) from None
    return key


async def _off_loop(call: Callable[..., _Result], *arguments: object) -> _Result:
    # Here, so that a service without an event loop never pays for the import.
    import asyncio  # noqa: PLC0415

    return await asyncio.to_thread(call, *arguments)
