from dataclasses import replace
from typing import Annotated, Literal

from flask import request
from pydantic import ConfigDict, Field

from app.api.endpoints import Call, Resource
from app.api.oauth.client_auth import ClientForm, named_client
from app.api.outcomes import (
    AppTokens,
    Renewed,
    RequestedScope,
    SignedIn,
    SignInInput,
    TokenPair,
    app_tokens,
    permissions_named,
    renewed,
    signed_in,
)
from app.api.reading import body_fields, validate
from app.api.schemas import Text
from app.auth.access import PUBLIC, checked_by_route
from app.auth.cookie_choice import chosen_cookie
from app.auth.identity import REFRESH_COOKIE
from app.infra.errors import Invalid
from app.infra.threads import require_blocking_allowed
from app.services.sessions.login import log_in
from app.services.sessions.minting import DEMO_USER, demo_login
from app.services.sessions.pairs import Pair
from app.services.sessions.refresh import is_bound_to_client, refresh
from app.services.sessions.sign_in import Terms
from gatepost_verify.errors import CredentialsMissing

api = Resource(__name__, "Signing in and out")


class Login(SignInInput):
    model_config = ConfigDict(json_schema_extra={"examples": [{"login": "admin", "password": ""}]})

    login: Text | None = Field(None, description="A username or an email address.")
    username: Text | None = Field(None, description="The same as `login`.")
    email: Text | None = Field(None, description="The same as `login`.")
    password: str | None = None
    workspace_id: Text | None = None
    scope: RequestedScope = None
    user_id: Annotated[str, Field(coerce_numbers_to_str=True)] | None = Field(
        None, description="Demo mode only."
    )
    role: Text | None = Field(None, description="Demo mode only.")

    @property
    def terms(self) -> Terms:
        return Terms(workspace_id=self.workspace_id or None, scopes=permissions_named(self.scope))


class DemoPair(TokenPair):
    message: str = "Signed in to the demo"
    token: str
    user_id: str
    role: str
    permissions: dict[str, bool]
    demo_mode: Literal[True] = True
    instructions: str = "Send the token as `Authorization: Bearer <token>`, say to /demo/protected"
    demo_note: str = "Anyone can sign in as anyone here. Keep real data out of a demo"


class Refresh(SignInInput):
    refresh_token: Text | None = Field(None, description="Leave it out to use the cookie.")
    workspace_id: Text | None = Field(None, description="Switch the session to this workspace.")
    scope: RequestedScope = None


@api.post("/auth/login", PUBLIC, csrf=False, errors=[401, 403, 409, 423, 429])
def login(call: Call, body: Login) -> DemoPair | SignedIn:
    """Sign in with a password.

    In demo mode, `{"user_id": "demo_user", "role": "clinician"}` signs in with none.
    """
    body.check_origin(call)
    name = body.login or body.username or body.email
    wants_demo = body.user_id is not None or body.role or call.rt.settings.demo_mode
    if body.password is None and not name and wants_demo:
        return _demo_login(call, body)
    if not name or body.password is None:
        given = {"login": name or None, "password": body.password}
        raise Invalid({field: "Field required" for field, value in given.items() if value is None})
    outcome = log_in(call.rt, name, body.password, body.terms, call.peer)
    return signed_in(call, outcome, cookies=body.cookies)


def _demo_login(call: Call, body: Login) -> DemoPair | SignedIn:
    terms = replace(body.terms, role=(body.role or "").lower() or None)
    user_id = (body.user_id or "").strip() or DEMO_USER
    outcome = demo_login(call.rt, user_id, terms, call.peer)
    reply = signed_in(call, outcome, cookies=body.cookies)
    if not isinstance(outcome, Pair):
        return reply
    return DemoPair(
        **dict(reply),
        token=outcome.access_token,
        user_id=outcome.user.id,
        role=outcome.user.role,
        permissions=dict.fromkeys(outcome.scope.split(), True),
    )


@api.post(
    "/auth/refresh", checked_by_route("the holder of a refresh token"), quick=True, errors=[429]
)
def rotate(call: Call, body: Refresh) -> Renewed | AppTokens:
    """Trade a refresh token for a new pair.

    Each refresh token works once. Using one again ends its session, unless the second use
    follows within seconds, as from another browser tab. A token from the code flow or the device
    grant also needs its `client_id`, and the `client_secret` if there is one.
    """
    if body.cookies or not body.refresh_token:
        require_blocking_allowed()
    body.check_origin(call)
    token = body.refresh_token or chosen_cookie(call.rt, request.environ, REFRESH_COOKIE)
    if not token:
        raise CredentialsMissing("Send refresh_token, or the refresh cookie")
    client = None
    if is_bound_to_client(call.rt, token) or call.rt.settings.is_strict:
        client = named_client(call, validate(ClientForm, body_fields(call.request)))
    workspace_id, scopes = body.workspace_id or None, permissions_named(body.scope)
    pair = refresh(call.rt, token, call.peer, workspace_id, scopes, client)
    if client and pair.openid_scopes is not None and not client.has_full_access:
        return app_tokens(pair, client, None)
    return renewed(call, pair, by_cookie=not body.refresh_token, cookies=body.cookies)
