"""A proxy's question in any of its forms, turned into one plain `GET /auth/forward`.

Envoy asks with the caller's method, and appends the caller's path and query to its own path.
"""

import re
from typing import NamedTuple
from urllib.parse import quote
from wsgiref.types import WSGIEnvironment

from .verdict import TAKEN, UnknownDemand

FORWARD = "/auth/forward"
# A route apart, so that nothing appended to FORWARD can pose as the operator's demands.
REQUIRE = "/auth/require"
# Where the WSGI environment holds the `Question`.
QUESTION_KEY = "gatepost.question"
_PREFIXES = (f"{FORWARD}/", f"{REQUIRE}/")
_NO_DEMAND = "any"
_MISPLACED = re.compile(rf"/({'|'.join(TAKEN)})s?=")


class Question(NamedTuple):
    method: str
    # The path and query that the caller asked for, if the proxy appended them.
    uri: str | None
    query: str
    # Whether the caller may have written all of `query`.
    is_callers: bool = False
    fault: UnknownDemand | None = None


def is_forwarded(path: str) -> bool:
    return f"{path}/".startswith(_PREFIXES)


def rewrite(environ: WSGIEnvironment, mount: str) -> None:
    """The verdict rests on headers alone, so the method and the body are put aside."""
    question = environ[QUESTION_KEY] = _read(environ, mount)
    environ["REQUEST_METHOD"] = "HEAD" if question.method == "HEAD" else "GET"
    environ["CONTENT_LENGTH"] = "0"


def _read(environ: WSGIEnvironment, mount: str) -> Question:
    method, query = environ["REQUEST_METHOD"], environ.get("QUERY_STRING", "")
    if environ.get("RAW_URI") == mount + FORWARD:
        return Question(method, None, query)
    path, tail = _raw_path(environ, mount), f"?{query}" if query else ""
    if path.startswith(REQUIRE):
        demands, _, rest = path.removeprefix(REQUIRE)[1:].partition("/")
        names = {demand.partition("=")[0] for demand in demands.split("&")}
        if demands == _NO_DEMAND or names <= set(TAKEN):
            return Question(method, f"/{rest}{tail}", demands)
        advice = f"Write {REQUIRE}/{_NO_DEMAND}, or {'=, '.join(TAKEN)}= joined by &"
        return Question(method, None, "", fault=UnknownDemand(advice))
    rest = path.removeprefix(FORWARD)
    if not rest.strip("/"):
        # With a slash, an operator's own URL and a caller's `/?query` look alike.
        return Question(method, None, query, is_callers=bool(rest))
    if _MISPLACED.match(rest):
        advice = f"A demand in the path goes after {REQUIRE}/, not {FORWARD}/"
        return Question(method, None, "", fault=UnknownDemand(advice))
    return Question(method, rest + tail, "")


def _raw_path(environ: WSGIEnvironment, mount: str) -> str:
    """Still percent-encoded, if the server tells: `%2F` is no separator."""
    raw: str = environ.get("RAW_URI", "").partition("?")[0].removeprefix(mount)
    if is_forwarded(raw):
        return raw
    decoded = environ.get("SCRIPT_NAME", "") + environ.get("PATH_INFO", "")
    return quote(decoded.removeprefix(mount), safe="/=&,:*", encoding="latin-1")
