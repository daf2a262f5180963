"""The routes that other services call all day, each beside a peer or beside `/auth/verify`."""

import base64
from dataclasses import replace

from app.auth.cookie_choice import ACCESS_COOKIE, CSRF_COOKIE, PAGE_COOKIE
from tests.support.server import Server

from .installation import FEW, workers_of
from .load import BEARER, Comparison, Load
from .stage import PLAIN, SAME_SERVER, Stage, forget_sessions, megabytes_in

ROUNDS = 7
VERIFY = "/auth/verify"
# What Caddy and Traefik add to the caller's own headers.
_PROXY = {
    "X-Forwarded-For": "203.0.113.7",
    "X-Forwarded-Host": "app.example.com",
    "X-Forwarded-Method": "GET",
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Uri": "/reports/quarterly?page=2",
}
_PROGRAM = {"User-Agent": "python-httpx/0.28.1", "Accept": "*/*", "Accept-Encoding": "gzip"}
_BROWSER = {
    "User-Agent": "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0",
    "Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8",
    "Accept-Encoding": "gzip, deflate, br, zstd",
    "Accept-Language": "en-GB,en;q=0.5",
    "Referer": "https://app.example.com/reports",
    "Sec-Fetch-Dest": "document",
    "Sec-Fetch-Mode": "navigate",
    "Sec-Fetch-Site": "same-origin",
    "Upgrade-Insecure-Requests": "1",
}


def verifying(site):
    """The yardstick. It also leaves these tokens warm for the other routes."""
    site.warm(site.few.tokens)
    return Load(site.urls(VERIFY), site.few.tokens)


def verifying_many(site):
    site.warm(site.many.tokens)
    return Load(site.urls(VERIFY), site.many.shuffled_tokens)


def verifying_forgotten(site):
    """The workers know the tokens, as they would after a restart of Redis."""

    def forgotten_tokens():
        assert forget_sessions(site.rt), "Redis held no session under the expected name"
        return site.many.shuffled_tokens()

    site.warm(site.many.tokens)
    return Load(site.urls(VERIFY), forgotten_tokens, once=True)


def forwarding(site):
    def by_cookie(name, values):
        cookies = f"theme=dark; {CSRF_COOKIE}={'c' * 43}; {name}=%s; app_session={'a' * 32}"
        return Load(urls, values, headers=_BROWSER | _PROXY | {"Cookie": cookies})

    urls, page_cookies = site.urls("/auth/forward"), site.few.page_cookies()
    site.warm(page_cookies, f"Cookie: {PAGE_COOKIE}=%s")
    return {
        "forward, Bearer": Load(urls, site.few.tokens, headers=_PROGRAM | _PROXY | BEARER),
        "forward, access cookie": by_cookie(ACCESS_COOKIE, site.few.tokens),
        "forward, page cookie": by_cookie(PAGE_COOKIE, page_cookies),
    }


def _as_client(client_id, secret):
    basic = base64.b64encode(f"{client_id}:{secret}".encode()).decode()
    return {"Authorization": f"Basic {basic}", "Content-Type": "application/x-www-form-urlencoded"}


def introspecting(site):
    headers = _as_client(site.client.id, site.client.secret)
    urls = site.urls("/oauth/introspect")
    return Load(urls, site.few.tokens, '"active":true', "token=%s", headers)


def reading_profiles(site):
    return Load(site.urls("/auth/me"), site.few.tokens, '"username":"few-')


def granting(url, client_id, secret):
    body = "grant_type=client_credentials&scope=%s"
    # Every JWT begins so, and no opaque token does.
    return Load(url, ["reports:read"], '"access_token":"eyJ', body, _as_client(client_id, secret))


def granting_ours(site):
    return granting(site.urls("/auth/token"), site.client.id, site.client.secret)


def many_tokens(site):
    count = len(site.many.tokens)
    many, few = f"Gatepost, {count:,} tokens", f"Gatepost, {FEW:,} tokens"
    plain, same = (f"Flask-JWT-Extended on {one}" for one in ("gunicorn -w2", "our settings"))
    with Stage() as stage:
        redis_url, module = stage.blocklist(), "benchmarks.peers.flask_jwt"
        peers = {
            plain: stage.peer(*PLAIN, f"{module}:app", PEER_REDIS_URL=redis_url),
            same: stage.peer(*SAME_SERVER, module, PEER_REDIS_URL=redis_url),
        }
        theirs = peers[plain].get(f"/access-tokens/{count}").json()
        contenders = {many: verifying_many(site), few: verifying(site)}
        contenders |= {name: Load(peer.url + VERIFY, theirs) for name, peer in peers.items()}
        title = f"`GET {VERIFY}`, with a user and a session for each token, in random order."
        result = Comparison(title, contenders, ROUNDS)
    result.ratio(many, few, "0.8")
    result.ratio(many, plain, "6")
    result.ratio(many, same)
    workers = [worker for node in site.nodes for worker in workers_of(node)]
    print(f"  {megabytes_in(workers) / len(workers):5.0f} MB in each worker, with all of them warm")


def first_sight(site):
    contenders = {"first sight": verifying_forgotten(site), "warm": verifying(site)}

    def rewarmed_tokens():
        site.warm(site.few.tokens, settle=False)
        return site.few.tokens

    contenders["warm"].values = rewarmed_tokens
    title = f"`GET {VERIFY}` of sessions that Redis has no copy of, each once."
    Comparison(title, contenders, ROUNDS).ratio("first sight", "warm", "0.25")


def introspect(site):
    contenders = {"introspect": introspecting(site), "verify": verifying(site)}
    Comparison("`POST /oauth/introspect`.", contenders, ROUNDS).ratio(*contenders, "0.5")


def forward(site):
    """A proxy sends the same headers to either route, and reading them is a part of the cost."""
    loads = forwarding(site)
    alike = {
        name.replace("forward", "verify"): replace(load, url=site.urls(VERIFY))
        for name, load in loads.items()
    }
    bare = "verify, with no header but the token's"
    title = "`GET /auth/forward`, with the headers of a caller and its proxy."
    result = Comparison(title, loads | alike | {bare: verifying(site)}, ROUNDS)
    for name, yardstick in zip(loads, alike, strict=True):
        result.ratio(name, yardstick, "0.8")
        result.ratio(name, bare)


def me(site):
    with Stage() as stage:
        peer = stage.node_peer("better_auth.js")
        cookies = peer.get(f"/session-cookies/{FEW}").json()
        url = f"{peer.url}/api/auth/get-session"
        theirs = Load(url, cookies, '"email":"user-', headers={"Cookie": "%s"})
        site.warm(site.few.tokens)
        contenders = {"Gatepost": reading_profiles(site), "Better Auth": _compiled(theirs)}
        title = "`GET /auth/me`, beside Better Auth's `get-session` on SQLite."
        Comparison(title, contenders, ROUNDS).ratio(*contenders, "2")


def client_token(site):
    with Stage() as stage:
        peer = stage.node_peer("oidc_provider.js")
        theirs = granting(f"{peer.url}/token", "bench", peer.variables["PEER_SECRET"])
        ours = granting_ours(site)
        unlogged = [stage.enter_context(_without_request_log(node)) for node in site.nodes]
        contenders = {
            "Gatepost": ours,
            "Gatepost, LOG_LEVEL=warning": replace(
                ours, url=[f"{node.url}/auth/token" for node in unlogged]
            ),
            "oidc-provider": _compiled(theirs),
        }
        title = "The `client_credentials` grant. oidc-provider signs HS256 JWTs, and stores none."
        result = Comparison(title, contenders, ROUNDS)
    result.ratio("Gatepost", "oidc-provider", "1")
    result.ratio("Gatepost, LOG_LEVEL=warning", "oidc-provider")


def _without_request_log(node):
    """A twin on the same stores. The peer logs no request either."""
    settings = node.variables | {"PORT": None, "LOG_LEVEL": "warning"}
    return Server(node.folder, command=node.command, **settings)


def _compiled(load):
    """Node.js reaches its speed only after some seconds of the same work."""
    for _ in range(5):
        assert load(), f"{load.url} gives no right answers"
    return load
