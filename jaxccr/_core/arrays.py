"""`xp`: NumPy where the numbers are known, and `jax.numpy` where they are traced.

JAX compiles an operation again for each new shape. So the light work whose shapes follow the book,
such as reading curves, is written with `xp`. In NumPy, autograd differentiates it.
"""

import functools
import math
import operator
import threading
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any, ParamSpec, TypeAlias, TypeVar

import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
from autograd.extend import Box
from jax.core import Tracer

from jaxccr._core import adjoints

Array: TypeAlias = jax.Array | np.ndarray
Index: TypeAlias = Array | int | tuple[Array | int | slice, ...]
Arguments = ParamSpec("Arguments")
Tree = TypeVar("Tree")
_building = threading.RLock()


def is_double() -> bool:
    """Whether JAX computes in float64."""
    return jax.config.jax_enable_x64  # type: ignore[attr-defined]


def is_traced(*trees: object) -> bool:
    return any(issubclass(kind, Tracer) for kind in set(map(type, jax.tree.leaves(trees))))


def array_module(*arrays: object) -> ModuleType:
    module: ModuleType = np
    for array in arrays:
        if type(array) is not np.ndarray:
            if isinstance(array, Box):
                module = anp
            elif isinstance(array, Tracer) or (type(array) in (list, tuple) and is_traced(array)):
                return jnp
    return module


class _Namespace:
    def __init__(self, *path: str) -> None:
        self._path = path

    def __getattr__(self, name: str) -> Any:
        def function(*arguments: Any, **options: Any) -> Array:
            given = arguments[0] if isinstance(arguments[0], list) else arguments
            return find(array_module(*given))(*arguments, **options)

        find = operator.attrgetter(".".join([*self._path, name]))
        setattr(self, name, _Namespace(name) if name == "linalg" else function)
        return getattr(self, name)

    def where(self, condition: Array, *choices: Array) -> Array:
        module = array_module(condition, *choices)
        return (adjoints.where if module is anp else module.where)(condition, *choices)


if TYPE_CHECKING:
    xp = jnp
else:
    xp = _Namespace()


def gather(array: Array, index: Index) -> Array:
    """`array[index]`, where either may be traced."""
    if (module := array_module(array, index)) is anp:
        return adjoints.gather(array, index)
    return module.asarray(anew(array))[index]


def anew(array: Array) -> Array:
    """A new view of a lasting table. JAX converts each NumPy array once, for either precision."""
    return array.view() if type(array) is np.ndarray else array


def take(array: Array, index: Array | slice, axis: int = 1) -> Array:
    """Some entries of one axis, by default the one after the dates."""
    return gather(array, (*[slice(None)] * (axis % array.ndim), index))


def scatter(values: Array, index: Index, shape: tuple[int, ...]) -> Array:
    """Zeros of that `shape`, with `values` added at `index`, whose shape they have."""
    if is_traced(values, index):
        return jnp.zeros(shape).at[index].add(values)
    return adjoints.scatter(values, index, shape)


def pick(array: Array, index: Array) -> Array:
    """One entry of the last axis for each of `index`, which broadcasts with the other axes."""
    *shape, size = array.shape
    return gather(array.reshape(-1), size * np.arange(math.prod(shape)).reshape(shape) + index)


def inner(left: Array, right: Array) -> Array:
    """The sum of products over the last axis, of arrays of one shape."""
    traced = array_module(left, right) is jnp
    return jnp.sum(left * right, -1) if traced else adjoints.inner(left, right)


def dot(left: Array, right: Array) -> Array:
    """A matrix product at full precision, which GPUs and TPUs do not use unless asked."""
    if (module := array_module(left, right)) is jnp:
        return jnp.matmul(left, right, precision=jax.lax.Precision.HIGHEST)
    stacked = left.ndim > 1 and right.ndim > 1
    return (adjoints.matmul if stacked else module.matmul)(left, right)


def combined(weights: Array, rows: Array) -> Array:
    """For each date, the sum of `rows` (dates, n, points) with `weights` (dates, n)."""
    return xp.squeeze(dot(xp.expand_dims(weights, 1), rows), 1)


def compacted(needed: Array) -> np.ndarray:
    """The places in a vector that are `needed`. Where that is traced, they all are."""
    return np.arange(len(needed)) if is_traced(needed) else np.flatnonzero(needed)


def column(array: Array | float) -> Array:
    """With a last axis of length 1."""
    return xp.reshape(array, (*getattr(array, "shape", ()), 1))


def increments(array: Array, first: float = 0.0) -> Array:
    """Each entry of the last axis less the one before it, or less `first`."""
    return xp.diff(xp.concatenate([np.full((*array.shape[:-1], 1), first), array], axis=-1))


def extended(array: Array, size: int, axis: int = -1) -> Array:
    """Grown to `size` along an axis, by repeating its last entry."""
    return take(array, np.minimum(np.arange(size), array.shape[axis] - 1), axis)


def on_host(tree: Tree) -> Tree:
    """With NumPy arrays for JAX's, unless they are traced."""
    leaves, structure = jax.tree.flatten(tree)
    known = lambda leaf: isinstance(leaf, jax.Array) and not isinstance(leaf, Tracer)
    if not any(known(leaf) for leaf in leaves if type(leaf) is not np.ndarray):
        return tree
    return jax.tree.unflatten(structure, [np.asarray(x) if known(x) else x for x in leaves])


def on_device(tree: Tree) -> Tree:
    """With JAX arrays for NumPy's, as users expect of results."""
    return jax.tree.map(lambda x: x if isinstance(x, jax.Array) else jax.device_put(x), tree)


def constant(build: Callable[Arguments, Tree]) -> Callable[Arguments, Tree]:
    """Keep the arrays that `build` makes on the device, by its arguments and the precision."""

    @functools.lru_cache(maxsize=16)
    def placed(double: bool, *arguments: Any) -> Tree:
        built = build(*arguments)  # type: ignore[call-arg]
        with jax.ensure_compile_time_eval():
            return jax.device_put(built)

    @functools.wraps(build)
    def cached(*arguments: Any) -> Tree:
        with _building:
            return placed(is_double(), *arguments)

    return cached  # type: ignore[return-value]
