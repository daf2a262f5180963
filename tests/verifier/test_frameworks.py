"""The guards for Flask, FastAPI, Django and REST framework give the same answers."""

import asyncio
import threading
from contextlib import nullcontext
from typing import Annotated

import httpx
import pytest
from django.core.asgi import get_asgi_application
from fastapi import Depends, FastAPI
from flask import Flask, g
from werkzeug import Response

from app.services.access.grants import Resource, new_grant
from app.services.base.callers import OPERATOR
from app.services.tokens.signing_keys import rotate_key
from gatepost_verify import fastapi as for_fastapi
from gatepost_verify import flask as for_flask
from gatepost_verify.testing import OfflineVerifier
from tests.support.clients import ADMIN_KEY, Client, claims_of, ok, refusal
from tests.support.oauth import OAuthClient
from tests.support.protected.django_project import angle_rule, each_django
from tests.support.protected.wire import AsgiClient, outcome


def guards(auth):
    return {
        "/me": auth.require_auth,
        "/ward": auth.require_role("clinician", "user"),
        "/write": auth.require_permission("report:write"),
        "/teams/{workspace_id:int}": auth.require_workspace(),
        "/chart/{patient_id}": auth.require_access("patient"),
        "/own/{name}": auth.require_access("patient", id_arg="name", role="owner"),
    }


class FlaskService(Client):
    def __init__(self, verifier):
        self.app = Flask(__name__)
        auth = for_flask.AuthService(verifier)
        for path, guard in guards(auth).items():
            view = auth.require_auth(guard(lambda **arguments: g.user))
            self.app.add_url_rule(angle_rule(path), path, view)

    def browser(self, address):
        return httpx.Client(transport=httpx.WSGITransport(self.app), base_url="http://service")


class FastApiService(AsgiClient):
    def __init__(self, verifier):
        super().__init__(FastAPI())
        for path, guard in guards(for_fastapi.AuthService(verifier, self.app)).items():

            async def view(user: Annotated[dict, Depends(guard)]):
                return user

            self.app.get(path)(view)


@pytest.fixture(params=[FlaskService, FastApiService, *each_django(guards)])
def framework(request):
    return request.param


@pytest.fixture
def service(framework, verifier):
    return framework(verifier)


def api_key(gate, token, **fields):
    return ok(gate.post("/api-keys", {"name": "job", **fields}, token=token), 201)


def grant(gate, token, patient, role):
    path = f"/grants/patient/{patient}/{claims_of(token)['sub']}"
    assert gate.put(path, {"role": role}, token=ADMIN_KEY).is_success
    return path


def test_refusals_are_gateposts_own_word_for_word(gate, service, verifier, caught_up):
    expired = gate.token_for("ada")
    gate.clock.advance(hours=1)
    revoked = gate.login("ada")["access_token"]
    ok(gate.post("/auth/logout", token=revoked))
    caught_up(verifier)
    codes = []

    for value in ("", "Basic abc", "Bearer nonsense", f"Bearer {expired}", f"bearer {revoked}"):
        headers = {"Authorization": value} if value else {}
        ours, theirs = service.get("/me", headers=headers), gate.get("/auth/me", headers=headers)
        assert ok(ours, 401) == ok(theirs, 401)
        assert ours.headers["WWW-Authenticate"] == theirs.headers["WWW-Authenticate"]
        codes.append(ours.json()["code"])

    assert len(set(codes)) == 5


def test_roles_and_permissions(gate, service):
    user, viewer, admin = (gate.token_for(f"a-{r}", r) for r in ("user", "viewer", "admin"))
    job = OAuthClient(gate, scopes=["report:write"]).token()

    for token in (user, admin):
        assert ok(service.get("/ward", token=token)) == claims_of(token)
    for token in (user, admin, job):
        ok(service.get("/write", token=token))
    for token in (viewer, job):
        assert ok(service.get("/ward", token=token), 403) == {
            "error": "Access denied. Required role: clinician, user",
            "code": "role_required",
        }
    assert refusal(service.get("/write", token=viewer)) == (403, "permission_required")


def test_an_api_key_is_asked_of_gatepost_once_for_each_request(gate, wire, service):
    token = gate.token_for("ada", "admin")
    whole, scoped = api_key(gate, token), api_key(gate, token, scopes=["report:write"])

    claims = ok(service.get("/ward", headers={"X-API-Key": whole["key"]}))
    assert claims == ok(gate.verify(whole["key"]))["payload"]
    assert wire.paths.count("/auth/verify") == 1
    ok(service.get("/write", token=scoped["key"]))
    assert refusal(service.get("/ward", token=scoped["key"])) == (403, "role_required")

    ok(gate.delete(f"/api-keys/{whole['id']}", token=token))
    assert refusal(service.get("/me", token=whole["key"])) == (401, "token_revoked")
    assert refusal(service.get("/me", token="gp_unknown")) == (401, "token_invalid")


def test_grants_are_asked_of_gatepost(gate, wire, service):
    ada, admin = gate.token_for("ada"), gate.token_for("root", "admin")
    grant(gate, ada, "a%20b%3F%25", "owner")
    viewing = grant(gate, ada, "7", "viewer")

    for credential in (ada, api_key(gate, ada)["key"]):
        ok(service.get("/chart/7", token=credential))
    ok(service.get("/own/a%20b%3F%25", token=ada))
    for path, token in (("/own/7", ada), ("/chart/8", ada), ("/chart/7", admin)):
        assert refusal(service.get(path, token=token)) == (403, "grant_required")

    ok(gate.delete(viewing, token=ADMIN_KEY))
    assert refusal(service.get("/chart/7", token=ada)) == (403, "grant_required")

    wire.faults["/auth/access/patient/7"] = lambda request: Response("<html>Welcome</html>")
    reply = service.get("/chart/7", token=ada)
    assert (*refusal(reply), reply.headers["Retry-After"]) == (503, "unavailable", "1")


def test_no_id_or_key_can_turn_the_question_into_another(gate, verifier):
    ada = gate.token_for("ada")
    grant(gate, ada, "7", "viewer")
    with gate.rt.db.write() as db:
        db.add(new_grant(Resource("patient", "Zoë"), claims_of(ada)["sub"], "viewer"))
    names = ["7/", "7?role=viewer#", "8/../7", "../../verify", "..", "", "7\0", "%37", "\ud800"]

    assert outcome(verifier.check_access, ada, "patient", 7) == "ok"
    assert outcome(verifier.check_access, ada, "patient", "Zoë") == "ok"
    for name in [*names, "7" * 10_000]:
        assert outcome(verifier.check_access, ada, "patient", name) == "grant_required", name
    for key in ("gp_a\r\nX-Other: b", "gp_é", "gp_" + "a" * 10_000):
        assert outcome(verifier.verify, key) == "token_invalid"


def test_verify_token_never_raises(gate, verifier):
    auth, token = for_flask.AuthService(verifier), gate.token_for("ada")

    assert auth.verify_token(f" {token}\n") == {"valid": True, "payload": claims_of(token)}
    assert auth.verify_token(None) == {
        "valid": False,
        "error": "Invalid token",
        "code": "token_invalid",
    }


@pytest.mark.parametrize(
    "slow",
    ["/oauth/revocations", "/.well-known/jwks.json", "/auth/verify", "/auth/access/patient/7"],
)
@pytest.mark.parametrize("name", ["fastapi", "django"])
def test_the_event_loop_runs_while_gatepost_is_slow(
    gate, wire, make_verifier, caught_up, slow, name
):
    """Only the loop can release Gatepost's answer, so a dependency that blocked it would fail."""
    token = gate.token_for("ada")
    grant(gate, token, "7", "viewer")
    asked, released = threading.Event(), threading.Event()
    verifier = None if slow == "/oauth/revocations" else caught_up(make_verifier(timeout=5))
    wire.faults[slow] = lambda request: asked.set() or (released.wait(30) and None)
    verifier = verifier or make_verifier(timeout=5)
    if name == "fastapi":
        app, settings = FastApiService(verifier).app, nullcontext()
    else:
        _, async_django, _ = each_django(guards)
        app, settings = get_asgi_application(), async_django(verifier).settings()
    if slow == "/auth/verify":
        token = api_key(gate, token)["key"]
    elif "jwks" in slow:
        rotate_key(gate.rt, OPERATOR, "ES256")
        token = gate.login("ada")["access_token"]

    async def call_and_release():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as client:
            headers = {"Authorization": f"Bearer {token}"}
            call = asyncio.create_task(client.get("http://service/chart/7", headers=headers))
            await asyncio.to_thread(asked.wait, 30)
            await asyncio.sleep(0.05)
            assert not call.done()
            released.set()
            return await call

    with settings:
        ok(asyncio.run(call_and_release()))


def test_fastapi_documents_the_scheme_and_refuses_without_init_app():
    with OfflineVerifier() as verifier:
        guard = Depends(for_fastapi.AuthService(verifier).require_auth)
        service = AsgiClient(FastAPI(dependencies=[guard]))
        service.app.get("/me")(lambda: None)

        assert ok(service.get("/me"), 401)["detail"]["code"] == "credentials_missing"
        operation = service.app.openapi()["paths"]["/me"]["get"]
        assert operation["security"] == [{"HTTPBearer": []}]
        assert "parameters" not in operation


def test_users_can_test_their_service_with_no_gatepost(framework):
    with OfflineVerifier() as verifier, OfflineVerifier() as another:
        service = framework(verifier)
        token = verifier.mint("ada", "clinician", permissions=["report:*"], org_id="north")
        verifier.grant("ada", "patient", 7)

        for path in ("/ward", "/write", "/chart/7"):
            assert ok(service.get(path, token=token))["org_id"] == "north"
        for path in ("/ward", "/write", "/chart/7"):
            ok(service.get(path, token=verifier.mint("bob", "guest")), 403)
        ok(service.get("/own/7", token=token), 403)
        verifier.revoke(token)
        others = [token, verifier.mint(expires_in=-1), another.mint(), verifier.mint(demo=True)]
        assert [refusal(service.get("/me", token=other))[1] for other in others] == [
            "token_revoked",
            "token_expired",
            "token_invalid",
            "token_invalid",
        ]


def test_the_minted_claims_are_those_of_a_real_token(gate):
    with OfflineVerifier() as verifier:
        minted, real = verifier.verify(verifier.mint()), claims_of(gate.token_for("ada"))

    assert {name: type(minted[name]) for name in minted} == {
        name: type(real[name]) for name in real
    }


def test_fastapis_optional_auth_refuses_only_a_bad_credential():
    with OfflineVerifier() as verifier:
        service = AsgiClient(FastAPI())
        auth = for_fastapi.AuthService(verifier, service.app)

        @service.app.get("/")
        async def view(user: Annotated[dict | None, Depends(auth.optional_auth)]):
            return user and user["sub"]

        assert ok(service.get("/")) is None
        assert ok(service.get("/", token=verifier.mint("ada"))) == "ada"
        assert refusal(service.get("/", token="nonsense")) == (401, "token_invalid")
        assert refusal(service.get("/", token="two words")) == (401, "header_malformed")


def test_a_workspace_is_judged_by_org_id_and_org_role_alone(framework):
    with OfflineVerifier() as verifier:
        service = framework(verifier)
        refused = [
            {"org_id": "7", "org_role": "viewer"},
            {"org_id": "7", "org_role": "owner"},
            {"org_id": "8", "org_role": "admin"},
            {"org_id": "7"},
            {"org_role": "admin"},
        ]

        for role in ("member", "admin"):
            ok(service.get("/teams/7", token=verifier.mint(org_id="7", org_role=role)))
        for claims in refused:
            reply = service.get("/teams/7", token=verifier.mint(role="admin", **claims))
            assert refusal(reply) == (403, "workspace_required")
        assert refusal(service.get("/teams/7")) == (401, "credentials_missing")
