"""What apps ask of Gatepost beside tokens: UserInfo, a device code, and registration."""

from flask import request
from pydantic import ConfigDict, Field

from app.api.endpoints import Call, Resource
from app.api.oauth_errors import OAuthErrorReply, oauth_errors
from app.api.reading import body_fields, body_is_form, validate
from app.api.schemas import Error, Input, Output, Text
from app.auth.access import PUBLIC, checked_by_route
from app.auth.identity import credential_in_headers
from app.infra.errors import BadRequest
from app.services.oauth import registration
from app.services.oauth.client_authentication import authenticate_client
from app.services.oidc.device import authorize_device
from app.services.oidc.id_tokens import user_info
from gatepost_verify.errors import CredentialsMissing

from .client_auth import ClientForm, presented_client

api = Resource(__name__, "For apps")

_FORM = "application/x-www-form-urlencoded"
# No cookie is read here, so there is nothing for another site to forge.
_OPEN = {"csrf": False, "any_origin": True}
_BEARER = checked_by_route("the holder of a user's access token, whatever its audience")
_AS_BEARER = {"errors": [400], "openapi": {"security": [{"bearer": []}]}, **_OPEN}


class UserInfo(Output):
    """With the claims of the token's scopes."""

    model_config = ConfigDict(extra="allow")

    sub: str


class BearerForm(Input):
    access_token: Text = ""


class DeviceRequest(ClientForm):
    scope: Text = ""
    resource: Text = ""


class DeviceAuthorization(Output):
    device_code: str
    user_code: str
    verification_uri: str
    verification_uri_complete: str
    expires_in: int
    interval: int
    qr_code: str = Field(description="`verification_uri_complete`, to print in a terminal.")


class Registered(Output):
    """With the metadata that was registered, and `client_secret` unless the client is public."""

    model_config = ConfigDict(extra="allow")

    client_id: str


@api.get("/oauth/userinfo", _BEARER, **_AS_BEARER)
def userinfo(call: Call) -> UserInfo:
    """Say who the user is (OpenID Connect Core, section 5.3)."""
    return _describe(call, "")


@api.post("/oauth/userinfo", _BEARER, accepts={_FORM: BearerForm}, **_AS_BEARER)
def userinfo_by_post(call: Call) -> UserInfo:
    """The same, with the token in the header or in the form."""
    return _describe(
        call,
        validate(
            BearerForm, body_fields(call.request) if body_is_form(call.request) else {}
        ).access_token,
    )


def _describe(call: Call, in_form: str) -> UserInfo:
    in_header = credential_in_headers(request.environ)
    if in_header and in_form not in ("", in_header):
        raise BadRequest("The header and the form hold different tokens", code="invalid_request")
    if not (token := in_header or in_form):
        raise CredentialsMissing
    return UserInfo.model_validate(user_info(call.rt, token))


@api.post(
    "/oauth/device_authorization",
    checked_by_route("a client with `device`, by its id and any secret"),
    accepts={_FORM: DeviceRequest},
    errors=[429],
    error_reply=OAuthErrorReply | Error,
    **_OPEN,
)
def device_authorization(call: Call) -> DeviceAuthorization:
    """Get a code that the user enters at `/device` (RFC 8628)."""
    with oauth_errors():
        form = validate(DeviceRequest, body_fields(call.request))
        client = authenticate_client(call.rt, presented_client(call, form), call.peer)
        issued = authorize_device(call.rt, client, form.scope, form.resource, call.peer)
    return DeviceAuthorization.model_validate(issued)


@api.post(
    "/oauth/register",
    PUBLIC,
    status=201,
    accepts={"application/json": registration.ClientMetadata},
    errors=[404, 429],
    error_reply=OAuthErrorReply | Error,
    **_OPEN,
)
def register(call: Call) -> Registered:
    """Register an unverified client (RFC 7591). Needs `OAUTH_OPEN_REGISTRATION`."""
    registration.require_open_registration(call.rt)
    with oauth_errors():
        return Registered.model_validate(
            registration.register(call.rt, body_fields(call.request), call.peer)
        )
