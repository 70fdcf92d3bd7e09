"""The base of every immutable object that passes through `jit`, `vmap` and `grad`."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """A hashable field that is structure, not data: a new value compiles again."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(static,))
class Pytree:
    """A frozen dataclass that JAX can take apart.

    JAX rebuilds it without `__post_init__`, because gradients and batches have its shape but
    need not pass its checks: a vol's sensitivity may be negative.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [field.name for field in fields if field.metadata.get("static")]
        data = [field.name for field in fields if field.name not in fixed]
        keys = [jax.tree_util.GetAttrKey(name) for name in data]

        def flatten(node: Pytree) -> tuple[list[Any], tuple[Any, ...]]:
            held = vars(node)
            return [held[name] for name in data], tuple(held[name] for name in fixed)

        def flatten_with_keys(node: Pytree) -> tuple[list[Any], tuple[Any, ...]]:
            leaves, structure = flatten(node)
            return list(zip(keys, leaves, strict=True)), structure

        def unflatten(structure: tuple[Any, ...], leaves: Any) -> Pytree:
            node = object.__new__(cls)
            vars(node).update(zip(fixed + data, (*structure, *leaves), strict=True))
            return node

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _set(self, **fields: Any) -> None:
        """Store the checked form of fields, from `__post_init__`."""
        vars(self).update(fields)

    def __repr__(self) -> str:
        shown = (
            f"{name}={brief(value)}"
            for name, value in vars(self).items()
            if name[0] != "_" and value is not None
        )
        return f"{type(self).__name__}({', '.join(shown)})"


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
