"""`POST /auth/refresh`, each token once, with every commit synced to disk."""

from .load import Comparison, Load
from .stage import PEER_PYTHON, THREADED, Stage, install_peers, open_sessions

SESSIONS = 400


def refreshing(url, field, fresh_tokens):
    return Load(
        url,
        fresh_tokens,
        marker=f'"{field}":"',
        body=f'{{"{field}": "%s"}}',
        successor=f'"{field}":"([^"]+)"',
        connections=16,
        seconds=2,
        rest=0.3,
    )


def refresh_tokens(rt, user_ids):
    return [pair.refresh_token for pair in open_sessions(rt, user_ids)]


def our_load(site):
    user_ids = site.few.user_ids[:SESSIONS]
    return refreshing(
        site.urls("/auth/refresh"), "refresh_token", lambda: refresh_tokens(site.rt, user_ids)
    )


def compare(site, rounds=7):
    install_peers()
    url, goal = "sqlite:///simplejwt.db", "1.5"
    if site.postgres:
        url, goal = site.postgres.url(site.postgres.create_database()), "3"
    with Stage() as stage:
        peer = stage.peer(
            *THREADED, "benchmarks.peers.simplejwt:app", python=PEER_PYTHON, PEER_DATABASE_URL=url
        )
        theirs = refreshing(
            f"{peer.url}/auth/refresh",
            "refresh",
            lambda: peer.get(f"/refresh-tokens/{SESSIONS}").json(),
        )
        contenders = {"Gatepost": our_load(site), "simplejwt": theirs}
        Comparison(__doc__, contenders, rounds).ratio("Gatepost", "simplejwt", goal)
