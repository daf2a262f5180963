from typing import Any

from pydantic import ConfigDict, Field

from app.api.endpoints import Call, Resource
from app.api.schemas import ExactInput, MetadataPatch, Output, Text
from app.auth.access import ANY_CALLER, IN_PERSON
from app.services.accounts.profile import read_profile, update_profile

api = Resource(__name__, "Profile")


class OwnWorkspace(Output):
    id: str
    name: str
    slug: str
    role: str


class OwnGrant(Output):
    type: str = Field(validation_alias="resource_type")
    id: str = Field(validation_alias="resource_id")
    display_name: str | None
    role: str


class Profile(Output):
    id: str
    username: str
    email: str | None
    email_verified: bool
    display_name: str | None
    language: str
    role: str | None
    permissions: list[str]
    mfa_enabled: bool
    mfa_methods: list[str]
    workspaces: list[OwnWorkspace]
    grants: list[OwnGrant]
    app_metadata: dict[str, Any]
    user_metadata: dict[str, Any]


class ProfileChange(ExactInput):
    model_config = ConfigDict(json_schema_extra={"examples": [{"language": "en"}]})

    display_name: Text | None = None
    full_name: Text | None = Field(None, description="The same as `display_name`.")
    username: Text = ""
    language: Text = "en"
    user_metadata: MetadataPatch = None


@api.get("/auth/me", ANY_CALLER, quick=True)
def me(call: Call) -> Profile:
    """Show who this credential belongs to."""
    return Profile.model_validate(read_profile(call.rt, call.caller))


@api.patch("/auth/me", IN_PERSON, errors=[409])
def change(call: Call, body: ProfileChange) -> Profile:
    """Change your own name, language or `user_metadata`."""
    changes = body.model_dump(exclude_unset=True)
    if "full_name" in changes:
        changes.setdefault("display_name", changes.pop("full_name"))
    return Profile.model_validate(update_profile(call.rt, call.caller, changes))
