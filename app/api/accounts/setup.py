from typing import Annotated, Any

from flask import request
from pydantic import BeforeValidator, ConfigDict, Field

from app.api.endpoints import Call, Resource
from app.api.outcomes import SignedIn, SignInInput, signed_in
from app.api.reading import body_fields, validate
from app.api.schemas import DisplayName, Input, Output, Text
from app.auth.access import PUBLIC
from app.auth.csrf import require_our_origin
from app.auth.peers import is_local_development
from app.services.access.grants import clean_resource
from app.services.accounts.setup import AlreadySetUp, FirstRun, complete_setup, needs_setup
from app.services.sessions.sign_in import Terms

api = Resource(__name__, "Setup")


class SetupStatus(Output):
    needs_setup: bool


class FirstWorkspace(Input):
    name: Text
    slug: Text | None = None


class FirstResource(Input):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    type: Text
    id: Text
    display_name: Text | None = None


def _named(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


class Setup(SignInInput):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"username": "admin", "password": "", "workspace": "Main"}]}
    )

    username: Text
    password: str
    email: Text | None = None
    display_name: DisplayName = None
    workspace: Annotated[
        FirstWorkspace | None,
        BeforeValidator(_named, json_schema_input_type=str | FirstWorkspace | None),
    ] = None
    resource: FirstResource | None = None
    setup_token: Text | None = Field(None, description="Printed in the log at start.")


@api.get("/setup/status", PUBLIC)
def status(call: Call) -> SetupStatus:
    """Tell whether the first admin is still to be created."""
    return SetupStatus(needs_setup=needs_setup(call.rt))


@api.post(
    "/setup/complete",
    PUBLIC,
    status=201,
    csrf=False,
    errors=[401, 403, 409, 429],
    accepts={"application/json": Setup},
)
def complete(call: Call) -> SignedIn:
    """Create the first admin and workspace.

    Works once. It needs `setup_token`, unless called in development from this machine.
    """
    require_our_origin(call.rt.settings, request)
    # Before the body, so that nobody corrects a form which can no longer work.
    if not needs_setup(call.rt):
        raise AlreadySetUp
    body = validate(Setup, body_fields(call.request))
    form = FirstRun(
        username=body.username,
        password=body.password,
        email=body.email,
        display_name=body.display_name,
        workspace_name=body.workspace.name if body.workspace else None,
        workspace_slug=body.workspace.slug if body.workspace else None,
        resource=clean_resource(**body.resource.model_dump()) if body.resource else None,
        setup_token=body.setup_token,
    )
    is_local = is_local_development(call.rt.settings, request.environ)
    outcome = complete_setup(call.rt, form, call.peer, is_local=is_local, terms=Terms())
    return signed_in(call, outcome, cookies=body.cookies)
