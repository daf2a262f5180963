"""`AuthService()`, `init_app` and the `GATEPOST_` settings."""

from contextlib import ExitStack
from unittest import mock

import pytest
from flask import Flask, g

from gatepost_verify.flask import AuthService
from gatepost_verify.testing import OfflineVerifier
from tests.support.clients import ok
from tests.support.examples import code_blocks


@pytest.fixture
def make_app(wire):
    with ExitStack() as verifiers:

        def make(auth, **config):
            app = Flask(__name__)
            app.config.update(TESTING=True, **config)
            app.get("/")(auth.require_auth(lambda: g.user))
            auth.init_app(app)
            if verifier := app.extensions.get("gatepost_verify"):
                verifiers.enter_context(verifier)
            return app

        yield make


def status_of(app, token):
    return app.test_client().get("/", headers={"Authorization": f"Bearer {token}"}).status_code


def test_the_config_is_read_before_the_environment(gate, settings, make_app, monkeypatch):
    for name, value in (settings | {"GATEPOST_SECRET": "another-" * 5}).items():
        monkeypatch.setenv(name, value)
    auth, token = AuthService(), gate.token_for("ada")

    right = make_app(auth, GATEPOST_SECRET=settings["GATEPOST_SECRET"], GATEPOST_URL=None)
    assert auth.verify_token(token)["valid"]
    wrong = make_app(auth)

    assert (status_of(right, token), status_of(wrong, token)) == (200, 401)
    with pytest.raises(RuntimeError, match="several apps"):
        auth.verify_token(token)
    with right.app_context():
        assert auth.verify_token(token)["valid"]


def test_an_app_has_one_verifier_and_never_borrows_anothers(gate, settings, make_app):
    auth = AuthService()
    app = make_app(auth, **settings)
    verifier = auth.verifier
    auth.init_app(app)
    forgotten = Flask(__name__)
    forgotten.testing = True
    forgotten.get("/")(auth.require_auth(lambda: g.user))

    assert auth.verifier is AuthService(app).verifier is AuthService(app=app).verifier is verifier
    with pytest.raises(RuntimeError, match="init_app"):
        status_of(forgotten, gate.token_for("ada"))


@pytest.mark.parametrize("name", ["GATEPOST_URL", "GATEPOST_CLIENT_ID", "GATEPOST_CLIENT_SECRET"])
def test_a_missing_setting_is_named(settings, make_app, name):
    with pytest.raises(RuntimeError, match=f"^Set {name} in app.config or the environment"):
        make_app(AuthService(), **settings | {name: " "})


def test_a_bad_setting_is_named(settings, make_app):
    bad = {"GATEPOST_URL": "nonsense", "GATEPOST_SECRET": "short", "GATEPOST_ALLOW_DEMO": "flase"}

    for name, value in bad.items():
        with pytest.raises(ValueError, match=f"^{name}: "):
            make_app(AuthService(), **settings | {name: value})
    with pytest.raises(TypeError, match="Pass a Verifier or the Flask app"):
        AuthService(settings["GATEPOST_URL"])


@pytest.mark.parametrize("gate", [{"demo_mode": True}], indirect=True)
def test_a_demo_is_trusted_only_when_asked(gate, settings, make_app, monkeypatch):
    token = ok(gate.post("/auth/login", {"user_id": "demo_user"}))["access_token"]

    def status(value):
        return status_of(make_app(AuthService(), **settings, GATEPOST_ALLOW_DEMO=value), token)

    assert [status(value) for value in (True, "true", "1")] == [200] * 3
    assert [status(value) for value in (None, False, "False", "0")] == [401] * 4
    monkeypatch.setenv("GATEPOST_ALLOW_DEMO", "true")
    assert (status(None), status(False)) == (200, 401)


def test_a_given_verifier_needs_no_settings_and_can_be_patched(make_app):
    with OfflineVerifier() as verifier, OfflineVerifier() as another:
        auth = AuthService(verifier=verifier)
        app = make_app(auth)

        with mock.patch.object(auth, "verifier", another):
            assert (status_of(app, verifier.mint()), status_of(app, another.mint())) == (401, 200)
        assert (status_of(app, verifier.mint()), status_of(app, another.mint())) == (200, 401)


def test_the_documented_handler_renders_a_refusal(make_app):
    (block,) = (b for b in code_blocks("docs/how-to/verifier.md", "python") if "errorhandler" in b)
    with OfflineVerifier() as verifier:
        app = make_app(AuthService(verifier))
        exec(block, {"app": app})

        reply = app.test_client().get("/")

    assert (reply.status_code, reply.json) == (401, {"message": "Authorization header is required"})
