"""Asking Gatepost over HTTP.

`http.client` follows no redirect and uses no proxy from the environment, so a credential goes to
the URL that was configured and nowhere else.
"""

import json
import os
import socket
import ssl
import time
from collections import deque
from contextlib import suppress
from functools import partial
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from typing import Any, NamedTuple, Protocol
from urllib.parse import urlsplit

from ._hold import Hold

MAX_REPLY_BYTES = 4 * 1024 * 1024
_MAX_IDLE_CONNECTIONS = 8
# A connection that a firewall has silently dropped would cost a whole timeout.
_MAX_IDLE_SECONDS = 2


class NoAnswer(Exception):
    """Gatepost gave no usable answer. The text is for the log, and holds no credential."""

    def __init__(self, reason: str, pause: float = 0) -> None:
        super().__init__(reason)
        self.pause = pause


class Reply(NamedTuple):
    status: int
    # Empty unless the reply was a JSON object.
    body: dict[str, Any]

    def expect_ok(self, what: str) -> dict[str, Any]:
        if self.status != 200 or not self.body:
            hint = "" if self.status >= 429 else ". Is the url Gatepost's own, with its mount path?"
            raise NoAnswer(f"asking for {what} gave status {self.status} and no document{hint}")
        return self.body


class Transport(Protocol):
    def get(
        self, path: str, authorization: str | None = None, hold: Hold | None = None
    ) -> Reply: ...

    def close(self) -> None: ...


class _Idle(NamedTuple):
    connection: HTTPConnection
    pid: int
    since: float


class HttpTransport:
    def __init__(self, url: str, timeout: float, tls: ssl.SSLContext | None) -> None:
        parts = urlsplit(url.strip())
        has_extras = parts.username is not None or parts.query or parts.fragment
        if parts.scheme not in ("http", "https") or not parts.hostname or has_extras:
            raise ValueError("url: write it like https://auth.example.com, with no login or query")
        is_secure = parts.scheme == "https"
        if tls and not is_secure:
            raise ValueError("ssl_context: it has no effect unless the url begins with https://")
        self._address = parts.hostname, parts.port or (443 if is_secure else 80)
        self._mount = parts.path.rstrip("/")
        self._timeout = timeout
        self._tls = (tls or ssl.create_default_context()) if is_secure else None
        self._idle: deque[_Idle] = deque()

    def get(self, path: str, authorization: str | None = None, hold: Hold | None = None) -> Reply:
        headers = {"Accept": "application/json", "User-Agent": "gatepost-verify"}
        if authorization:
            headers["Authorization"] = authorization
        try:
            if connection := self._reuse():
                # The server may have closed it meanwhile, and a GET is safe to repeat.
                with suppress(ConnectionError, ssl.SSLError):
                    return self._exchange(connection, path, headers, hold)
            return self._exchange(self._connect(), path, headers, hold)
        except (OSError, HTTPException) as error:
            reason = error if isinstance(error, OSError) else "it does not speak HTTP"
            raise NoAnswer("cannot reach {}:{} ({})".format(*self._address, reason)) from None

    def close(self) -> None:
        while connection := self._reuse():
            connection.close()

    def _connect(self) -> HTTPConnection:
        if self._tls:
            return HTTPSConnection(*self._address, timeout=self._timeout, context=self._tls)
        return HTTPConnection(*self._address, timeout=self._timeout)

    def _reuse(self) -> HTTPConnection | None:
        with suppress(IndexError):
            while True:
                connection, pid, since = self._idle.pop()
                # On a socket shared across a fork, one process could read another's verdict.
                if pid == os.getpid() and time.monotonic() - since < _MAX_IDLE_SECONDS:
                    return connection
                connection.close()
        return None

    def _exchange(
        self, connection: HTTPConnection, path: str, headers: dict[str, str], hold: Hold | None
    ) -> Reply:
        reader: Any = partial(_HeldResponse, hold, self._timeout) if hold else HTTPResponse
        connection.response_class = reader
        try:
            connection.request("GET", self._mount + path, headers=headers)
            response = connection.getresponse()
            content = response.read(MAX_REPLY_BYTES)
        except BaseException:
            connection.close()
            raise
        if response.isclosed() and len(self._idle) < _MAX_IDLE_CONNECTIONS:
            self._idle.append(_Idle(connection, os.getpid(), time.monotonic()))
        else:
            connection.close()
        return Reply(response.status, _json_object(content))


class _HeldResponse(HTTPResponse):
    def __init__(
        self, hold: Hold, timeout: float, sock: socket.socket, *args: Any, **options: Any
    ) -> None:
        super().__init__(sock, *args, **options)
        self._wait = partial(hold.wait_for, self.fp, sock, timeout)

    def begin(self) -> None:
        self._wait()
        super().begin()


def _json_object(content: bytes) -> dict[str, Any]:
    try:
        body = json.loads(content)
    except (ValueError, RecursionError):
        return {}
    return body if isinstance(body, dict) else {}
