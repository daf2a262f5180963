"""From a parsed request to its WSGI environment, and from a reply to its bytes."""

import sys
import time
from email.utils import formatdate
from functools import lru_cache
from http import HTTPStatus
from io import BytesIO
from typing import Protocol
from urllib.parse import unquote_to_bytes
from wsgiref.types import WSGIEnvironment

from app.api.replies import Reply

_PHRASES = {status.value: status.phrase for status in HTTPStatus}
_BODILESS = (204, 304)


class Request(Protocol):
    """Its head, as gunicorn has parsed and checked it."""

    method: str
    raw_path: bytes
    query: str
    version: tuple[int, int]
    # With their names in lower case.
    headers_bytes: list[tuple[bytes, bytes]]


def connection_environ(server: tuple[str, int], client: tuple[str, int] | None) -> WSGIEnvironment:
    """What all the requests of one connection share."""
    return {
        "SCRIPT_NAME": "",
        "SERVER_NAME": server[0],
        "SERVER_PORT": str(server[1]),
        "REMOTE_ADDR": client[0] if client else "",
        "wsgi.version": (1, 0),
        "wsgi.url_scheme": "http",
        "wsgi.errors": sys.stderr,
        "wsgi.multithread": True,
        "wsgi.multiprocess": True,
        "wsgi.run_once": False,
    }


def request_environ(shared: WSGIEnvironment, request: Request) -> WSGIEnvironment:
    environ = shared.copy()
    path = environ["RAW_URI"] = request.raw_path.decode("latin-1")
    environ["PATH_INFO"] = (
        unquote_to_bytes(request.raw_path).decode("latin-1") if "%" in path else path
    )
    environ["REQUEST_METHOD"], environ["QUERY_STRING"] = request.method, request.query
    environ["SERVER_PROTOCOL"] = _protocol(request.version)
    environ["wsgi.input"] = BytesIO()
    for name, value in request.headers_bytes:
        key = _key_of(name)
        if key in environ:
            environ[key] += ("; " if key == "HTTP_COOKIE" else ",") + value.decode("latin-1")
        elif key:
            environ[key] = value.decode("latin-1")
    return environ


def head_of(reply: Reply, request: Request, *, closes: bool) -> bytes:
    """Raises `ValueError` for a header that would end its line."""
    status, headers, body = reply
    if has_body(reply, request) and (length := ("Content-Length", str(len(body)))) not in headers:
        headers = [*(one for one in headers if one[0].lower() != "content-length"), length]
    # Werkzeug dates the files that it sends.
    own = [f"{name}: {value}" for name, value in headers if name != "Date"]
    lines = [_first_lines(request.version, status, int(time.time())), *own]
    if closes:
        lines.append("Connection: close")
    head = "\r\n".join(lines).encode("latin-1")
    if not head.count(b"\r") == head.count(b"\n") == len(lines) or 0 in head:
        raise ValueError("A header of the reply holds a line break or a NUL")
    return head + b"\r\n\r\n"


def has_body(reply: Reply, request: Request) -> bool:
    return request.method != "HEAD" and reply.status not in _BODILESS


@lru_cache(maxsize=128)
def _key_of(header: bytes) -> str:
    # X_Forwarded_For would pass a proxy untouched, and then pose as X-Forwarded-For.
    if b"_" in header:
        return ""
    key = header.decode("latin-1").upper().replace("-", "_")
    return key if key in ("CONTENT_LENGTH", "CONTENT_TYPE") else f"HTTP_{key}"


@lru_cache(maxsize=4)
def _protocol(version: tuple[int, int]) -> str:
    return "HTTP/{}.{}".format(*version)


@lru_cache(maxsize=16)
def _first_lines(version: tuple[int, int], status: int, second: int) -> str:
    date = formatdate(second, usegmt=True)
    return f"{_protocol(version)} {status} {_PHRASES.get(status, 'Unknown')}\r\nDate: {date}"
