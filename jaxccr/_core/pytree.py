"""The bases of the immutable objects that pass through `jit`, `vmap` and `grad`."""

import abc
import dataclasses
import functools
import weakref
from typing import Any, Self, dataclass_transform

import equinox
import jax

_CHECKED = weakref.WeakSet[object]()


def static(*, default: Any = dataclasses.MISSING, kw_only: bool = False) -> Any:
    """A hashable field that is structure, not data: a new value compiles again."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"static": True})


@dataclass_transform(
    frozen_default=True, eq_default=False, field_specifiers=(static, dataclasses.field)
)
class Record(abc.ABC):  # noqa: B024
    """A frozen dataclass of arrays that checks nothing, and is quick to build."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        jax.tree_util.register_dataclass(cls)

    def replace(self, **changes: object) -> Self:
        """A copy with the fields in `changes` replaced."""
        return type(self)(**vars(self) | changes)

    def __repr__(self) -> str:
        return _describe(self)


@dataclass_transform(eq_default=False, field_specifiers=(static, dataclasses.field))
class Checked(equinox.Module):
    """What users write, whose `__post_init__` checks it.

    equinox rebuilds it without those checks, as gradients need: a vol's greek may be negative.
    """

    __eq__, __hash__ = object.__eq__, object.__hash__
    # equinox would walk through all the trades or underlyings whenever a method is looked up.
    __getattribute__ = object.__getattribute__

    def replace(self, **changes: Any) -> Self:
        """A copy with the fields in `changes` replaced, and checked again."""
        return dataclasses.replace(self, **changes)

    def __check_init__(self) -> None:
        _CHECKED.add(self)

    def _checked(self) -> Self:
        """Itself, or a checked copy if `jax.tree.map` or a transformation built it."""
        return self if self in _CHECKED else self.replace()

    @classmethod
    def _quickly(cls, **fields: Any) -> Self:
        """With its own checks but not equinox's, which take longer than reading a trade does."""
        self = object.__new__(cls)
        vars(self).update(_defaults(cls), **fields)
        self.__post_init__()  # type: ignore[attr-defined]
        _CHECKED.add(self)
        return self

    def _set(self, **fields: object) -> None:
        """Store the checked form of fields, from `__post_init__`."""
        vars(self).update(fields)

    def __repr__(self) -> str:
        return _describe(self)


@functools.cache
def _defaults(kind: type) -> dict[str, Any]:
    return {field.name: field.default for field in dataclasses.fields(kind)}


def _describe(node: Any) -> str:
    given = ((field.name, getattr(node, field.name)) for field in dataclasses.fields(node))
    shown = (f"{name}={brief(to)}" for name, to in given if name[0] != "_" and to is not None)
    return f"{type(node).__name__}({', '.join(shown)})"


def brief(value: Any) -> str:
    """A repr that stays short however large `value` is."""
    if isinstance(value, jax.core.Tracer):
        return f"<traced {value.shape}>"
    if hasattr(value, "shape") and hasattr(value, "tolist"):
        return brief(value.tolist()) if value.ndim < 2 else f"<array {value.shape}>"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, dict):
        items, brackets = [f"{key!r}: {brief(value[key])}" for key in list(value)[:3]], "{}"
    elif isinstance(value, list | tuple):
        items, brackets = [brief(item) for item in value[:3]], "[]"
    else:
        return repr(value)
    rest = [f"... {len(value) - 3} more"] if len(value) > 3 else []
    return brackets[0] + ", ".join(items + rest) + brackets[1]
