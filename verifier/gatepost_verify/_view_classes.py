"""Guarding a class-based view. Flask's and Django's both become a function through `as_view`."""

from collections.abc import Callable
from typing import Any

_View = Callable[..., Any]


def guard_class(view_class: Any, guard: Callable[[_View], _View]) -> None:
    """Not through the dispatching method or `decorators`, which a subclass replaces as a rule."""
    own = vars(view_class).get("as_view")

    def as_view(cls: Any, /, *args: Any, **options: Any) -> _View:
        # Looked up for each subclass, so that one with two guarded bases gets both guards.
        make_view = own.__get__(None, cls) if own else super(view_class, cls).as_view
        return guard(make_view(*args, **options))

    view_class.as_view = classmethod(as_view)
