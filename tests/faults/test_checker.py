"""The checker can fail: on a product that is broken on purpose, and on each kind of history."""

import sys

import pytest

from tests.support.chaos.checker import check
from tests.support.chaos.cluster import LOAD_SETTINGS
from tests.support.chaos.history import DROPPED, HUNG, Event
from tests.support.chaos.load import Load
from tests.support.server import Server

BROKEN = [sys.executable, "-m", "gunicorn", "--no-control-socket", "--threads", 8]
BROKEN += ["--bind", "127.0.0.1:{port}", "tests.support.chaos.broken_wsgi:app"]


def test_the_checker_fails_a_product_with_steps_taken_out(tmp_path):
    breaches = {"revoked_accepted", "spent_twice", "change_lost"}
    server = Server(tmp_path, command=BROKEN, **LOAD_SETTINGS)
    with server, Load([server, server], seed=1) as load:
        while not breaches <= check(load.history.events[:]).keys():
            assert len(load.history.events) < 3000
            load.wait_for_requests(100)

    assert breaches <= check(load.history.events).keys()


def revoke(began, ended, status):
    return Event("revoke", began, ended, status, ends=("s",))


def verify(began, ended, status):
    return Event("verify", began, ended, status, uses="s")


def refresh(began, ended, status, code=None):
    return Event("refresh", began, ended, status, code, uses="s", value="token")


def name(action, began, value, status=200):
    return Event(action, began, began + 1, status, owner="ada", value=value)


@pytest.mark.parametrize(
    "events, broken",
    [
        ([revoke(0, 1, 200), verify(2, 3, 200)], {"revoked_accepted"}),
        ([revoke(0, 2, 200), verify(1, 3, 200)], set()),
        ([revoke(0, 1, 503), verify(2, 3, 200), verify(4, 5, 401)], set()),
        ([revoke(0, 1, 200), refresh(2, 3, 200)], {"revoked_accepted"}),
        ([verify(0, 1, 401), revoke(2, 3, 200)], {"change_lost"}),
        ([refresh(0, 2, 200), refresh(1, 3, 200)], {"spent_twice"}),
        ([refresh(0, 2, 200), refresh(1, 3, 401, "refresh_conflict")], set()),
        ([refresh(0, 2, 401), refresh(1, 3, 401)], {"change_lost"}),
        ([refresh(0, 1, DROPPED), refresh(2, 3, 401, "refresh_reused")], set()),
        ([refresh(0, 1, 401, "refresh_reused")], {"change_lost"}),
        (
            [refresh(0, 1, 200), refresh(2, 3, 401, "refresh_reused"), verify(4, 5, 200)],
            {"revoked_accepted"},
        ),
        (
            [name("rename", 0, "a"), name("rename", 2, "b"), name("read_name", 4, "a")],
            {"change_lost"},
        ),
        ([name("rename", 0, "a", 503), name("rename", 2, "b"), name("read_name", 4, "a")], set()),
        ([name("grant", 0, None), name("read_audit", 2, 0)], {"change_lost"}),
        ([name("grant", 0, None), name("grant", 2, None, 503), name("read_audit", 4, 1)], set()),
        ([verify(0, 1, HUNG)], {"hung"}),
        ([verify(0, 1, 500)], {"unexpected_reply"}),
    ],
)
def test_each_rule(events, broken):
    assert check(events).keys() - {"too_little_done"} == broken


def test_a_service_that_answers_only_503_fails():
    assert check([verify(n, n + 1, 503) for n in range(100)]).keys() == {"too_little_done"}
