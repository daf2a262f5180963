"""The classes for REST framework, among its own. test_frameworks.py has the verdicts."""

from types import SimpleNamespace

import pytest
from django.db import connection
from django.http import Http404
from rest_framework.authentication import BaseAuthentication, SessionAuthentication
from rest_framework.permissions import AllowAny, BasePermission, IsAdminUser, IsAuthenticated
from rest_framework.response import Response
from rest_framework.throttling import UserRateThrottle
from werkzeug import Response as Reply

from gatepost_verify.django import (
    GatepostAuthentication,
    RequireAccess,
    RequireAuth,
    RequireMfa,
    RequirePermission,
    RequireRole,
)
from gatepost_verify.testing import OfflineVerifier
from tests.support.clients import ok, refusal
from tests.support.protected.django_project import DjangoProject, rest_view

EDITOR, WRITER = RequireRole("editor"), RequirePermission("note:write")
STAFF = {"Authorization": "Token staff"}


class StaffToken(BaseAuthentication):
    def authenticate(self, request):
        if request.headers.get("Authorization") == "Token staff" or "staff" in request.GET:
            # Shaped like claims, which must not be taken for Gatepost's.
            return SimpleNamespace(is_staff=True, is_authenticated=True), {"role": "admin"}


class Closed(BasePermission):
    message = "Closed today"

    def has_permission(self, request, view):
        return False


@pytest.fixture
def offline():
    with OfflineVerifier() as verifier:
        yield verifier


def serve(verifier, *permissions, **attributes):
    return DjangoProject(verifier, {"<note_id>": rest_view(*permissions, **attributes)})


def fetch_an_object(self, request, note_id):
    self.check_object_permissions(request, note_id)
    return Response({})


@pytest.mark.parametrize("attributes", [{}, {"get": fetch_an_object}], ids=["list", "object"])
@pytest.mark.parametrize(
    "permission, statuses",
    [
        (EDITOR | WRITER, [200, 200, 200, 403, 401]),
        (EDITOR & WRITER, [200, 403, 403, 403, 401]),
        (RequireAuth & ~EDITOR, [403, 403, 200, 200, 401]),
        (~EDITOR, [403, 403, 200, 200, 200]),
        (IsAdminUser | Closed | EDITOR | WRITER, [200, 200, 200, 403, 401]),
        (RequireMfa | EDITOR, [200, 200, 403, 403, 401]),
        (EDITOR | RequireMfa(), [200, 200, 401, 401, 401]),
        (AllowAny, [200] * 5),
    ],
)
def test_permissions_compose(offline, permission, statuses, attributes):
    site = serve(offline, permission, **attributes)
    tokens = [
        offline.mint(role="editor", permissions=["note:write"]),
        offline.mint(role="editor"),
        offline.mint(permissions=["note:write"]),
        offline.mint(),
        None,
    ]

    assert [site.get("/1", token=token).status_code for token in tokens] == statuses
    assert refusal(site.get("/1", token="nonsense")) == (401, "token_invalid")


def test_a_refusal_is_explained_by_the_entry_that_refused(offline):
    token = offline.mint(role="editor")

    closed = serve(offline, RequireMfa | EDITOR, Closed).get("/1", token=token)
    composed = serve(offline, EDITOR & (Closed | WRITER)).get("/1", token=token)

    assert ok(closed, 403) == {"detail": "Closed today"}
    assert refusal(composed) == (403, "permission_required")


def test_a_view_that_hides_itself_still_does(offline):
    def hide(self, request, message=None, code=None):
        raise Http404

    ok(serve(offline, EDITOR, permission_denied=hide).get("/1", token=offline.mint()), 404)


def test_a_grant_is_asked_once_and_an_outage_is_never_negated(gate, wire, verifier):
    token, question = gate.token_for("ada"), "/auth/access/note/1"

    assert serve(verifier, RequireAccess("note")).get("/1", token=token).status_code == 403
    assert wire.paths.count(question) == 1
    negated = serve(verifier, ~RequireAccess("note"))
    ok(negated.get("/1", token=token))

    wire.faults[question] = lambda request: Reply(status=503)
    reply = negated.get("/1", token=token)
    assert (*refusal(reply), reply.headers["Retry-After"]) == (503, "unavailable", "1")


def test_is_authenticated_and_throttles_know_the_caller(offline):
    twice = type("Twice", (UserRateThrottle,), {"rate": "2/day"})
    site = serve(offline, IsAuthenticated, throttle_classes=[twice])

    replies = [site.post("/1", token=offline.mint(name)) for name in ("ada", "ada", "ada", "bob")]

    assert [reply.status_code for reply in replies] == [200, 200, 429, 200]
    assert site.get("/1").headers["WWW-Authenticate"] == 'Bearer realm="gatepost"'
    ok(serve(offline, IsAdminUser).get("/1", token=offline.mint(role="admin")), 403)


@pytest.mark.parametrize("order", [1, -1])
def test_other_authentication_classes_work_beside_it(offline, order):
    classes = [GatepostAuthentication, StaffToken, SessionAuthentication][::order]
    either = serve(offline, IsAdminUser | EDITOR, authentication_classes=classes)
    ours = serve(offline, EDITOR, authentication_classes=classes)

    ok(either.get("/1", headers=STAFF))
    ok(either.post("/1", token=offline.mint(role="editor")))
    ok(ours.get("/1", headers=STAFF), 401)
    for token, code in ((None, "credentials_missing"), ("nonsense", "token_invalid")):
        reply = ours.get("/1", token=token)
        assert refusal(reply) == (401, code)
        assert reply.headers["WWW-Authenticate"].startswith("Bearer ")


def test_a_token_lends_no_rights_to_the_user_of_another_class(offline):
    site = serve(offline, EDITOR, authentication_classes=[StaffToken, GatepostAuthentication])

    ok(site.get("/1?staff", token=offline.mint(role="editor")), 401)


def test_a_project_may_use_its_own_users(offline):
    class Local(GatepostAuthentication):
        def get_user(self, claims):
            return SimpleNamespace(is_staff=claims["sub"] == "ada")

    site = serve(offline, IsAdminUser & EDITOR, authentication_classes=[Local])

    ok(site.get("/1", token=offline.mint("ada", "editor")))
    ok(site.get("/1", token=offline.mint("bob", "editor")), 403)


def test_a_slip_fails_closed(offline, caplog):
    token = offline.mint(role="admin")
    slips = {
        "Name at least one role": serve(offline, RequireRole),
        "has no <patient_id>": serve(offline, ~RequireAccess("patient")),
        "Add GatepostAuthentication": serve(offline, ~EDITOR, authentication_classes=[]),
    }

    for explanation, site in slips.items():
        assert site.get("/1", token=token).status_code == 500
        assert explanation in caplog.text


def test_the_browsable_api_renders_a_refusal(offline):
    reply = serve(offline, EDITOR).get("/1", token=offline.mint(), headers={"Accept": "text/html"})

    assert reply.status_code == 403
    assert "role_required" in reply.text


def test_a_refusal_rolls_an_atomic_request_back(offline, monkeypatch):
    def write_then_check(self, request, note_id):
        connection.cursor().execute("INSERT INTO notes VALUES (%s)", [note_id])
        self.permission_classes = [EDITOR]
        self.check_permissions(request)
        return Response({})

    monkeypatch.setitem(connection.settings_dict, "ATOMIC_REQUESTS", True)
    connection.cursor().execute("CREATE TABLE notes (id)")
    site = serve(offline, RequireAuth, post=write_then_check)

    ok(site.post("/kept", token=offline.mint(role="editor")))
    ok(site.post("/undone", token=offline.mint()), 403)

    assert connection.cursor().execute("SELECT id FROM notes").fetchall() == [("kept",)]
