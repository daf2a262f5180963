"""Latency on PostgreSQL with 1,000,000 users and sessions, beside 100,000."""

import random
import time

from sqlalchemy import text

from app.services.users.lookup import find_by_name
from tests.support.clients import ADMIN_KEY
from tests.support.crowd import add_crowd
from tests.support.stores import PostgresServer

from .load import Comparison, Load
from .refresh import SESSIONS, refresh_tokens, refreshing
from .stage import Stage, forget_sessions, open_sessions

SIZES = {"100,000": 100_000, "1,000,000": 1_000_000}
LISTS = [
    "/admin/users",
    "/admin/users?q=user4242",
    "/admin/users?q=nobody",
    "/admin/sessions",
    "/admin/sessions?include_revoked=true",
    "/admin/audit",
    "/admin/audit?action=user.create",
]


def workloads(stage, postgres, size):
    url = postgres.url(postgres.create_database())
    server = stage.gatepost(str(size), DATABASE_URL=url, ADMIN_KEY=ADMIN_KEY)
    rt = stage.runtime(server)
    add_crowd(rt.db, 1, size)
    with rt.db.read() as db:
        user_ids = db.scalars(text("SELECT id FROM users ORDER BY id LIMIT 3000")).all()
    postgres.execute("CHECKPOINT")
    tokens = [pair.access_token for pair in open_sessions(rt, user_ids)]

    def forgotten_tokens():
        forget_sessions(rt)
        return tokens

    def look_up_names():
        started, choices = time.monotonic(), random.Random()
        for _ in range(1000):
            with rt.db.read() as db:
                assert find_by_name(db, f"user{choices.randint(1, size)}")
        return 1000 / (time.monotonic() - started)

    loads = {
        "verify, from the database": Load(f"{server.url}/auth/verify", forgotten_tokens),
        "verify, warm": Load(f"{server.url}/auth/verify", tokens[:100]),
        "refresh": refreshing(
            f"{server.url}/auth/refresh",
            "refresh_token",
            lambda: refresh_tokens(rt, user_ids[:SESSIONS]),
        ),
        **{path: Load(server.url + path, [ADMIN_KEY], marker='"items"') for path in LISTS},
    }
    for load in loads.values():
        # With one request at a time, the rate is the inverse of the mean latency.
        load.connections, load.seconds = 1, 1
    return {**loads, "the lookup of a login": look_up_names}


def main(rounds=7):
    print(f"\n{__doc__}")
    with Stage() as stage:
        postgres = stage.enter_context(PostgresServer())
        small, large = (workloads(stage, postgres, size) for size in SIZES.values())
        for name in small:
            contenders = dict(zip(SIZES, (small[name], large[name]), strict=True))
            Comparison(name, contenders, rounds).ratio(*SIZES, "at most 1.2")


if __name__ == "__main__":
    main()
