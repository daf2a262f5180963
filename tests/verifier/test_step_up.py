import json
import time
from typing import Annotated

import pytest
from fastapi import Depends, FastAPI
from fastapi.testclient import TestClient
from flask import Flask

from gatepost_verify import django as for_django
from gatepost_verify import fastapi as for_fastapi
from gatepost_verify import flask as for_flask
from gatepost_verify.testing import OfflineVerifier
from tests.support.protected.django_project import each_django


def with_flask(verifier):
    app, auth = Flask(__name__), for_flask.AuthService(verifier)
    app.add_url_rule("/mfa", "mfa", auth.require_mfa(max_age=300)(lambda: "ok"))
    app.add_url_rule("/recent", "recent", auth.require_recent(max_age=300)(lambda: "ok"))
    return app.test_client()


def with_fastapi(verifier):
    app = FastAPI()
    auth = for_fastapi.AuthService(verifier, app)

    @app.get("/mfa")
    def mfa(user: Annotated[dict, Depends(auth.require_mfa(max_age=300))]): ...

    @app.get("/recent")
    def recent(user: Annotated[dict, Depends(auth.require_recent(max_age=300))]): ...

    return TestClient(app)


def guards(auth):
    return {"/mfa": auth.require_mfa(max_age=300), "/recent": auth.require_recent(max_age=300)}


@pytest.mark.parametrize("serve", [with_flask, with_fastapi, *each_django(guards)])
def test_each_adapter_demands_strength_and_age(serve):
    verifier, now = OfflineVerifier(), int(time.time())
    client = serve(verifier)
    for claims, statuses in (
        ({"amr": ["otp", "mfa"], "auth_time": now - 250}, [200, 200]),
        ({"amr": ["pwd"]}, [401, 200]),
        ({"amr": "no mfa"}, [401, 200]),
        ({"amr": ["mfa"], "auth_time": now - 302}, [401, 401]),
        ({"amr": ["mfa"], "auth_time": None}, [401, 401]),
    ):
        headers = {"Authorization": f"Bearer {verifier.mint(**claims)}"}
        replies = [client.get(path, headers=headers) for path in ("/mfa", "/recent")]
        assert [one.status_code for one in replies] == statuses, claims
    body = json.loads(replies[0].text)
    assert (body["code"], body["mfa"], body["max_age"]) == ("step_up_required", True, 300)
    assert 'error="insufficient_user_authentication"' in replies[0].headers["WWW-Authenticate"]


def test_a_slip_fails_when_the_view_is_defined():
    adapters = [one.AuthService(OfflineVerifier()) for one in (for_flask, for_fastapi)]
    makers = [for_django.RequireMfa, for_django.RequireRecent]
    for auth in (*adapters, for_django):
        makers += [auth.require_mfa, auth.require_recent]

    for slip in (lambda: None, "300", True, -1):
        for guard in makers:
            with pytest.raises((TypeError, ValueError)):
                guard(slip)
