"""The keys and tokens that the cases describe."""

import hmac
import json
from functools import cache

import jwt
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from jwt.utils import base64url_decode, base64url_encode

from tests.support.programs import ROOT

DEFAULTS = json.loads((ROOT / "tests" / "verifier" / "cases" / "defaults.json").read_text())
START = DEFAULTS["start"]
_TIMES = ("iat", "nbf", "exp", "auth_time")
_GENERATORS = {
    "ES256": lambda: ec.generate_private_key(ec.SECP256R1()),
    "RS256": lambda: rsa.generate_private_key(65537, 2048),
    "EdDSA": ed25519.Ed25519PrivateKey.generate,
}


@cache
def _key(name):
    """Its algorithm, and what signs."""
    if name in DEFAULTS["secrets"]:
        return "HS256", DEFAULTS["secrets"][name].encode()
    if name == "public RS256 as a secret":
        pem = serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
        return "HS256", _key("RS256")[1].public_key().public_bytes(*pem)
    algorithm = name.removeprefix("other ")
    return algorithm, _GENERATORS[algorithm]()


def kid_for(name):
    algorithm, key = _key(name)
    return hmac.digest(key, b"gatepost kid", "sha256").hex()[:16] if algorithm == "HS256" else name


def jwk_for(name):
    algorithm, key = _key(name)
    jwk = jwt.get_algorithm_by_name(algorithm).to_jwk(key.public_key(), as_dict=True)
    return jwk | {"kid": kid_for(name), "alg": algorithm, "use": "sig"}


def claims_in(token):
    return json.loads(base64url_decode(token.split(".")[1]))


def mint(claims=None, without=(), payload=None, length=None, append="", **signing):
    claims = {
        name: START + value if name in _TIMES and type(value) in (int, float) else value
        for name, value in (DEFAULTS["claims"] | (claims or {})).items()
        if name not in without
    }
    if length is None:
        return _sign(payload or json.dumps(claims, ensure_ascii=False), **signing) + append
    # Base64 skips every fourth length, so the header is padded too.
    candidates = (
        _sign(json.dumps(claims | {"pad": "x" * size}), header={"pad": "x" * extra})
        for size in range(length * 3 // 4, 0, -1)
        for extra in range(2)
    )
    return next(token for token in candidates if len(token) == length)


def _sign(payload, key="HS256", kid_of=None, header=None, signature_of=None):
    """By hand, since PyJWT refuses to make most of the bad ones."""
    algorithm, material = _key(key)
    fields = {"alg": algorithm, "typ": "at+jwt", "kid": kid_for(kid_of or key)} | (header or {})
    fields = {name: value for name, value in fields.items() if value is not None}
    signed = b".".join(base64url_encode(part.encode()) for part in (json.dumps(fields), payload))
    if signature_of is not None:
        return f"{signed.decode()}.{mint(**signature_of).split('.')[2]}"
    # RFC 9864's name for the same signature.
    signer = jwt.get_algorithm_by_name(fields["alg"].replace("Ed25519", "EdDSA"))
    return f"{signed.decode()}.{base64url_encode(signer.sign(signed, material)).decode()}"
