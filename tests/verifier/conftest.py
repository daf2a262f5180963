import os
from contextlib import ExitStack

import pytest

from gatepost_verify import Verifier
from tests.support.programs import wait_until

# Configures Django, before a test module imports REST framework.
from tests.support.protected import django_project, register_service  # noqa: F401
from tests.support.protected.wire import Wire

SECRET = "4f1c9b7e2a6d8035c1e7f9a2b4d60853"


@pytest.fixture
def database():
    """A verifier sees only HTTP. The feed itself is tested on both databases."""
    return "sqlite"


@pytest.fixture
def secret():
    return SECRET


@pytest.fixture
def gate(request, make_gate):
    """Takes settings through `parametrize("gate", […], indirect=True)`."""
    return make_gate(jwt_secret_key=SECRET, **getattr(request, "param", {}))


@pytest.fixture
def wire(gate):
    with Wire(gate.app) as wire:
        yield wire


@pytest.fixture
def make_verifier(gate, wire):
    """`make_verifier(**options)`, on the gate's movable clock."""
    defaults = {"url": wire.url, "secret": SECRET, "poll_interval": 0.03, "timeout": 20}
    defaults |= {"clock": gate.clock.timestamp, **register_service(gate)}
    with ExitStack() as verifiers:
        yield lambda **options: verifiers.enter_context(Verifier(**defaults | options))


@pytest.fixture
def verifier(make_verifier):
    return make_verifier()


@pytest.fixture
def caught_up(gate):
    """`caught_up(verifier)` returns it once it has heard of all that happened before."""

    def wait(verifier):
        began = gate.clock.timestamp()

        def has_synced():
            now, staleness = gate.clock.timestamp(), verifier.status().staleness
            return staleness is not None and now - staleness > began

        wait_until(has_synced)
        return verifier

    return wait


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("GATEPOST_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def settings(gate, wire, secret):
    options = {"url": wire.url, "secret": secret, **register_service(gate)}
    return {f"GATEPOST_{name.upper()}": value for name, value in options.items()}
