"""gunicorn's event-loop worker, with bounds on slow clients and a stop that drops no request.

The only module that uses gunicorn's private parts: it has no setting or hook for these bounds,
for the body of an error reply, for the order in which a worker stops, or to do without ASGI.
"""

import asyncio
import json
import os
import socket
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from typing import Any
from wsgiref.types import WSGIEnvironment

from gunicorn.asgi.protocol import _CHUNK_PREFIXES, ASGIProtocol
from gunicorn.workers.gasgi import ASGIWorker

from .bridge import discard_body
from .messages import Request, connection_environ, has_body, head_of, request_environ

HEAD_SECONDS = 5
REPLY_SECONDS = 30
MAX_LINE_BYTES = 8190
MAX_FIELDS = 100
MAX_FIELD_BYTES = 16 * 1024
MAX_HEAD_BYTES = 64 * 1024
# Each keeps a whole reply in memory, and the API's documentation has files of over a megabyte.
MAX_SLOW_READERS = 128
_HEARTBEAT_SECONDS = 1
_TIMER_RESOLUTION = 0.01

_REFUSALS = {
    400: ("bad_request", "The request is not valid HTTP"),
    414: ("uri_too_long", f"The request line is over {MAX_LINE_BYTES} bytes"),
    431: (
        "headers_too_large",
        f"Send at most {MAX_FIELDS} headers, of {MAX_FIELD_BYTES // 1024} KiB each "
        f"and {MAX_HEAD_BYTES // 1024} KiB in all",
    ),
    500: ("internal_error", "Something went wrong here"),
    501: ("not_implemented", "The only transfer coding is chunked"),
}


# Asked first of a subclass, gunicorn would note the answer there and never use its C parser.
ASGIProtocol._check_h1c_protocol_available()
# 2 MB of ready-made lines for chunked replies, which ours are not. It makes any that it lacks.
_CHUNK_PREFIXES.clear()


class Connection(ASGIProtocol):  # type: ignore[misc]
    _head_bytes = 0
    _environ: WSGIEnvironment | None = None
    _idle_until: float | None = None
    _timer: asyncio.TimerHandle | None = None

    @property
    def waits_for_client(self) -> bool:
        body = self._body_receiver
        return body is None or not body._complete or self in self.worker.slow_readers

    def connection_made(self, transport: asyncio.Transport) -> None:
        super().connection_made(transport)
        # Any byte that the kernel does not take at once then starts the reader's deadline.
        transport.set_write_buffer_limits(high=0)
        # gunicorn puts this deadline on each request's head but the first.
        self._arm_keepalive_timer()
        self.worker.admit(self)

    def connection_lost(self, error: Exception | None) -> None:
        self._forget()
        super().connection_lost(error)

    def abort(self) -> None:
        self._forget()
        self.transport.abort()

    def _feed_callback_parser(self, data: bytes) -> bool:
        """Bytes that came while the last request was still open pass here a second time."""
        feed = super()._feed_callback_parser
        if self._current_request is not None:
            return bool(feed(data))
        room = MAX_HEAD_BYTES - self._head_bytes
        if not feed(data[:room]):
            return False
        self._head_bytes = 0 if self._current_request else self._head_bytes + len(data)
        if len(data) <= room:
            return True
        if self._current_request:
            return bool(feed(data[room:]))
        self._send_error_response(431, "")
        self._close_transport()
        return False

    def pause_writing(self) -> None:
        super().pause_writing()
        slow = self.worker.slow_readers
        slow[self] = self.worker.loop.call_later(REPLY_SECONDS, self.abort)
        if len(slow) > MAX_SLOW_READERS:
            next(iter(slow)).abort()

    def resume_writing(self) -> None:
        if deadline := self.worker.slow_readers.pop(self, None):
            deadline.cancel()
        super().resume_writing()

    def _forget(self) -> None:
        self.worker.connections.pop(self, None)
        if self._timer:
            self._timer.cancel()
        self.resume_writing()

    async def _serve_http_request(self, request: Request, sockname: Any, peername: Any) -> bool:
        """Returns whether to keep the connection.

        gunicorn's own is made for any ASGI app, and costs more than checking a token does.
        """
        body = self._body_receiver
        try:
            self._environ = self._environ or connection_environ(sockname, peername)
            environ = request_environ(self._environ, request)
            reply, is_unread = await self.app.answer(environ, body.receive, body._complete)
            closes = is_unread or not body._complete or self._will_close(request, False)
            head = head_of(reply, request, closes=closes)
        except Exception:
            self.log.exception("Error handling request")
            self._send_error_response(500, "")
            return False
        if self._closed:
            return False
        self._safe_write(head + reply.body if has_body(reply, request) else head)
        if self._flow_control.write_paused:
            await self._flow_control.drain()
        if is_unread:
            body.expect_continue = False
            await discard_body(body.receive)
        return not closes

    def _arm_keepalive_timer(self) -> None:
        """One timer that is put off, where gunicorn makes and cancels one for each request."""
        self._idle_until = self.worker.loop.time() + self.cfg.keepalive
        self._timer = self._timer or self.worker.loop.call_at(self._idle_until, self._end_if_idle)

    def _cancel_keepalive_timer(self) -> None:
        self._idle_until = None

    def _end_if_idle(self) -> None:
        self._timer = None
        if self._idle_until is None:
            return
        if self.worker.loop.time() < self._idle_until - _TIMER_RESOLUTION:
            self._timer = self.worker.loop.call_at(self._idle_until, self._end_if_idle)
        else:
            self._keepalive_timeout()

    def _is_websocket_upgrade(self, request: Any) -> bool:
        return False

    def _will_close(self, request: Any, response_requires_close: bool) -> bool:
        return bool(
            self.worker.is_draining or super()._will_close(request, response_requires_close)
        )

    def _send_error_response(self, status: int, message: str, extra_headers: Any = ()) -> None:
        """In the API's own shape. gunicorn's `message` may quote a header, and so a secret."""
        code, sentence = _REFUSALS.get(status, _REFUSALS[400])
        body = json.dumps({"error": sentence, "code": code}, separators=(",", ":")) + "\n"
        self._safe_write(
            f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\n"
            f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n"
            f"Connection: close\r\n\r\n{body}".encode()
        )


class Worker(ASGIWorker):  # type: ignore[misc]
    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        # Both oldest first.
        self.connections: dict[Connection, None] = {}
        self.slow_readers: dict[Connection, asyncio.TimerHandle] = {}
        self.is_draining = False
        self._told_to_stop = asyncio.Event()

    def admit(self, connection: Connection) -> None:
        """When full, drop a client that is keeping us waiting, so that such cannot fill it."""
        self.connections[connection] = None
        if len(self.connections) > self.cfg.worker_connections:
            next(one for one in self.connections if one.waits_for_client).abort()

    def handle_exit_signal(self) -> None:
        # gunicorn would also close connections that it has just promised to keep alive.
        self._told_to_stop.set()

    def handle_quit_signal(self) -> None:
        super().handle_quit_signal()
        self._told_to_stop.set()

    async def _serve(self) -> None:
        servers = [
            await self.loop.create_server(
                partial(Connection, self), sock=listener.sock, backlog=self.cfg.backlog
            )
            for listener in self.sockets
        ]
        while self.alive and self.ppid == os.getppid() and not self._told_to_stop.is_set():
            self.notify()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._told_to_stop.wait(), _HEARTBEAT_SECONDS)
        self.is_draining = True
        self.asgi.end_waiting()
        for server, listener in zip(servers, self.sockets, strict=True):
            # Closing would reset the connections that are queued, whose requests are already sent.
            queued = _accept_all(listener.sock)
            server.close()
            for client in queued:
                await self.loop.connect_accepted_socket(partial(Connection, self), client)
        await self._drain()

    async def _drain(self) -> None:
        """Each connection ends with its next reply, or when it has been idle for long enough."""
        deadline = self.loop.time() + self.cfg.graceful_timeout
        # The pause lets a connection that was accepted a moment ago report itself.
        await asyncio.sleep(0.05)
        while self.alive and self.connections and self.loop.time() < deadline:
            self.notify()
            await asyncio.sleep(0.05)


def _accept_all(listener: socket.socket) -> list[socket.socket]:
    clients = []
    with suppress(OSError):
        while True:
            clients.append(listener.accept()[0])
    return clients
