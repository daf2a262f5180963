"""The OAuth 2.0 token endpoint (RFC 6749)."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Literal

from flask import Request
from pydantic import Field

from app.api.endpoints import Call, Resource
from app.api.oauth_errors import OAuthError, OAuthErrorReply, oauth_errors
from app.api.outcomes import (
    AppTokens,
    MfaChallenge,
    SignedIn,
    SignInInput,
    TokenPair,
    app_tokens,
    signed_in,
)
from app.api.reading import body_fields, body_is_form, body_text, validate
from app.api.schemas import Error, Output, Text
from app.auth.access import PUBLIC
from app.infra.threads import require_blocking_allowed
from app.models.clients import Client
from app.services.access.permissions import permissions_in
from app.services.oauth import authorization_code, client_authentication
from app.services.oauth.authorization_code import CodeInvalid
from app.services.oauth.client_credentials import issue_client_token, require_own_refresh_token
from app.services.oauth.resources import optional_audience, require_resource_of_refresh_token
from app.services.oidc import device
from app.services.oidc.grants import CODE_PREFIX
from app.services.oidc.id_tokens import id_token_for
from app.services.oidc.token_requests import trade_code
from app.services.sessions.login import log_in
from app.services.sessions.refresh import refresh
from app.services.sessions.sign_in import Challenge, Outcome, Terms, UnauthorizedClient

from .client_auth import ClientForm, named_client, presented_client

api = Resource(__name__, "Signing in and out")


class TokenForm(ClientForm):
    grant_type: Text = "password"
    username: Text = ""
    password: str = Field("", json_schema_extra={"format": "password"})
    refresh_token: Text = ""
    code: Text = ""
    code_verifier: Text = ""
    redirect_uri: str = ""
    device_code: Text = ""
    resource: Text = Field("", description="One of `OAUTH_RESOURCES` (RFC 8707).")
    workspace_id: Text = ""
    scope: Text = Field("", description="Only these permissions, with spaces between them.")

    def permissions(self, client: Client | None) -> list[str] | None:
        return permissions_in(self.scope, client.scopes if client else ())

    def require(self, *names: str) -> None:
        if missing := [name for name in names if not getattr(self, name)]:
            raise OAuthError("invalid_request", f"This grant needs {' and '.join(missing)}")


class CodeExchange(SignInInput, ClientForm):
    code: Text
    code_verifier: Text = ""
    redirect_uri: str | None = None
    workspace_id: Text | None = Field(None, description="One of `/auth/workspaces`.")


class GrantedPair(TokenPair):
    scope: str


class GrantedToken(Output):
    access_token: str
    token_type: Literal["bearer"] = "bearer"  # noqa: S105
    expires_in: int
    scope: str


@api.post(
    "/auth/token",
    PUBLIC,
    csrf=False,
    any_origin=True,
    quick=True,
    errors=[401, 403, 404, 423, 429],
    accepts={"application/x-www-form-urlencoded": TokenForm, "application/json": CodeExchange},
    error_reply=OAuthErrorReply | Error,
)
def token(call: Call) -> GrantedPair | GrantedToken | AppTokens | SignedIn:
    """Get tokens by an OAuth 2.0 grant (a form), or for a code of single sign-on (JSON)."""
    if _is_json_exchange(call.request):
        require_blocking_allowed()
        return _json_exchange(call, validate(CodeExchange, body_fields(call.request)))
    with oauth_errors():
        form = validate(TokenForm, body_fields(call.request))
        grant = GRANTS.get(form.grant_type or "password")
        if grant is None:
            raise OAuthError("unsupported_grant_type", f"Use one of {', '.join(GRANTS)}")
        if grant is not _client_credentials:
            require_blocking_allowed()
        return grant(call, form)


def _is_json_exchange(request: Request) -> bool:
    """Some OAuth libraries send their grant as JSON, and still expect the RFC's answers."""
    with oauth_errors() if request.mimetype != "application/json" else nullcontext():
        if body_is_form(request) or not (request.is_json or body_text(request).strip()):
            return False
        return not body_fields(request).keys() & {"grant_type", "username", "password"}


def _json_exchange(call: Call, body: CodeExchange) -> SignedIn:
    body.check_origin(call)
    exchange = authorization_code.Exchange(
        body.code,
        body.code_verifier,
        body.workspace_id or None,
        body.redirect_uri or None,
        named_client(call, body),
    )
    return signed_in(
        call, authorization_code.exchange(call.rt, exchange, call.peer), cookies=body.cookies
    )


def _app_code(call: Call, form: TokenForm) -> AppTokens:
    client = client_authentication.authenticate_client(
        call.rt, presented_client(call, form), call.peer
    )
    pair, id_token = trade_code(call.rt, client, form.model_dump(), call.peer)
    return app_tokens(pair, client, id_token)


def _authorization_code(call: Call, form: TokenForm) -> GrantedPair | AppTokens:
    if form.code.startswith(CODE_PREFIX):
        return _app_code(call, form)
    form.require("code", "code_verifier")
    exchange = authorization_code.Exchange(
        form.code,
        form.code_verifier,
        form.workspace_id or None,
        form.redirect_uri or None,
        named_client(call, form),
        needs_secret=True,
    )
    try:
        return _granted(authorization_code.exchange(call.rt, exchange, call.peer))
    except CodeInvalid as refusal:
        raise OAuthError("invalid_grant", refusal.message, code=refusal.code) from None


def _password(call: Call, form: TokenForm) -> GrantedPair:
    form.require("username", "password")
    client = client_authentication.optional_client(call.rt, presented_client(call, form), call.peer)
    if client and not client.may_use_direct_grants:
        raise UnauthorizedClient
    terms = Terms(
        workspace_id=form.workspace_id or None,
        client_id=client.id if client else None,
        scopes=form.permissions(client),
        resource=optional_audience(call.rt, client, form.resource),
    )
    return _granted(log_in(call.rt, form.username, form.password, terms, call.peer))


def _refresh_token(call: Call, form: TokenForm) -> GrantedPair | AppTokens:
    form.require("refresh_token")
    if client := client_authentication.optional_client(
        call.rt, presented_client(call, form), call.peer
    ):
        require_own_refresh_token(call.rt, client, form.refresh_token)
    require_resource_of_refresh_token(call.rt, form.resource, form.refresh_token)
    workspace_id, scopes = form.workspace_id or None, form.permissions(client)
    pair = refresh(call.rt, form.refresh_token, call.peer, workspace_id, scopes, client)
    if client and pair.openid_scopes is not None:
        return app_tokens(pair, client, id_token_for(call.rt, pair, client))
    return _granted(pair)


def _client_credentials(call: Call, form: TokenForm) -> GrantedToken:
    presented = presented_client(call, form)
    issued = issue_client_token(call.rt, presented, form.scope.split(), call.peer, form.resource)
    return GrantedToken.model_validate(issued)


def _granted(outcome: Outcome) -> GrantedPair:
    if isinstance(outcome, Challenge):
        more = MfaChallenge.model_validate(outcome).model_dump(exclude={"require_mfa"})
        raise OAuthError("mfa_required", "A second factor is needed", **more)
    return GrantedPair.model_validate(outcome)


GRANTS: dict[str, Callable[[Call, TokenForm], GrantedPair | GrantedToken | AppTokens]] = {
    "password": _password,
    "refresh_token": _refresh_token,
    "client_credentials": _client_credentials,
    "authorization_code": _authorization_code,
    device.GRANT_TYPE: _app_code,
}
