"""Reading a client's id and secret from a request (RFC 6749, section 2.3.1)."""

from urllib.parse import unquote_plus

from pydantic import Field
from werkzeug.datastructures import Authorization

from app.api.endpoints import Call
from app.api.schemas import Input, Text
from app.infra.errors import BadRequest
from app.models.clients import Client
from app.services.oauth.client_authentication import Presented, authenticate_client
from app.services.sessions.sign_in import InvalidClient


class ClientForm(Input):
    client_id: Text = Field("", description="Or send it and the secret by HTTP Basic.")
    client_secret: Text = Field("", json_schema_extra={"format": "password"})


def presented_client(call: Call, form: ClientForm | None = None) -> Presented:
    in_form = Presented(form.client_id, form.client_secret) if form else Presented()
    header = call.environ.get("HTTP_AUTHORIZATION", "")
    if header.partition(" ")[0].lower() != "basic":
        return in_form
    in_header = _basic(header)
    if in_form.client_id not in ("", in_header.client_id) or (
        in_form.secret not in ("", in_header.secret)
    ):
        raise BadRequest("HTTP Basic and the form name different client credentials")
    return in_header


def _basic(header: str) -> Presented:
    # The RFC form-encodes both parts and curl does not. Ours hold no % or +, so one reading fits.
    if basic := Authorization.from_header(header):
        client_id = unquote_plus(basic.parameters.get("username") or "")
        secret = unquote_plus(basic.parameters.get("password") or "")
        if "\0" not in client_id:
            return Presented(client_id.strip(), secret.strip())
    raise InvalidClient("The Basic credentials cannot be read")


def named_client(call: Call, form: ClientForm) -> Client | None:
    """Authenticated, if the request names one."""
    presented = presented_client(call, form)
    if not (presented.client_id or presented.secret):
        return None
    return authenticate_client(call.rt, presented, call.peer)
