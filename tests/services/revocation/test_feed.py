import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest
from sqlalchemy import delete, update

from app.models.installation import Installation
from app.models.tokens import Kind, Revocation
from app.services.operations.jobs import sweep
from app.services.revocation.log import revoke
from tests.support.clients import ADMIN_KEY, PASSWORD, claims_of, ok
from tests.support.oauth import OAuthClient

on_sqlite = pytest.mark.parametrize("database", ["sqlite"])
on_postgresql = pytest.mark.parametrize("database", ["postgresql"])


def log(gate, *ids, kind=Kind.SESSION):
    with gate.rt.db.write() as db:
        for id_ in ids:
            revoke(gate.rt, db, kind, id_)


def ids(page):
    return [item["id"] for item in page["items"]]


def ends(item, claims):
    """The rules of docs/reference/revocation-feed.md."""
    if item["kind"] == "session":
        return claims["sid"] == item["id"]
    subject = f"client:{item['id']}" if item["kind"] == "client" else item["id"]
    return claims["sub"] == subject and claims["tv"] < item["tv"]


def test_a_cursor_gets_only_newer_entries(gate, service):
    empty = service.feed()
    assert (empty["items"], empty["has_more"], empty["reset"]) == ([], False, True)
    assert service.feed(empty["next_cursor"]) == empty | {"reset": False}
    log(gate, "a", "b")
    first = service.feed(empty["next_cursor"])
    assert (ids(first), first["reset"]) == (["a", "b"], False)
    assert first["items"][0].keys() == {"kind", "id", "expires_at"}
    log(gate, "a key", kind=Kind.API_KEY)
    log(gate, "c")
    second = service.feed(first["next_cursor"])
    assert ids(second) == ["c"]
    assert service.feed(second["next_cursor"]) == second | {"items": []}


def test_pages_are_bounded_and_join_up(gate, service):
    logged = [str(n) for n in range(1100)]
    log(gate, *logged)
    assert ids(service.feed()) == logged[:100]
    first = service.feed(limit=5000)
    last = service.feed(first["next_cursor"])
    assert ids(first) + ids(last) == logged
    assert [(p["has_more"], p["reset"]) for p in (first, last)] == [(True, True), (False, False)]


@on_sqlite
def test_it_carries_each_way_of_ending_a_token(gate, service):
    def admin(method, path, body=None):
        assert gate.request(method, path, body, token=ADMIN_KEY).is_success, path

    def own(path, body=None):
        return lambda pair: ok(gate.post(path, body, token=pair["access_token"]))

    def on_user(method, suffix="", body=None):
        return lambda pair: admin(method, f"/admin/users/{pair['user']['id']}{suffix}", body)

    def reuse(pair):
        ok(gate.refresh(ok(gate.refresh(pair))))
        assert gate.refresh(pair).status_code == 401

    def leave(pair):
        admin("DELETE", f"/workspaces/{workspace}/members/{pair['user']['id']}")

    admin("POST", "/admin/roles", {"name": "nurse", "permissions": ["chart:read"]})
    workspace = ok(gate.post("/workspaces", {"name": "Ward"}, token=ADMIN_KEY), 201)["id"]
    events = [
        own("/auth/logout"),
        own("/auth/logout-all"),
        own("/auth/password", {"current_password": PASSWORD, "new_password": PASSWORD + "2"}),
        reuse,
        leave,
        lambda pair: admin("DELETE", f"/admin/sessions/{claims_of(pair['access_token'])['sid']}"),
        lambda pair: admin("PATCH", "/admin/roles/nurse", {"permissions": []}),
        on_user("PATCH", body={"role": "viewer"}),
        on_user("PATCH", body={"is_active": False}),
        on_user("POST", "/reset-mfa"),
        on_user("DELETE"),
    ]
    bystander = claims_of(gate.token_for("bystander"))
    for number, event in enumerate(events):
        user = gate.add_user(f"user{number}", "nurse")
        admin("PUT", f"/workspaces/{workspace}/members/{user.id}", {"role": "member"})
        pair = gate.login(user.username, workspace_id=workspace)
        claims, before = claims_of(pair["access_token"]), service.feed()
        assert not any(ends(item, claims) for item in before["items"])
        event(pair)
        (item, *_) = [i for i in service.feed(before["next_cursor"])["items"] if ends(i, claims)]
        assert datetime.fromisoformat(item["expires_at"]).timestamp() >= claims["exp"], number
    other = OAuthClient(gate)
    removed = claims_of(other.token())
    other.remove()
    assert any(ends(item, removed) for item in service.feed()["items"])
    assert not any(ends(item, bystander) for item in service.feed()["items"])


def test_a_follower_that_was_away_for_a_day_starts_afresh(gate, service):
    log(gate, "old")
    log(gate, "a key", kind=Kind.SIGNING_KEY)
    log(gate, "older than the sweep")
    cursor = service.feed()["next_cursor"]
    gate.clock.advance(days=1)
    sweep(gate.rt)
    assert ids(service.feed()) == ["a key"]
    assert not service.feed(cursor)["reset"], "an idle follower keeps its place"
    log(gate, "new")
    sweep(gate.rt)
    page = service.feed(cursor)
    assert (ids(page), page["reset"]) == (["a key", "new"], True)


def test_a_cursor_from_before_a_restore_starts_afresh(gate, service):
    log(gate, "in the backup", "lost")
    cursor = service.feed()["next_cursor"]
    with gate.rt.db.write() as db:
        db.execute(delete(Revocation).filter_by(subject_id="lost"))
        db.execute(update(Installation).values(last_revocation=1))
    assert service.feed(cursor)["reset"]
    log(gate, "at the cursor's position", "after it")
    for unknown in (cursor, "nonsense", "9" * 40 + ".a", "-1.a", "١.a"):
        page = service.feed(unknown)
        assert ids(page) == ["in the backup", "at the cursor's position", "after it"]
        assert page["reset"]


@on_postgresql
def test_a_slow_commit_is_not_passed_by_a_quick_one(gate, service):
    """With a sequence for positions, the quick one would be seen first and hide the slow one."""
    numbered, release = threading.Event(), threading.Event()

    def slow():
        with gate.rt.db.write() as db:
            revoke(gate.rt, db, Kind.SESSION, "slow")
            db.before_commit += [numbered.set, lambda: release.wait(30)]

    with ThreadPoolExecutor(2) as pool:
        pool.submit(slow)
        assert numbered.wait(30)
        pool.submit(log, gate, "quick")
        time.sleep(0.2)
        meanwhile = service.feed()
        release.set()
    assert ids(meanwhile) + ids(service.feed(meanwhile["next_cursor"])) == ["slow", "quick"]


@on_postgresql
def test_none_is_missed_when_transactions_commit_out_of_order(gate, make_gate, service):
    nodes, begun, rolled_back = [gate, make_gate()], [], set()

    def write(number):
        rt, dice = nodes[number % 2].rt, random.Random(number)
        with rt.db.write() as db:
            revoke(rt, db, Kind.SESSION, str(number))
            begun.append(str(number))
            time.sleep(dice.random() / 50)
            db.before_commit.append(lambda: time.sleep(dice.random() / 200))
            if number % 10 == 0:
                rolled_back.add(str(number))
                db.before_commit.append(db.rollback)

    seen, page = [], service.feed()
    with ThreadPoolExecutor(6) as pool:
        writers = [pool.submit(write, number) for number in range(200)]
        finished = False
        while not finished or page["has_more"]:
            finished = all(writer.done() for writer in writers)
            page = service.feed(page["next_cursor"], limit=7)
            assert not page["reset"]
            seen += ids(page)
    assert [writer.result() for writer in writers] == [None] * 200
    committed = [id_ for id_ in begun if id_ not in rolled_back]
    assert sorted(seen) == sorted(committed)
    assert seen != committed, "no transaction overtook another, so nothing was shown"


@on_sqlite
def test_a_revocation_outlasts_the_sweep_while_a_copy_may(make_gate, service):
    gate = make_gate(access_token_expire_minutes=1)
    with gate.rt.db.write() as db:
        db.execute(update(Installation).values(longest_access_seconds=60))
    for name in ("one", "two"):
        ok(gate.patch(service.path, {"name": name}, token=ADMIN_KEY))

    def left_after(minutes):
        gate.clock.advance(minutes=minutes)
        sweep(gate.rt)
        with gate.rt.db.read() as db:
            return db.query(Revocation).count()

    assert [left_after(30), left_after(2)] == [2, 1]
