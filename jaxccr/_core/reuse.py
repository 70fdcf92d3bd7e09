"""Keeping what is slow to derive from users' objects, for as long as it cannot go stale."""

import contextlib
import contextvars
import functools
import weakref
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from jaxccr._core.arrays import Arguments, Tree, is_traced

Owner = TypeVar("Owner")
_kept = contextvars.ContextVar[dict[object, Any] | None]("results in reuse", default=None)


def once(method: Callable[[Owner], Tree]) -> Callable[[Owner], Tree]:
    """For what follows from an object's fixed terms alone. Callers must not change the result."""
    found = weakref.WeakKeyDictionary[Any, Tree]()

    @functools.wraps(method)
    def kept(self: Owner) -> Tree:
        if self not in found:
            if is_traced(result := method(self)):
                return result
            found[self] = result
        return found[self]

    return kept


@contextlib.contextmanager
def reusing() -> Iterator[None]:
    """For one calculation. Between two, a user may change the dicts that a market holds."""
    token = _kept.set({})
    try:
        yield
    finally:
        _kept.reset(token)


def reused(function: Callable[Arguments, Tree]) -> Callable[Arguments, Tree]:
    """While `reusing`, the very same arguments give the very same result."""

    @functools.wraps(function)
    def kept(*arguments: Any, **named: Any) -> Tree:
        if named or (known := _kept.get()) is None:
            return function(*arguments, **named)
        # The arguments are kept too, so that no others take their addresses.
        if (key := (function, *map(id, arguments))) not in known:
            known[key] = function(*arguments, **named), arguments
        return known[key][0]  # type: ignore[no-any-return]

    return kept
