"""A verifier whose audience is one resource (RFC 8707), and its metadata (RFC 9728)."""

import asyncio
import subprocess
import sys

import fastapi
import flask
import httpx
import pytest
from mcp.server import MCPServer
from werkzeug import Response

from gatepost_verify import AuthError
from gatepost_verify import fastapi as for_fastapi
from gatepost_verify import flask as for_flask
from gatepost_verify.mcp import TokenVerifier
from gatepost_verify.testing import OfflineVerifier
from tests.support.clients import ADMIN_KEY, Client, ok, refusal
from tests.support.oidc import App, Browser, SelfRegisteredApp
from tests.support.programs import ROOT
from tests.support.protected import register_service
from tests.support.protected.django_project import each_django
from tests.support.protected.wire import AsgiClient, outcome

NOTES, MAIL = "https://notes.example.com/mcp", "https://mail.example.com"
METADATA = "/.well-known/oauth-protected-resource/mcp"
NAMED = f'resource_metadata="https://notes.example.com{METADATA}"'


@pytest.fixture
def gate(request, make_gate, secret):
    settings = {"oauth_resources": f"{NOTES},{MAIL}", "oauth_open_registration": True}
    return make_gate(jwt_secret_key=secret, **settings, **getattr(request, "param", {}))


@pytest.fixture
def ada(gate):
    return gate.add_user("ada")


@pytest.fixture
def browser(gate, ada):
    return Browser(gate, "ada")


@pytest.fixture
def agent(gate):
    return SelfRegisteredApp(gate)


@pytest.fixture
def tokens(agent, browser):
    return agent.tokens(browser, scope="note:read offline_access", resource=NOTES)


class FlaskClient(Client):
    def __init__(self, app):
        self.app = app

    def browser(self, address):
        return httpx.Client(transport=httpx.WSGITransport(self.app), base_url="http://service")


def empty():
    return {}


def with_flask(verifier):
    app = flask.Flask(__name__)
    auth = for_flask.AuthService(verifier, app)
    for path, guard in guards(auth).items():
        app.add_url_rule(path, path, guard(empty))
    return FlaskClient(app)


def with_fastapi(verifier):
    app = fastapi.FastAPI()
    auth = for_fastapi.AuthService(verifier, app)
    for path, guard in guards(auth).items():
        app.add_api_route(path, empty, dependencies=[fastapi.Depends(guard)])
    return AsgiClient(app)


def guards(auth):
    by_verb = {f"/{verb}": auth.require_permission(f"note:{verb}") for verb in ("read", "write")}
    return by_verb | {"/role": auth.require_role("editor")}


FRAMEWORKS = [with_flask, with_fastapi, *each_django(guards)]
each_framework = pytest.mark.parametrize("serve", FRAMEWORKS)


def challenge(reply):
    fields = reply.headers.get("WWW-Authenticate", "").removeprefix('Bearer realm="gatepost"')
    return reply.status_code, fields.removeprefix(", ")


def test_a_token_is_good_at_its_resource_alone_also_after_a_refresh(make_verifier, agent, tokens):
    verifiers = [make_verifier(audience=one) for one in (NOTES, MAIL, None)]

    for pair in (tokens, ok(agent.refresh(tokens))):
        verdicts = [outcome(one.verify, pair["access_token"]) for one in verifiers]
        assert verdicts == ["ok", "token_invalid", "token_invalid"]


def test_a_resource_takes_no_credential_that_is_good_elsewhere(gate, make_verifier, ada):
    token = gate.login("ada")["access_token"]
    key = ok(gate.post("/api-keys", {"name": "export"}, token=token), 201)["key"]
    verifier = make_verifier(audience=NOTES)

    for credential in (token, key):
        assert outcome(verifier.verify, credential) == "token_invalid"
        assert outcome(verifier.check_access, credential, "note", 1) == "token_invalid"


@pytest.mark.parametrize("gate", [{"jwt_audience": "https://api.example.com"}], indirect=True)
def test_an_ordinary_audience_that_is_a_url_still_takes_api_keys(gate, make_verifier):
    token = gate.token_for("ada")
    key = ok(gate.post("/api-keys", {"name": "export"}, token=token), 201)["key"]

    assert outcome(make_verifier(audience="https://api.example.com").verify, key) == "ok"


def test_a_token_for_a_resource_has_no_grants(make_verifier, tokens):
    check = make_verifier(audience=NOTES).check_access

    assert outcome(check, tokens["access_token"], "note", 1) == "grant_required"


@pytest.mark.parametrize("ending", ["disconnect", "logout-all", "disable"])
def test_an_agent_is_stopped_with_no_call_for_each_request(
    gate, wire, make_verifier, caught_up, ada, browser, agent, tokens, ending
):
    verifier = caught_up(make_verifier(audience=NOTES))
    check = TokenVerifier(verifier).verify_token
    # With the follower held still, any call but the one under way would be a request's.
    with verifier._follower.in_round:
        wire.paths.clear()
        assert {asyncio.run(check(tokens["access_token"])).subject for _ in range(20)} == {ada.id}
        assert wire.paths in ([], ["/oauth/revocations"])

    if ending == "disconnect":
        browser.post(f"/account/apps/{agent.id}/disconnect")
    elif ending == "logout-all":
        ok(gate.post("/auth/logout-all", token=gate.login("ada")["access_token"]))
    else:
        ok(gate.patch(f"/admin/users/{ada.id}", {"is_active": False}, token=ADMIN_KEY))

    assert outcome(caught_up(verifier).verify, tokens["access_token"]) == "token_revoked"
    assert asyncio.run(check(tokens["access_token"])) is None
    assert set(wire.paths) == {"/oauth/revocations"}
    assert agent.refresh(tokens).status_code == 400


def test_an_id_token_is_no_access_token_whatever_the_audience(gate, make_verifier, browser):
    app = App(gate, full_access=True)
    pair = app.tokens(browser, scope="openid profile email groups")

    assert outcome(make_verifier().verify, pair["access_token"]) == "ok"
    for audience in (None, NOTES, app.id):
        verifier = make_verifier(audience=audience)
        assert outcome(verifier.verify, pair["id_token"]) == "token_invalid"


@each_framework
@pytest.mark.parametrize("gate", [{"jwt_issuer": "urn:ours"}], indirect=True)
def test_the_metadata_names_gateposts_public_url(gate, make_verifier, serve):
    service = serve(make_verifier(audience=NOTES, scopes_supported=["note:read"]))

    assert ok(service.get(METADATA)) == {
        "resource": NOTES,
        "authorization_servers": [gate.settings.base_url],
        "bearer_methods_supported": ["header"],
        "scopes_supported": ["note:read"],
    }
    for method in ("GET", "OPTIONS"):
        assert service.request(method, METADATA).headers["Access-Control-Allow-Origin"] == "*"


@each_framework
def test_each_refusal_names_the_metadata(make_verifier, tokens, serve):
    service, token = serve(make_verifier(audience=NOTES)), tokens["access_token"]
    lacking = 'error="insufficient_scope"'

    assert challenge(service.get("/read", token=token)) == (200, "")
    assert challenge(service.get("/read")) == (401, NAMED)
    assert challenge(service.get("/read", token="x")) == (401, f'error="invalid_token", {NAMED}')
    assert challenge(service.get("/role", token=token)) == (403, f"{lacking}, {NAMED}")
    reply = service.get("/write", token=token)
    assert challenge(reply) == (403, f'{lacking}, scope="note:write", {NAMED}')


@each_framework
def test_without_a_resource_there_is_no_metadata(serve):
    with OfflineVerifier() as verifier:
        service = serve(verifier)

        assert service.get(METADATA).status_code == 404
        assert challenge(service.get("/read")) == (401, "")
        assert "WWW-Authenticate" not in service.get("/read", token=verifier.mint()).headers


@pytest.mark.parametrize("path, expected", [("", ""), ("/", ""), ("/a/b/", "/a/b/")])
def test_the_well_known_name_goes_between_host_and_path(path, expected):
    with OfflineVerifier(audience=MAIL + path) as verifier, pytest.raises(AuthError) as refused:
        verifier.verify("x")

    url = f"{MAIL}/.well-known/oauth-protected-resource{expected}"
    assert refused.value.headers()["WWW-Authenticate"].endswith(f'resource_metadata="{url}"')


def test_flask_reads_the_resource_from_its_settings(gate, wire):
    app = flask.Flask(__name__)
    settings = {"url": wire.url, "audience": NOTES, "scopes_supported": "note:read note:write"}
    settings |= register_service(gate)
    app.config.update({f"GATEPOST_{name.upper()}": one for name, one in settings.items()})
    for_flask.AuthService(app)

    with for_flask.AuthService(app).verifier:
        metadata = ok(FlaskClient(app).get(METADATA))
    assert metadata["scopes_supported"] == ["note:read", "note:write"]


def test_an_outage_is_never_a_401(wire, make_verifier, tokens):
    wire.faults["/.well-known/oauth-authorization-server"] = lambda _: Response(status=502)
    verifier = make_verifier(audience=NOTES)
    for_mcp = TokenVerifier(verifier)

    for serve in FRAMEWORKS:
        assert refusal(serve(verifier).get(METADATA)) == (503, "unavailable")
    assert outcome(asyncio.run, for_mcp.verify_token(tokens["access_token"])) == "unavailable"
    with pytest.raises(RuntimeError, match="status 502"):
        for_mcp.auth_settings()
    assert str(for_mcp.auth_settings(MAIL).issuer_url) == MAIL


def test_mcp_demands_its_scopes_and_is_told_what_a_wildcard_covers():
    with OfflineVerifier(audience=NOTES) as verifier:
        tokens = TokenVerifier(verifier, ["note:read"])
        server = MCPServer(token_verifier=tokens, auth=tokens.auth_settings())
        narrow, wide = (verifier.mint(permissions=[one]) for one in ("mail:read", "note:*"))

        status, fields = challenge(
            AsgiClient(server.streamable_http_app()).post("/mcp", token=narrow)
        )
        assert asyncio.run(tokens.verify_token(wide)).scopes == ["note:*", "note:read"]

    assert status == 403
    assert all(one in fields for one in ("insufficient_scope", 'scope="note:read"', NAMED))


def test_what_needs_a_resource_says_so(make_verifier):
    with pytest.raises(ValueError, match="audience"):
        TokenVerifier(make_verifier())
    with pytest.raises(ValueError, match="audience"):
        make_verifier(scopes_supported=["note:read"])


def test_nothing_else_imports_mcp():
    code = "import sys, gatepost_verify.flask, gatepost_verify.testing; exit('mcp' in sys.modules)"

    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
