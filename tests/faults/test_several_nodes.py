"""Two nodes behind nginx, on PostgreSQL and Redis with Sentinel, under load and under faults.

CHAOS_ROUNDS asks for the long run: that many rounds of every fault, beside a second installation
on the same Redis. CHAOS_SEED picks the load.
"""

import os
import random
import time

import pytest

from gatepost_verify import Verifier
from tests.support.chaos import checker, faults
from tests.support.chaos.cluster import Cluster
from tests.support.chaos.load import Load
from tests.support.programs import wait_until
from tests.support.protected.wire import outcome

ROUNDS = int(os.environ.get("CHAOS_ROUNDS", "0"))
SEED = int(os.environ.get("CHAOS_SEED", "1"))


def require_every_revocation_heard(verifier, load):
    """The verifier has waited on the feed throughout."""
    ended = {name for event in load.history.events[:] if event.succeeded for name in event.ends}
    tokens = [one.token for one in load.issued[:] if one.id in ended and "." in one.token]
    assert tokens
    wait_until(lambda: {outcome(verifier.verify, one) for one in tokens} == {"token_revoked"}, 60)


@pytest.mark.timeout(400 * max(1, ROUNDS))
def test_the_promises_hold_through_every_fault(tmp_path):
    chance = random.Random(SEED)
    schedule = list(faults.LONG_RUN * ROUNDS or faults.SHORT_RUN)
    chance.shuffle(schedule)

    with (
        Cluster(tmp_path) as cluster,
        Load([cluster.proxy, *cluster.nodes], SEED) as load,
        Verifier(
            cluster.proxy.url, *load.asker, cluster.nodes[0].variables["JWT_SECRET_KEY"]
        ) as far,
    ):
        load.wait_for_success()
        if ROUNDS:
            cluster.start_neighbour()
        for fault in schedule:
            print(f"{time.strftime('%X')} turn {load.history.turn()}: {fault.__name__}")  # noqa: T201
            fault(cluster, load, chance)
            load.wait_for_success()
            cluster.redis.wait_until_whole()
            require_every_revocation_heard(far, load)
            if cluster.neighbour:
                cluster.neighbour.check(cluster, load)

    events = load.history.events
    print(f"seed {SEED}, {len(events)} requests: {dict(checker.tally(events))}")  # noqa: T201
    assert checker.check(events) == {}
