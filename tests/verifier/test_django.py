"""What is Django's own in its decorators and settings. test_frameworks.py has the verdicts."""

import subprocess
import sys

import pytest
from django.core.exceptions import ImproperlyConfigured
from django.http import JsonResponse
from django.test import override_settings
from django.utils.decorators import method_decorator
from django.views import View
from django.views.decorators.cache import cache_page

from gatepost_verify import django as auth
from gatepost_verify.testing import OfflineVerifier
from tests.support.clients import at_once, ok, refusal
from tests.support.programs import ROOT
from tests.support.protected.django_project import (
    AsgiDjangoProject,
    DjangoProject,
    show_claims,
    show_claims_async,
)
from tests.support.protected.wire import outcome

EDITORS = auth.require_role("editor")
PREFLIGHT = {"Origin": "https://app.example.com", "Access-Control-Request-Method": "POST"}
each_kind = pytest.mark.parametrize(
    "project, view", [(DjangoProject, show_claims), (AsgiDjangoProject, show_claims_async)]
)


@pytest.fixture
def verifier():
    with OfflineVerifier() as verifier:
        yield verifier


def view_class(view):
    def plain(self, request):
        return view(request)

    async def awaiting(self, request):
        return await view(request)

    method = plain if view is show_claims else awaiting
    return type("Page", (View,), {"get": method, "post": method})


def replacing(cls, name, guard):
    return type("Guarded", (cls,), {name: guard(getattr(cls, name))})


@each_kind
@pytest.mark.parametrize(
    "guarded, post_status",
    [
        (EDITORS, 200),
        (lambda cls: type("Child", (EDITORS(cls),), {"dispatch": View.dispatch}), 200),
        (method_decorator(EDITORS, name="dispatch"), 200),
        (method_decorator([auth.require_auth, EDITORS], name="dispatch"), 200),
        (lambda cls: replacing(cls, "dispatch", EDITORS), 200),
        (lambda cls: replacing(cls, "get", EDITORS), 403),
        (method_decorator(EDITORS, name="get"), 403),
    ],
    ids=["class", "subclass", "dispatch", "a list", "bare dispatch", "bare get", "get"],
)
def test_a_class_is_guarded_in_each_way(verifier, project, view, guarded, post_status):
    csrf = ["django.middleware.csrf.CsrfViewMiddleware"]
    site = project(verifier, {"": guarded(view_class(view)).as_view()}, MIDDLEWARE=csrf)
    editor = verifier.mint("ada", "editor")

    assert ok(site.get("/", token=editor))["sub"] == "ada"
    assert refusal(site.get("/", token=verifier.mint())) == (403, "role_required")
    assert refusal(site.get("/")) == (401, "credentials_missing")
    assert site.post("/", token=editor).status_code == post_status


def test_a_class_with_two_guarded_bases_has_both_guards(verifier):
    writers = auth.require_permission("note:write")
    both = type("Both", (EDITORS(view_class(show_claims)), writers(view_class(show_claims))), {})
    site = DjangoProject(verifier, {"": both.as_view()})

    ok(site.get("/", token=verifier.mint(role="editor", permissions=["note:write"])))
    ok(site.get("/", token=verifier.mint(role="editor")), 403)
    ok(site.get("/", token=verifier.mint(permissions=["note:write"])), 403)


@each_kind
def test_only_guarded_views_are_exempt_from_csrf_and_login(verifier, project, view):
    site, token = project(verifier, {"in": auth.require_auth(view), "out": view}), verifier.mint()

    ok(site.post("/in", token=token))
    assert refusal(site.post("/in")) == (401, "credentials_missing")
    assert site.post("/out", token=token).status_code == 403
    assert site.get("/out", token=token).status_code == 302


@each_kind
def test_optional_auth_refuses_only_a_bad_credential(verifier, project, view):
    site = project(verifier, {"": auth.optional_auth(view)})

    assert ok(site.post("/")) is None
    assert ok(site.get("/", token=verifier.mint("ada")))["sub"] == "ada"
    assert refusal(site.get("/", token="nonsense")) == (401, "token_invalid")
    assert refusal(site.get("/", token="two words")) == (401, "header_malformed")


def test_a_view_without_csrf_never_sees_the_user_of_a_cookie(verifier):
    @auth.optional_auth
    async def whoami(request):
        users = request.user, await request.auser()
        return JsonResponse({"seen": [[str(one), one.is_staff] for one in users]})

    async def view(request):
        request.user = "the user of a session"
        return await whoami(request)

    site = AsgiDjangoProject(verifier, {"": view}, MIDDLEWARE=[])

    assert ok(site.post("/"))["seen"] == [["AnonymousUser", False]] * 2
    assert ok(site.post("/", token=verifier.mint("ada", "admin")))["seen"] == [["ada", False]] * 2


@each_kind
def test_a_preflight_is_answered_without_the_view(verifier, project, view):
    site = project(verifier, {"": EDITORS(view)})

    reply = site.request("OPTIONS", "/", headers=PREFLIGHT)

    assert (reply.status_code, reply.content) == (200, b"")
    assert site.request("OPTIONS", "/").status_code == 401
    assert site.get("/", headers=PREFLIGHT).status_code == 401


def test_a_cache_gives_nobody_the_reply_of_another(verifier):
    site = DjangoProject(verifier, {"cached": cache_page(60)(auth.require_auth(show_claims))})

    for name in ("ada", "bob"):
        assert ok(site.get("/cached", headers={"X-API-Key": verifier.mint(name)}))["sub"] == name
        assert ok(site.get("/cached", token=verifier.mint(name)))["sub"] == name
    ok(site.get("/cached"), 401)


def test_a_slip_in_a_demand_fails_closed(verifier):
    uncalled = [auth.require_role, auth.require_permission, auth.require_workspace]
    for guard in (*uncalled, auth.require_access):
        with pytest.raises(TypeError):
            guard(show_claims)
    for target in ("editor", dict):
        with pytest.raises(TypeError, match="A guard takes"):
            auth.require_auth(target)
    with pytest.raises(ValueError, match="owner"):
        auth.require_access("patient", role="onwer")

    verifier.grant("ada", "patient", 7)
    site = DjangoProject(verifier, {"<pk>": auth.require_access("patient")(show_claims)})
    assert site.get("/7", token=verifier.mint("ada")).status_code == 500


def test_threads_share_one_verifier_until_a_setting_changes(gate, settings, monkeypatch):
    monkeypatch.setenv("GATEPOST_SECRET", settings.pop("GATEPOST_SECRET"))
    monkeypatch.setenv("GATEPOST_CLIENT_ID", "the-setting-comes-first")
    token = gate.token_for("ada")

    with override_settings(**settings):
        (first,) = set(at_once(8, lambda _: auth.get_verifier()))
        with first:
            assert first.verify(token)["type"] == "access"
        with override_settings(GATEPOST_AUDIENCE="another"), auth.get_verifier() as second:
            assert outcome(second.verify, token) == "token_invalid"


def test_scopes_may_be_a_list(settings):
    resource = {"GATEPOST_AUDIENCE": "https://notes.example.com"}
    resource["GATEPOST_SCOPES_SUPPORTED"] = ["note:read", "note:write"]

    with override_settings(**settings, **resource), auth.get_verifier() as verifier:
        assert verifier.resource_metadata()["scopes_supported"] == ["note:read", "note:write"]


def test_a_verifier_may_be_named_by_its_dotted_path(verifier, monkeypatch):
    monkeypatch.setattr("gatepost_verify.testing.ours", verifier, raising=False)

    with override_settings(GATEPOST_VERIFIER="gatepost_verify.testing.ours"):
        assert auth.get_verifier() is verifier


def test_a_bad_setting_is_named_on_a_debug_page_that_shows_no_secret(gate, settings):
    token = gate.token_for("ada")
    secrets = [token, settings["GATEPOST_SECRET"], settings["GATEPOST_CLIENT_SECRET"]]
    slips = [
        ("GATEPOST_URL", "nonsense"),
        ("GATEPOST_CLIENT_ID", ""),
        ("GATEPOST_ALLOW_DEMO", "flase"),
        ("GATEPOST_AUDIENSE", "https://notes.example.com"),
        ("GATEPOST", {"URL": "https://auth.example.com"}),
        ("GATEPOST_VERIFIER", "no.such.module"),
        ("GATEPOST_VERIFIER", OfflineVerifier),
    ]

    for name, value in slips:
        views = {"": auth.require_auth(show_claims)}
        site = DjangoProject(None, views, DEBUG=True, **settings | {name: value})
        with site.settings(), pytest.raises(ImproperlyConfigured, match=rf"^(Set )?{name}\b"):
            auth.get_verifier()
        page = site.get("/", token=token, headers={"Accept": "text/html"})
        assert page.status_code == 500
        assert "Local vars" in page.text
        assert [secret for secret in secrets if secret in page.text] == []


def test_the_decorators_need_no_rest_framework_and_no_settings():
    code = """
import sys
sys.modules["rest_framework"] = None
from gatepost_verify.django import *
import gatepost_verify.django.urls
print(require_role("editor")(lambda request: None).csrf_exempt)
from gatepost_verify.django import RequireRole
"""
    result = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)

    assert result.stdout == "True\n"
    assert "No module named 'rest_framework" in result.stderr
