"""Waiting for a reply that Gatepost holds back, without being in the way of a fork or a stop."""

import os
import socket
import ssl
import threading
import time
from contextlib import suppress
from io import BufferedReader


class Stopped(Exception):
    """The verifier was closed while it waited."""


class Hold:
    """Serves one thread of one process, which has `lock` and lets go of it while it waits."""

    def __init__(self, seconds: float, lock: threading.Lock) -> None:
        self.seconds = seconds
        self._lock = lock
        self._pid = os.getpid()
        self._socket: socket.socket | None = None
        self._has_ended = False
        # Reentrant, since the garbage collector may call `end` on the waiting thread itself.
        self._ending = threading.RLock()

    def wait_for(self, reply: BufferedReader, sock: socket.socket, timeout: float) -> None:
        """Return once the reply has begun. Raises `Stopped`, or an `OSError`."""
        deadline = time.monotonic() + self.seconds + timeout
        self._wait_for_bytes(sock, deadline)
        while not _has_begun(reply, sock):
            self._wait_for_bytes(sock, deadline)
        sock.settimeout(timeout)

    def end(self) -> None:
        """From any thread: end this wait, and every later one."""
        # A shutdown reaches each copy of a socket, so a child would cut off its parent.
        if os.getpid() != self._pid:
            return
        with self._ending:
            self._has_ended = True
            if self._socket:
                with suppress(OSError):
                    socket.socket.shutdown(self._socket, socket.SHUT_RDWR)

    def leave_to_parent(self) -> None:
        """After a fork, close the child's copy of the socket."""
        # Not `close`, which would wait for the reader that the parent's thread has open.
        if self._socket:
            socket.close(self._socket.detach())

    def _wait_for_bytes(self, sock: socket.socket, deadline: float) -> None:
        sock.settimeout(max(deadline - time.monotonic(), 0.001))
        self._socket = sock
        self._lock.release()
        try:
            if not self._has_ended:
                # Beneath TLS, so that a fork never finds this thread inside OpenSSL.
                socket.socket.recv(sock, 1, socket.MSG_PEEK)
        finally:
            self._lock.acquire()
            with self._ending:
                self._socket = None
            if self._has_ended:
                raise Stopped


def _has_begun(reply: BufferedReader, sock: socket.socket) -> bool:
    """Under TLS, what has arrived may be no more than a session ticket."""
    sock.setblocking(False)
    try:
        reply.peek(1)
    except ssl.SSLWantReadError:
        return False
    return True
