"""Services that trust Gatepost through `gatepost-verify`, each in processes of its own."""

import json
import sys
import time

from tests.support.clients import at_once, refusal
from tests.support.oauth import OAuthClient
from tests.support.programs import wait_until
from tests.support.server import Server

_COMMANDS = {
    "flask": "gunicorn --preload --workers 2 --no-control-socket --bind 127.0.0.1:{port}",
    "django": "gunicorn --threads 4 --no-control-socket --bind 127.0.0.1:{port}",
    "fastapi": "uvicorn --no-access-log --host 127.0.0.1 --port {port}",
}


class ProtectedService(Server):
    """`options` go to its `Verifier`. Each reply names the process that gave it in `X-Pid`."""

    def __init__(self, folder, framework, **options):
        command = [sys.executable, "-m", *_COMMANDS[framework].split()]
        command.append(f"{__name__}.with_{framework}:app")
        super().__init__(folder / framework, command=command, VERIFIER=json.dumps(options))
        self.workers = 2 if framework == "flask" else 1

    def verdicts(self, token):
        """Each (status, code) that it gives, asked until all its workers have answered."""
        replies = []
        while len({reply.headers["X-Pid"] for reply in replies}) < self.workers:
            replies += at_once(4, lambda _: self.get("/me", token=token))
        return set(map(refusal, replies))

    def wait_for_verdict(self, token, verdict, seconds=60):
        wait_until(lambda: self.verdicts(token) == {verdict}, seconds)


def register_service(gatepost):
    """The `client_id` and `client_secret` of a new client, as a `Verifier` takes them."""
    client = OAuthClient(gatepost, "reports")
    return {"client_id": client.id, "client_secret": client.secret}


def seconds_until_refused(service, token, since):
    """From the monotonic time `since`, until the service first refuses the token as revoked."""
    with service.browser(headers={"Authorization": f"Bearer {token}"}) as client:
        while (reply := client.get("/me")).status_code == 200:
            assert time.monotonic() - since < 30, "the token is still accepted"
            time.sleep(0.005)
    assert reply.json()["code"] == "token_revoked", reply.text
    return time.monotonic() - since
