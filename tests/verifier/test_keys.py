"""Public keys, rotation, and tokens that name a key that is not held."""

import time
from base64 import urlsafe_b64encode

import jwt
import pytest
from werkzeug import Response

from app.services.base.callers import OPERATOR
from app.services.tokens.signing_keys import retire_key, rotate_key
from tests.support.clients import at_once, claims_of
from tests.support.oauth import kid_of
from tests.support.programs import wait_until
from tests.support.protected.tls import tls_contexts
from tests.support.protected.wire import Wire, outcome

JWKS = "/.well-known/jwks.json"


@pytest.mark.parametrize("algorithm", ["ES256", "RS256", "EdDSA"])
def test_moving_from_hs256_signs_nobody_out(gate, make_verifier, algorithm):
    verifier, old = make_verifier(), gate.token_for("ada")
    verifier.verify(old)

    rotate_key(gate.rt, OPERATOR, algorithm)
    new = gate.login("ada")["access_token"]

    assert jwt.get_unverified_header(new)["alg"] == algorithm
    assert set(at_once(8, lambda _: outcome(verifier.verify, new))) == {"ok"}
    assert outcome(verifier.verify, old) == "ok"
    assert outcome(make_verifier(secret=None).verify, new) == "ok"


def test_retiring_the_shared_secret_ends_its_tokens(gate, make_verifier, caught_up):
    verifier, old = make_verifier(), gate.token_for("ada")
    verifier.verify(old)
    rotate_key(gate.rt, OPERATOR, "ES256")

    retire_key(gate.rt, OPERATOR, kid_of(old))

    assert outcome(caught_up(verifier).verify, old) == "token_revoked"
    assert outcome(make_verifier().verify, old) == "token_revoked"
    assert outcome(verifier.verify, gate.login("ada")["access_token"]) == "ok"


def test_two_secrets_bridge_a_planned_change(gate, make_verifier, secret, caplog):
    token, other = gate.token_for("ada"), secret[::-1]

    assert outcome(make_verifier(secret=other, previous_secret=f"{secret}\n").verify, token) == "ok"
    assert outcome(make_verifier(secret=other).verify, token) == "token_invalid"
    assert "secret=JWT_SECRET_KEY" in caplog.text


def test_the_algorithm_comes_from_the_key(gate, verifier, secret):
    rotate_key(gate.rt, OPERATOR, "ES256")
    token = gate.token_for("ada")
    verifier.verify(token)

    relabelled = jwt.encode(claims_of(token), secret, "HS256", {"kid": kid_of(token)})

    assert outcome(verifier.verify, relabelled) == "token_invalid"


def test_a_published_symmetric_key_is_never_used(gate, wire, make_verifier):
    token, material = gate.token_for("ada"), b"k" * 33
    key = {"kty": "oct", "kid": "open", "k": urlsafe_b64encode(material).decode()}
    keys = [{**key, "alg": "HS256"}, {**key, "alg": "ES256"}, {"kty": "later"}, None]
    wire.faults[JWKS] = lambda request: Response(gate.app.json.dumps({"keys": keys}))
    verifier = make_verifier()

    signed_with_it = jwt.encode(claims_of(token), material, "HS256", {"kid": "open"})

    assert outcome(verifier.verify, signed_with_it) == "token_invalid"
    assert outcome(verifier.verify, token) == "ok"


def test_made_up_kids_cause_one_fetch_a_second_and_hide_no_rotation(gate, wire, verifier, secret):
    verifier.verify(gate.token_for("ada"))
    tokens = [jwt.encode({}, secret, "HS256", {"kid": str(n)}) for n in range(400)]
    wire.paths.clear()
    began = time.monotonic()

    outcomes = at_once(4, lambda n: {outcome(verifier.verify, token) for token in tokens[n::4]})

    assert outcomes == [{"token_invalid"}] * 4
    assert 1 <= wire.paths.count(JWKS) <= 1 + time.monotonic() - began
    rotate_key(gate.rt, OPERATOR, "EdDSA")
    new = gate.login("ada")["access_token"]
    wait_until(lambda: outcome(verifier.verify, new) == "ok")


def test_a_key_that_cannot_be_fetched_is_a_503_not_a_401(gate, wire, verifier):
    old = gate.token_for("ada")
    verifier.verify(old)
    rotate_key(gate.rt, OPERATOR, "ES256")
    new = gate.login("ada")["access_token"]
    wire.faults[JWKS] = lambda request: Response(status=503)

    assert [outcome(verifier.verify, token) for token in (new, new, old)] == [
        "unavailable",
        "unavailable",
        "ok",
    ]


def test_https_needs_a_trusted_certificate(gate, make_verifier, tmp_path):
    token, (tls, trust) = gate.token_for("ada"), tls_contexts(tmp_path)

    with Wire(gate.app, tls) as wire:
        wary = make_verifier(url=wire.url)
        assert outcome(wary.verify, token) == "unavailable"
        assert "certificate verify failed" in wary.status().error

        assert outcome(make_verifier(url=wire.url, ssl_context=trust).verify, token) == "ok"
