import json
from typing import Any, Literal
from urllib.parse import quote

from flask import Request
from werkzeug import Response

from app.api.endpoints import Call, Resource
from app.api.forwarding import QUESTION_KEY, Question
from app.api.replies import Reply
from app.api.schemas import Output
from app.api.verdict import ignores_headers, verdict
from app.auth.access import checked_by_route
from app.auth.cookies import STEP_UP_PATH
from gatepost_verify.step_up import StepUpRequired

api = Resource(__name__, "For other services")

_DEMANDS = {
    "role": "Refuse unless the caller has one of these comma-separated roles.",
    "permission": "Refuse unless the caller holds all of these comma-separated permissions.",
    "mfa": "`true` refuses unless the latest proof had a second factor.",
    "max_age": "Refuse unless the latest proof is at most this many seconds old.",
    "credential": "`cookie` ignores `Authorization` and `X-API-Key`, which an app may use itself.",
}
DEMAND_PARAMETERS = [
    {"name": name, "in": "query", "description": text, "schema": {"type": "string"}}
    for name, text in _DEMANDS.items()
]
# Proxies refuse a reply whose headers outgrow one buffer, which for nginx is 4 KiB.
_MAX_NEXT_LENGTH = 3000


class Verified(Output):
    valid: Literal[True]
    payload: dict[str, Any]


@api.get(
    "/auth/verify",
    checked_by_route("any valid credential"),
    quick=True,
    reply=Verified,
    errors=[400],
    openapi={
        "security": [{"bearer": []}, {"apiKey": []}, {"password": []}],
        "parameters": DEMAND_PARAMETERS,
    },
)
def verify(call: Call) -> Reply:
    """Check a credential, and show its claims.

    Also answers with `X-Auth-User-Id`, `X-Auth-Username` and `X-Auth-Role`, percent-encoded.
    """
    return verdict(call.rt, call.environ, call.environ.get("QUERY_STRING", ""))


@api.get(
    "/auth/forward",
    checked_by_route("any valid credential"),
    quick=True,
    reply=Verified,
    errors=[400],
    openapi={
        "operationId": "forward.forward",
        "security": [{"bearer": []}, {"apiKey": []}, {"password": []}],
        "parameters": DEMAND_PARAMETERS,
    },
)
def forward(call: Call) -> Reply | Response:
    """Check a request for a reverse proxy, and send a browser to sign in.

    Answers like `/auth/verify`, except that a browser on its way to a page gets a 302 to `/login`
    in place of a 401. `X-Forwarded-Proto`, `-Host` and `-Uri` say where it then returns to.

    Every method gets the same verdict. For a proxy that appends the caller's path and query, there
    are `/auth/forward/{path}` and `/auth/require/{demands}/{path}`.
    """
    question: Question = call.environ[QUESTION_KEY]
    if question.fault:
        raise question.fault
    reply = verdict(call.rt, call.environ, question.query, is_callers=question.is_callers)
    if reply.status == 401 and _is_page_visit(call.request, question):
        page, query, refusal = "/login", _way_back(call.request, question), json.loads(reply.body)
        if refusal["code"] == StepUpRequired.code:
            page = STEP_UP_PATH
            query = f"?mfa={str(refusal['mfa']).lower()}{query.replace('?', '&', 1)}"
        login = f"{call.rt.settings.base_url}{page}{query}"
        return Response(status=302, mimetype="text/html", headers={"Location": login})
    return reply


def _is_page_visit(request: Request, question: Question) -> bool:
    """Signing in fixes neither a bad header credential nor a form post, whose body is lost."""
    headers = request.headers
    method = question.method if question.uri else headers.get("X-Forwarded-Method")
    has_credential = headers.get("Authorization") or headers.get("X-API-Key")
    return (
        method in ("GET", "HEAD")
        and "text/html" in headers.get("Accept", "")
        and (not has_credential or (ignores_headers(question.query) and not question.is_callers))
    )


def _way_back(request: Request, question: Question) -> str:
    """Believed from anyone, since any link can name a `next`. `/login` checks where it leads."""
    scheme, host, uri = (request.headers.get(f"X-Forwarded-{n}") for n in ("Proto", "Host", "Uri"))
    if question.uri:
        host, uri = host or request.headers.get("Host"), question.uri
    if not (scheme and host and uri):
        return ""
    # WSGI hands headers over as Latin-1, so this restores the bytes that the browser sent.
    target = quote(f"{scheme}://{host}{uri}", safe="/:", encoding="latin-1", errors="replace")
    return f"?next={target}" if len(target) <= _MAX_NEXT_LENGTH else ""
