"""A WSGI app on gunicorn's event-loop worker.

The loop collects each request and delivers each reply, so a slow client never holds a thread.
Ready-made adapters hand the thread a body that is still arriving, and so are not used.
"""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property, partial
from io import BytesIO
from time import monotonic
from typing import Any
from wsgiref.types import WSGIApplication, WSGIEnvironment

from app.api.reading import MAX_BODY_BYTES
from app.api.replies import Reply
from app.auth.uploads import MAX_UPLOAD_BYTES, UPLOAD_PATH
from app.infra.batching import Batcher, may_begin_again
from app.infra.crypto.hashing import Busy

Message = dict[str, Any]
Receive = Callable[[], Awaitable[Message]]

BODY_SECONDS = 10
UPLOAD_SECONDS = 120
LINGER_SECONDS = 2
# A flood that is turned away at once comes back at once, and crowds out the token checks.
BUSY_PAUSE_SECONDS = 0.5
_BUSY = f'"code":"{Busy.code}"'.encode()


_TIMED_OUT = Reply(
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

    async def answer(
        self, environ: WSGIEnvironment, receive: Receive, has_arrived: bool
    ) -> tuple[Reply, bool]:
        """The reply, and whether some of the body is unread. `receive` is as in ASGI."""
        is_unread = False
        if "CONTENT_LENGTH" in environ or "HTTP_TRANSFER_ENCODING" in environ:
            limit, seconds = await self._limits(environ)
            if not has_arrived:
                receive = partial(_receive_by, monotonic() + seconds, receive)
            try:
                is_unread = await _collect_body(environ, receive, limit)
            except (TimeoutError, ConnectionError):
                return _TIMED_OUT, False
        reply = None
        if not is_unread and self._is_quick(environ):
            reply = await self._batcher.run(partial(self._try_on_loop, environ))
        if reply is None:
            loop = asyncio.get_running_loop()
            reply = await loop.run_in_executor(self._threads, self._run, environ)
            if reply.status == Busy.status and _BUSY in reply.body:
                await asyncio.sleep(BUSY_PAUSE_SECONDS)
        return reply, is_unread

    async def _limits(self, environ: WSGIEnvironment) -> tuple[int, int]:
        """The bytes that a body may have, and the seconds that it may take."""
        if environ["PATH_INFO"].endswith(UPLOAD_PATH):
            loop = asyncio.get_running_loop()
            if await loop.run_in_executor(self._threads, self._may_upload, environ):
                return MAX_UPLOAD_BYTES, UPLOAD_SECONDS
        return MAX_BODY_BYTES, BODY_SECONDS

    def _try_on_loop(self, environ: WSGIEnvironment) -> Reply | None:
        try:
            return self._run(environ.copy())
        except Exception:
            # A real fault shows again on the thread, and there it is logged.
            if not may_begin_again():
                raise
        environ["wsgi.input"].seek(0)
        return None

    def _run(self, environ: WSGIEnvironment) -> Reply:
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
        return Reply(head[0], head[1], b"".join(chunks))


async def _collect_body(environ: WSGIEnvironment, receive: Receive, limit: int) -> bool:
    """Returns whether the body is too long to read. The app then refuses it by its length."""
    if environ.pop("HTTP_TRANSFER_ENCODING", None) is None:
        declared = environ["CONTENT_LENGTH"]
        if declared.isdecimal() and int(declared) > limit:
            return True
    body, has_more = bytearray(), True
    while has_more and len(body) <= limit:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise ConnectionError
        body += message["body"]
        has_more = message.get("more_body", False)
    environ["CONTENT_LENGTH"], environ["wsgi.input"] = str(len(body)), BytesIO(body)
    # Spares Werkzeug the watch for a client that breaks off.
    environ["wsgi.input_terminated"] = True
    return has_more


async def discard_body(receive: Receive) -> None:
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
