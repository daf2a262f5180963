"""Which client is calling. The database can always tell, so it outlasts a Redis outage."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from app.infra.crypto.keychain import same_secret, sha256_hex
from app.models.clients import Client
from app.models.tokens import Kind
from app.services.base.audit import audit
from app.services.base.callers import Peer
from app.services.base.runtime import Runtime
from app.services.revocation.publishing import entry_name
from app.services.sessions.sign_in import InvalidClient
from app.services.tokens import state

from .client_metadata import redirect_uri_matches

_MAX_SERVICE_ID_LENGTH = 64


@dataclass(frozen=True)
class Presented:
    """What a request says of its client. Either part may be empty."""

    client_id: str = ""
    secret: str = field(default="", repr=False)


class Service(NamedTuple):
    """A client that an admin registered and that has shown its secret, from one reading."""

    id: str
    scopes: list[str]
    token_version: int


def authenticate_client(
    rt: Runtime, presented: Presented, peer: Peer, *, needs_redis: bool = True
) -> Client:
    """A service by its secret, or a public app by its id alone.

    Only a wrong secret meets the rate limit, or instances that hold a replaced one would shut out
    those that hold the new. That lets a guesser go on trying, which 256 random bits can afford.
    """
    if not presented.client_id:
        raise InvalidClient("Send client_id and client_secret, by HTTP Basic or in the form")
    if presented.secret and needs_redis:
        rt.cache.ping()
    client = find_client(rt, presented.client_id)
    if presented.secret:
        if not (client and same_secret(sha256_hex(presented.secret), client.secret_digest or "")):
            _count_failure(rt, client, peer)
            raise InvalidClient
    elif not (client and client.is_public):
        raise InvalidClient
    if not client.is_active:
        raise InvalidClient
    return client


def authenticate_service(rt: Runtime, presented: Presented, peer: Peer) -> None:
    """For what only a verifier may ask. Anyone can name a public app."""
    if warm_service(rt, presented):
        return
    client = authenticate_client(rt, presented, peer, needs_redis=False)
    if client.is_public:
        raise InvalidClient("This needs a client that has a secret")
    if client.self_registered:
        raise InvalidClient("This needs a client that an admin registered")
    warm_up(rt, client)


def warm_service(rt: Runtime, presented: Presented) -> Service | None:
    """By Redis's copy, which every change of a client deletes. Only the database refuses."""
    if not presented.secret or len(presented.client_id) > _MAX_SERVICE_ID_LENGTH:
        return None
    (entry,) = rt.entries.read(entry_name(Kind.CLIENT, presented.client_id))
    known = state.parse(entry) if entry else None
    if known and known.live and same_secret(sha256_hex(presented.secret), known.digest or ""):
        return Service(presented.client_id, known.scopes or [], known.token_version)
    return None


def warm_up(rt: Runtime, client: Client) -> None:
    """Only once it has authenticated, so that no stranger makes us write to Redis."""
    if rt.entries.trust.run:
        state.load(rt, (Kind.CLIENT, client.id))


def optional_client(rt: Runtime, presented: Presented, peer: Peer) -> Client | None:
    """For a grant that needs no client. Many libraries insist on an id, and any will do."""
    if not presented.secret and not (presented.client_id and find_client(rt, presented.client_id)):
        return None
    return authenticate_client(rt, presented, peer)


def find_client(rt: Runtime, client_id: str) -> Client | None:
    """Turning open registration off also shuts out those who came in by it."""
    if "\0" in client_id:
        return None
    with rt.db.read() as db:
        client = db.get(Client, row_id(client_id))
    if client is None or client.client_id != client_id:
        return None
    return None if client.self_registered and not rt.settings.oauth_open_registration else client


def row_id(client_id: str) -> str:
    """A URL would not fit into the paths of the API and the console."""
    return sha256_hex(client_id)[:32] if is_metadata_url(client_id) else client_id


def is_metadata_url(client_id: str) -> bool:
    return client_id.startswith("https://")


def _count_failure(rt: Runtime, client: Client | None, peer: Peer) -> None:
    # Apart from the people who sign in from that IP address.
    rt.rate_limit("login").count(f"client {client.id if client else ''}|{peer.network}")
    with rt.db.write() as db:
        # An unknown id is not recorded: it may be a secret in the wrong field.
        audit(rt, db, "client.login.failure", peer, client.id if client else None)


def clients_with_redirect_uri(db: Session, uri: str) -> list[Client]:
    """Those that the broker flow serves and that registered this URI, oldest first."""
    active = select(Client).where(Client.is_active, ~Client.self_registered)
    return [
        client
        for client in db.scalars(active.order_by(Client.created_at, Client.id))
        if client.may_use_direct_grants and has_redirect_uri(client, uri)
    ]


def has_redirect_uri(client: Client, uri: str) -> bool:
    return any(redirect_uri_matches(registered, uri) for registered in client.redirect_uris)
