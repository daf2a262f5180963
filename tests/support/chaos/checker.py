"""Judges a history by the order of its events alone. Each rule yields what breaks it."""

from collections import Counter, defaultdict

from .history import DROPPED, HUNG

# Of each of these, a run that proves anything has at least `LEAST_OF_EACH`.
LEAST_OF_EACH = 5
_EVIDENCE = (
    *("login", "verify", "refresh", "grant", "revoke", "rename", "read_name"),
    "revoked_refused",
)
_EXPECTED = {200, 201, 401, 502, 503, DROPPED, HUNG}


def check(events):
    """The broken rules by name, each with its first few breaches."""
    rules = (revoked_accepted, spent_twice, change_lost, hung, unexpected_reply, too_little_done)
    found = {rule.__name__: list(rule(events))[:3] for rule in rules}
    return {name: breaches for name, breaches in found.items() if breaches}


def revoked_accepted(events):
    return ((ending, use) for ending, use in _uses_after_revocation(events) if use.succeeded)


def spent_twice(events):
    for attempts in _refreshes_by_token(events).values():
        winners = [event for event in attempts if event.succeeded]
        if len(winners) > 1:
            yield winners


def change_lost(events):
    yield from _refused_without_cause(events)
    yield from _stale_names(events)
    yield from _unaudited_tokens(events)


def hung(events):
    return (event for event in events if event.status == HUNG)


def unexpected_reply(events):
    return (event for event in events if event.status not in _EXPECTED)


def too_little_done(events):
    """A service that refuses everything breaks no other rule."""
    counts = tally(events)
    yield from (f"{counts[name]} of {name}" for name in _EVIDENCE if counts[name] < LEAST_OF_EACH)
    if counts["undecided"] > len(events) / 2:
        yield f"{counts['undecided']} of {len(events)} requests got no decision"


def tally(events):
    counts = Counter(event.action for event in events if event.succeeded)
    counts["revoked_refused"] = sum(use.status == 401 for _, use in _uses_after_revocation(events))
    counts["undecided"] = sum(not event.is_decided for event in events)
    return counts


def _uses_after_revocation(events):
    endings = {}
    for event in sorted(events, key=lambda event: event.ended):
        if event.code == "refresh_reused":
            endings.setdefault(event.uses, event)
        for name in event.ends if event.succeeded else ():
            endings.setdefault(name, event)
    for event in events:
        if event.uses in endings and endings[event.uses].ended < event.began:
            yield endings[event.uses], event


def _refreshes_by_token(events):
    return _grouped((event.value, event) for event in events if event.action == "refresh")


def _refused_without_cause(events):
    """A user, session, key or refresh token that was acknowledged works until something ends it."""
    refreshes = _refreshes_by_token(events)
    # Presenting a token a second time may end its session, unless the reply says otherwise.
    replays = [
        (event.uses, event)
        for attempts in refreshes.values()
        for event in attempts
        if len(attempts) > 1 and (event.code == "refresh_reused" or not event.is_decided)
    ]
    causes = _grouped([(name, event) for event in events for name in event.ends] + replays)
    for event in events:
        if event.status == 401 and event.uses:
            rivals = refreshes[event.value] if event.action == "refresh" else []
            spenders = [one for one in rivals if one is not event and one.status != 401]
            if not any(cause.began < event.ended for cause in causes[event.uses] + spenders):
                yield event


def _stale_names(events):
    """One user's writes come one after another, but an undecided one may land at any time."""
    writes = _grouped((event.owner, event) for event in events if event.action == "rename")
    for read in events:
        if read.action == "read_name" and read.succeeded:
            earlier = [write for write in writes[read.owner] if write.began < read.ended]
            acknowledged = [write.value for write in earlier if write.succeeded]
            undecided = [write.value for write in earlier if not write.is_decided]
            if acknowledged and read.value not in (acknowledged[-1], *undecided):
                yield read


def _unaudited_tokens(events):
    grants = _grouped((e.owner, e) for e in events if e.action == "grant" and e.succeeded)
    for read in (event for event in events if event.action == "read_audit"):
        if read.value < sum(grant.ended < read.began for grant in grants[read.owner]):
            yield read


def _grouped(pairs):
    groups = defaultdict(list)
    for key, event in pairs:
        groups[key].append(event)
    return groups
