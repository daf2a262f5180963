"""The Flask extension for a service that trusts Gatepost."""

from flask import Flask, Response, current_app, has_app_context, make_response, request

from ._resource import ANY_ORIGIN
from ._settings import verifier_from
from .errors import AuthError
from .flask_guards import Guards
from .headers import require_credential
from .tokens import Claims
from .verifier import Verifier

__all__ = ["AuthService"]

_EXTENSION = "gatepost_verify"


class _AppVerifier:
    """Unlike a property, it gives way to a `verifier` that is assigned or patched in."""

    def __get__(self, auth: "AuthService | None", owner: type) -> Verifier:
        if auth is None:
            raise AttributeError("verifier")
        found: Verifier | None = (
            current_app.extensions.get(_EXTENSION) if has_app_context() else auth._only_verifier
        )
        if found is None:
            raise RuntimeError(
                "Pass the Flask app to AuthService, or call init_app, first. "
                "With several apps, work inside the context of one"
            )
        return found


class AuthService(Guards):
    """Guards views with `require_auth` and its kin, and puts the claims in `g.user`.

    Give it the app, now or through `init_app`, or else a `Verifier` of your own.
    """

    verifier = _AppVerifier()

    def __init__(self, verifier: Verifier | Flask | None = None, app: Flask | None = None) -> None:
        self._has_app = False
        self._only_verifier: Verifier | None = None
        if isinstance(verifier, Verifier):
            self.verifier = verifier
        elif isinstance(verifier, Flask) and app is None:
            app = verifier
        elif verifier is not None:
            raise TypeError("Pass a Verifier or the Flask app, as in AuthService(app)")
        if app is not None:
            self.init_app(app)

    def init_app(self, app: Flask) -> None:
        """Make the app's verifier from its `GATEPOST_` settings, unless one was given."""
        if "verifier" in vars(self):
            _serve_metadata(app, self.verifier)
            return
        if _EXTENSION not in app.extensions:
            app.extensions[_EXTENSION] = verifier_from(app.config.get, "app.config")
        verifier = app.extensions[_EXTENSION]
        _serve_metadata(app, verifier)
        # Outside an app context, a choice among several could trust the wrong Gatepost.
        is_only = not self._has_app or verifier is self._only_verifier
        self._has_app, self._only_verifier = True, verifier if is_only else None

    def _token_claims(self, token: str) -> Claims:
        return self.verifier.verify(token.strip() if isinstance(token, str) else token)

    def _request_claims(self) -> Claims:
        # Once for a request, however many decorators ask: an API key costs a call to Gatepost.
        verified: dict[Verifier, Claims] = request.environ.setdefault("gatepost_verify.claims", {})
        verifier = self.verifier
        if verifier not in verified:
            verified[verifier] = verifier.verify(require_credential(request.headers))
        return verified[verifier]

    def _complete(self, refusal: AuthError) -> None:
        self.verifier.name_resource_in(refusal)

    def _check_proof(self, claims: Claims, mfa: bool, max_age: int | None) -> None:
        self.verifier.check_proof(claims, mfa=mfa, max_age=max_age)

    def _check_access(self, resource_type: str, resource_id: str, role: str) -> None:
        credential = require_credential(request.headers)
        self.verifier.check_access(credential, resource_type, resource_id, role)


def _serve_metadata(app: Flask, verifier: Verifier) -> None:
    if verifier.resource is None:
        return

    def metadata() -> Response:
        try:
            return make_response(verifier.resource_metadata(), ANY_ORIGIN)
        except AuthError as error:
            return make_response(error.body(), error.status, error.headers())

    path = verifier.resource.metadata_path
    # No dot, which Flask reads as the end of a blueprint's name.
    endpoint = f"{_EXTENSION}:{path}".replace(".", "_")
    if endpoint not in app.view_functions:
        app.add_url_rule(path, endpoint, metadata, methods=["GET", "OPTIONS"])
