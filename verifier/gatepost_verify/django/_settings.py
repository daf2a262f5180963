"""The one verifier of a process, made from Django's settings when it is first needed."""

import os
import threading

from django.conf import settings
from django.core.exceptions import ImproperlyConfigured
from django.core.signals import setting_changed
from django.dispatch import receiver
from django.utils.module_loading import import_string

from .._settings import SETTINGS, verifier_from
from ..verifier import Verifier

_PREFIX = "GATEPOST"
_OWN_VERIFIER = "GATEPOST_VERIFIER"
_KNOWN = (*SETTINGS.values(), _OWN_VERIFIER)


class _Shared:
    def __init__(self) -> None:
        self.verifier: Verifier | None = None
        self.renew_lock()

    def renew_lock(self) -> None:
        """After a fork, the thread that held the old one no longer exists."""
        self.lock = threading.Lock()


_shared = _Shared()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.renew_lock)


def get_verifier() -> Verifier:
    """The verifier that the guards use. Raises `ImproperlyConfigured` for a bad setting."""
    if verifier := _shared.verifier:
        return verifier
    with _shared.lock:
        try:
            verifier = _shared.verifier = _shared.verifier or _configured()
        except (RuntimeError, TypeError, ValueError) as error:
            # Without its cause, since Django's debug page shows the secrets in those frames.
            raise ImproperlyConfigured(str(error)) from None
    return verifier


def _configured() -> Verifier:
    # Passing over a misspelt GATEPOST_AUDIENCE would admit the tokens of other services.
    if unknown := [one for one in dir(settings) if one.startswith(_PREFIX) and one not in _KNOWN]:
        raise ValueError(f"{', '.join(unknown)}: no such setting. There are {', '.join(_KNOWN)}")
    own = getattr(settings, _OWN_VERIFIER, None)
    if own is None:
        return verifier_from(lambda name: getattr(settings, name, None), "Django's settings")
    try:
        verifier = import_string(own) if isinstance(own, str) else own
    except ImportError as error:
        raise ValueError(f"{_OWN_VERIFIER}: {error}") from None
    if not isinstance(verifier, Verifier):
        raise TypeError(f"{_OWN_VERIFIER}: give a Verifier, or the dotted path of one")
    return verifier


@receiver(setting_changed)
def _forget(setting: str, **details: object) -> None:
    """For `override_settings`. A verifier that nobody else holds stops when it is collected."""
    if setting.startswith(_PREFIX):
        _shared.verifier = None
