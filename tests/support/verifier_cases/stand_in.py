"""What a verifier sees of Gatepost, in whatever state a case asks for."""

import json
import threading
from datetime import UTC, datetime
from urllib.parse import unquote

from werkzeug import Request, Response

from .tokens import DEFAULTS, START, jwk_for, kid_for

_FEED, _KEYS = "/oauth/revocations", "/.well-known/jwks.json"


class StandIn:
    """A WSGI app. Like a Gatepost under another server than its own, it holds no request."""

    def __init__(self, state):
        # The target and the Authorization of each request that carried a caller's credential.
        self.questions = []
        self.key_fetches = 0
        self._state = {"discovery": {}, "keys": [], "replies": {}}
        self._state |= {"page_size": 1000, "fails_after": None}
        self._items = []
        self._history = self._rounds = 0
        self._changed = threading.Condition()
        self.change(**state)

    def change(self, reset=False, revoke=(), **state):
        if unknown := state.keys() - self._state.keys():
            raise TypeError(f"The stand-in has no {unknown}")
        with self._changed:
            if reset:
                self._history, self._items = self._history + 1, []
            self._items += [_item(**item) for item in revoke]
            self._state |= state

    def wait_for_a_whole_round(self):
        """One may be under way, the second is the whole one, and the third shows it was read."""
        with self._changed:
            enough = self._rounds + 3
            assert self._changed.wait_for(lambda: self._rounds >= enough, 20), "it stopped asking"

    def __call__(self, environ, start_response):
        request = Request(environ)
        with self._changed:
            authorization = request.headers.get("Authorization", "")
            if authorization.startswith("Bearer"):
                self.questions.append((environ["RAW_URI"], authorization))
            reply = self._state["replies"].get(request.path) or self._usual_reply(request)
            self.key_fetches += request.path == _KEYS
            self._rounds += request.path == _FEED and not reply.pop("is_midway", False)
            self._changed.notify_all()
        return _response(**reply)(environ, start_response)

    def _usual_reply(self, request):
        if request.path == _FEED:
            return self._page(request)
        if request.path == _KEYS:
            keys = [jwk_for(key) if isinstance(key, str) else key for key in self._state["keys"]]
            return {"body": {"keys": keys}}
        if request.path == "/.well-known/oauth-authorization-server":
            return {"body": DEFAULTS["discovery"] | self._state["discovery"]}
        return {"status": 404}

    def _page(self, request):
        login = request.authorization or {}
        # RFC 6749, section 2.3.1: each half comes form-encoded.
        given = [
            unquote(login.get(half, "").replace("+", " ")) for half in ("username", "password")
        ]
        if given != [DEFAULTS["options"][name] for name in ("client_id", "client_secret")]:
            return {"status": 401, "body": {"error": "invalid_client"}}
        history, _, position = request.args.get("cursor", "").partition("+")
        is_reset = history != f"h{self._history}"
        first = 0 if is_reset else int(position)
        if self._state["fails_after"] is not None and first >= self._state["fails_after"]:
            return {"status": 503}
        end = min(first + self._state["page_size"], len(self._items))
        page = {"items": self._items[first:end], "next_cursor": f"h{self._history}+{end}"}
        page |= {"has_more": end < len(self._items), "reset": is_reset}
        return {"body": page, "is_midway": page["has_more"]}


def _item(expires_at=1800, kid_of=None, **fields):
    if not isinstance(expires_at, str):
        expires_at = f"{datetime.fromtimestamp(START + expires_at, UTC):%Y-%m-%dT%H:%M:%SZ}"
    return fields | {"expires_at": expires_at} | ({"id": kid_for(kid_of)} if kid_of else {})


def _response(status=200, body="", headers=None, length=0):
    text = body if isinstance(body, str) else json.dumps(body)
    return Response(text.rjust(length), status, headers, "application/json")
