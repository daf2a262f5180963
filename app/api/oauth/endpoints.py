"""What other services ask of Gatepost, as OAuth clients."""

from operator import not_
from typing import Literal

from pydantic import ConfigDict, Field

from app.api.endpoints import Call, Resource
from app.api.oauth_errors import OAuthError, OAuthErrorReply, restated
from app.api.reading import body_fields, validate
from app.api.replies import Reply, json_reply
from app.api.schemas import Input, Ok, Output, Text, Time
from app.auth.access import checked_by_route
from app.services.base.paging import MAX_PAGE_SIZE
from app.services.oauth import presented_tokens
from app.services.oauth.client_authentication import authenticate_client, authenticate_service
from app.services.revocation.feed import MAX_FEED_PAGE, MAX_WAIT_SECONDS, follow_feed

from .client_auth import ClientForm, presented_client

api = Resource(__name__, "For other services", name="oauth", restate=restated)

_SERVICE = checked_by_route("a service client, by its id and secret")
_ANY_CLIENT = checked_by_route("a service client by its id and secret, or a public app by its id")
# A client's credentials are never sent unasked, so a cookie beside them means nothing.
_AS_CLIENT = {
    "csrf": False,
    "errors": [400, 429],
    "error_reply": OAuthErrorReply,
    "openapi": {"security": [{"client": []}]},
}


class AboutToken(ClientForm):
    token: Text = Field("", description="An access token, a refresh token or an API key.")
    token_type_hint: Text = Field("", description="Not needed: a token shows what it is.")

    def require_token(self) -> str:
        if not self.token:
            raise OAuthError("invalid_request", "Send the token in the form field token")
        return self.token


_FORM = {"application/x-www-form-urlencoded": AboutToken}


class Introspection(Output):
    """If active: the credential's claims, with `username` and `token_type`."""

    model_config = ConfigDict(extra="allow")

    active: bool


class FeedQuery(Input):
    cursor: Text | None = Field(None, description="The `next_cursor` of the last reply.")
    limit: int = Field(MAX_PAGE_SIZE, ge=1, description=f"At most {MAX_FEED_PAGE} are returned.")
    wait: float | None = Field(
        None, ge=0, description=f"Seconds to wait for news, of which {MAX_WAIT_SECONDS} count."
    )


class Ended(Output):
    kind: Literal["session", "signing_key"]
    id: str = Field(validation_alias="subject_id")
    org_id: str | None = Field(
        None,
        validation_alias="workspace_id",
        exclude_if=not_,
        description="Only the session's tokens that name this workspace have ended.",
    )
    expires_at: Time


class Outdated(Output):
    kind: Literal["user", "client"]
    id: str = Field(validation_alias="subject_id")
    tv: int = Field(validation_alias="token_version", description="Lower ones have ended.")
    expires_at: Time


class Feed(Output):
    items: list[Ended | Outdated]
    next_cursor: str
    has_more: bool
    reset: bool = Field(description="This starts afresh: it replaces what you hold.")
    waited: float | None = Field(
        None,
        exclude_if=lambda seconds: seconds is None,
        description="With `wait`: the log was read this many seconds after the request came.",
    )


@api.post(
    "/oauth/introspect", _SERVICE, quick=True, reply=Introspection, accepts=_FORM, **_AS_CLIENT
)
def introspect(call: Call) -> Reply:
    """Ask whether a token or API key is good (RFC 7662)."""
    form = validate(AboutToken, body_fields(call.request))
    authenticate_service(call.rt, presented_client(call, form), call.peer)
    return json_reply(presented_tokens.introspect(call.rt, form.require_token()))


@api.post("/oauth/revoke", _ANY_CLIENT, any_origin=True, accepts=_FORM, **_AS_CLIENT)
def revoke(call: Call) -> Ok:
    """End a token or API key (RFC 7009).

    Either token of a user's session ends the whole session.
    """
    form = validate(AboutToken, body_fields(call.request))
    client = authenticate_client(
        call.rt, presented_client(call, form), call.peer, needs_redis=False
    )
    presented_tokens.revoke_token(call.rt, client, form.require_token(), call.peer)
    return Ok()


@api.get("/oauth/revocations", _SERVICE, quick=True, **_AS_CLIENT)
def revocations(call: Call, query: FeedQuery) -> Feed:
    """Follow what has been revoked."""
    authenticate_service(call.rt, presented_client(call), call.peer)
    page = follow_feed(call.rt, query.cursor, query.limit, query.wait)
    if page.waited:
        # The client may have been removed meanwhile.
        authenticate_service(call.rt, presented_client(call), call.peer)
    return Feed.model_validate(page)
