"""A WSGI app on gunicorn's event-loop worker.

The loop collects each request and delivers each reply, so a slow client never holds a thread.
Ready-made adapters hand the thread a body that is still arriving, and so are not used.
"""

import asyncio
import sys
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from io import BytesIO
from time import monotonic
from typing import Any, NamedTuple
from urllib.parse import unquote_to_bytes
from wsgiref.types import WSGIApplication, WSGIEnvironment

from app.api.reading import MAX_BODY_BYTES
from app.auth.uploads import MAX_UPLOAD_BYTES, UPLOAD_PATH
from app.infra.batching import Batcher, may_begin_again
from app.infra.crypto.hashing import Busy

Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]

BODY_SECONDS = 10
UPLOAD_SECONDS = 120
LINGER_SECONDS = 2
# A flood that is turned away at once comes back at once, and crowds out the token checks.
BUSY_PAUSE_SECONDS = 0.5
_BUSY = f'"code":"{Busy.code}"'.encode()


class _Reply(NamedTuple):
    status: int
    headers: list[tuple[str, str]]
    body: bytes


_TIMED_OUT = _Reply(
    408,
    [("Content-Type", "application/json")],
    b'{"error":"The request body came too slowly","code":"request_timeout"}\n',
)


class Bridge:
    """Runs the app on a thread, but first tries on the loop what `is_quick` picks out."""

    def __init__(
        self,
        app: WSGIApplication,
        threads: int,
        is_quick: Callable[[WSGIEnvironment], bool],
        may_upload: Callable[[WSGIEnvironment], bool],
        end_waiting: Callable[[], None],
    ) -> None:
        # For a worker that stops, so that no request waits on for news.
        self.end_waiting = end_waiting
        self._may_upload = may_upload
        self._app = app
        self._is_quick = is_quick
        self._threads = ThreadPoolExecutor(threads, "request")

    @cached_property
    def _batcher(self) -> Batcher:
        return Batcher(self._threads)

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return
        environ = _environ(scope)
        reply, is_unread = None, False
        if "CONTENT_LENGTH" in environ or "HTTP_TRANSFER_ENCODING" in environ:
            try:
                is_unread = await _collect_body(environ, receive, *await self._limits(environ))
            except (TimeoutError, ConnectionError):
                reply = _TIMED_OUT
        if reply is None and not is_unread and self._is_quick(environ):
            reply = await self._batcher.run(partial(self._try_on_loop, environ))
        if reply is None:
            loop = asyncio.get_running_loop()
            reply = await loop.run_in_executor(self._threads, self._run, environ)
            if reply.status == Busy.status and _BUSY in reply.body:
                await asyncio.sleep(BUSY_PAUSE_SECONDS)
        # gunicorn takes text headers as they are, which spares encoding each one twice.
        await send(
            {"type": "http.response.start", "status": reply.status, "headers": reply.headers}
        )
        await send({"type": "http.response.body", "body": reply.body, "more_body": is_unread})
        if is_unread:
            await _discard_body(receive)
            await send({"type": "http.response.body"})

    async def _limits(self, environ: WSGIEnvironment) -> tuple[int, int]:
        """The bytes that a body may have, and the seconds that it may take."""
        if environ["PATH_INFO"].endswith(UPLOAD_PATH):
            loop = asyncio.get_running_loop()
            if await loop.run_in_executor(self._threads, self._may_upload, environ):
                return MAX_UPLOAD_BYTES, UPLOAD_SECONDS
        return MAX_BODY_BYTES, BODY_SECONDS

    def _try_on_loop(self, environ: WSGIEnvironment) -> _Reply | None:
        try:
            return self._run(environ.copy())
        except Exception:
            # A real fault shows again on the thread, and there it is logged.
            if not may_begin_again():
                raise
        environ["wsgi.input"].seek(0)
        return None

    def _run(self, environ: WSGIEnvironment) -> _Reply:
        head: list[Any] = []
        chunks: list[bytes] = []

        def start_response(status: str, headers: Any, exc_info: Any = None) -> Any:
            head[:] = int(status[:3]), headers
            return chunks.append

        body = self._app(environ, start_response)
        try:
            chunks.extend(body)
        finally:
            if hasattr(body, "close"):
                body.close()
        return _Reply(head[0], head[1], b"".join(chunks))


def _environ(scope: Message) -> WSGIEnvironment:
    environ = {
        "REQUEST_METHOD": scope["method"],
        "SCRIPT_NAME": "",
        "PATH_INFO": unquote_to_bytes(scope["raw_path"]).decode("latin-1"),
        "RAW_URI": scope["raw_path"].decode("latin-1"),
        "QUERY_STRING": scope["query_string"].decode("latin-1"),
        "SERVER_NAME": scope["server"][0],
        "SERVER_PORT": str(scope["server"][1]),
        "SERVER_PROTOCOL": f"HTTP/{scope['http_version']}",
        "REMOTE_ADDR": scope["client"][0] if scope["client"] else "",
        "wsgi.version": (1, 0),
        "wsgi.url_scheme": scope["scheme"],
        "wsgi.input": BytesIO(),
        "wsgi.errors": sys.stderr,
        "wsgi.multithread": True,
        "wsgi.multiprocess": True,
        "wsgi.run_once": False,
    }
    for name, value in scope["headers"]:
        if not (key := _key_of(name)):
            continue
        text = value.decode("latin-1")
        if key in environ:
            text = environ[key] + ("; " if key == "HTTP_COOKIE" else ",") + text
        environ[key] = text
    return environ


@lru_cache(maxsize=128)
def _key_of(header: bytes) -> str | None:
    # X_Forwarded_For would pass a proxy untouched, and then pose as X-Forwarded-For.
    if b"_" in header:
        return None
    key = header.decode("latin-1").upper().replace("-", "_")
    return key if key in ("CONTENT_LENGTH", "CONTENT_TYPE") else f"HTTP_{key}"


async def _collect_body(
    environ: WSGIEnvironment, receive: Receive, limit: int, seconds: int
) -> bool:
    """Returns whether the body is too long to read. The app then refuses it by its length."""
    if environ.pop("HTTP_TRANSFER_ENCODING", None) is None:
        declared = environ["CONTENT_LENGTH"]
        if declared.isdecimal() and int(declared) > limit:
            return True
    body, has_more, deadline = bytearray(), True, monotonic() + seconds
    while has_more and len(body) <= limit:
        message = await _receive_by(deadline, receive)
        if message["type"] == "http.disconnect":
            raise ConnectionError
        body += message["body"]
        has_more = message.get("more_body", False)
    environ["CONTENT_LENGTH"], environ["wsgi.input"] = str(len(body)), BytesIO(body)
    return has_more


async def _discard_body(receive: Receive) -> None:
    """Closing on a client that is still sending would reset the connection, and lose the reply."""
    deadline = monotonic() + LINGER_SECONDS
    with suppress(TimeoutError):
        while (await _receive_by(deadline, receive)).get("more_body"):
            pass


async def _receive_by(deadline: float, receive: Receive) -> Message:
    # One timeout around many calls would not do: on Python 3.11, a byte that arrives
    # together with the cancellation swallows it, so a steady trickle could go on for ever.
    remaining = deadline - monotonic()
    if remaining <= 0:
        raise TimeoutError
    async with asyncio.timeout(remaining):
        return await receive()
