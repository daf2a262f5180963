"""Making a verifier from the `GATEPOST_` settings of a framework, or else of the environment."""

import os
from collections.abc import Callable
from typing import Any

from .verifier import Verifier

_REQUIRED = ("url", "client_id", "client_secret")
_OPTIONS = (*_REQUIRED, "secret", "audience", "scopes_supported", "allow_demo")
# From the option of `Verifier` to its setting.
SETTINGS = {option: f"GATEPOST_{option.upper()}" for option in _OPTIONS}
_BOOLEANS = {"true": True, "1": True, "false": False, "0": False, "": False}


def verifier_from(read: Callable[[str], object], place: str) -> Verifier:
    """`read` gives a setting or None, and `place` says in an error where it looks."""
    options: dict[str, Any] = {option: _text(read, name) for option, name in SETTINGS.items()}
    if missing := [SETTINGS[option] for option in _REQUIRED if not options[option]]:
        raise RuntimeError(f"Set {', '.join(missing)} in {place} or the environment")
    options["allow_demo"] = _BOOLEANS.get(options["allow_demo"].lower())
    if options["allow_demo"] is None:
        raise ValueError("GATEPOST_ALLOW_DEMO: write true or false")
    try:
        return Verifier(**options)
    except ValueError as error:
        # Its message begins with the name of the option.
        option, _, fix = str(error).partition(": ")
        if option in SETTINGS:
            raise ValueError(f"{SETTINGS[option]}: {fix}") from None
        raise


def _text(read: Callable[[str], object], name: str) -> str:
    value = read(name)
    if value in (None, ""):
        value = os.environ.get(name, "")
    if name == SETTINGS["scopes_supported"] and isinstance(value, list | tuple):
        return " ".join(value)
    return (value.decode() if isinstance(value, bytes) else str(value)).strip()
