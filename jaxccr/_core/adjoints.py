"""autograd's rules for the commonest operations, without the copies that its own ones make.

Its own sum over every axis of length 1, which took over half the time of a large book's greeks.
"""

import math
from collections.abc import Callable
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, defvjp_argnums, primitive

from jaxccr._core import aligned

Index = Any
_LARGE, _LONG_ROW = 2**15, 2**12
_Rule = Callable[[Any, Any, Any, Any], Any]


def _summed_to(back: Any, like: Any) -> Any:
    """A cotangent, summed over the axes along which `like` was broadcast."""
    shape, given = getattr(like, "shape", ()), getattr(back, "shape", ())
    if given == shape:
        return back
    more = len(given) - len(shape)
    axes = tuple(at for at, size in enumerate(given) if at < more or size != shape[at - more])
    return back.sum(axis=axes).reshape(shape)


def _for_any_type(*rules: _Rule) -> _Rule:
    """The rules hold for the whole process, where others may differentiate complex numbers."""

    def rule(moved: tuple[int, ...], result: Any, given: Any, options: Any) -> Any:
        if options:
            raise TypeError(f"autograd cannot differentiate arithmetic with {', '.join(options)}.")

        def part(at: int, back: Any) -> Any:
            found = _summed_to(rules[at](back, result, *given), given[at])
            return found if anp.iscomplexobj(given[at]) else anp.real(found)

        return lambda back: [part(at, back) for at in moved]

    return rule


def _elementwise(function: Any, *rules: _Rule) -> None:
    """Each rule takes the cotangent, the result and both arguments."""
    usual = _for_any_type(*rules)

    def rule(moved: tuple[int, ...], result: Any, given: Any, options: Any) -> Any:
        if options or result.dtype.kind != "f":
            return usual(moved, result, given, options)
        return lambda back: [_summed_to(rules[at](back, result, *given), given[at]) for at in moved]

    defvjp_argnums(function, rule)


def _additive(function: Any, sign: int) -> None:
    """As `_elementwise`, but the arguments need not be kept."""
    usual = _for_any_type(lambda back, *_: back, lambda back, *_: sign * back)

    def rule(moved: tuple[int, ...], result: Any, given: Any, options: Any) -> Any:
        if options or result.dtype.kind != "f":
            return usual(moved, result, given, options)
        likes = [(at and sign < 0, _Shaped(given[at])) for at in moved]
        return lambda back: [
            -_summed_to(back, x) if less else _summed_to(back, x) for less, x in likes
        ]

    defvjp_argnums(function, rule)


class _Shaped:
    __slots__ = ("shape",)

    def __init__(self, like: Any) -> None:
        self.shape = getattr(like, "shape", ())


def _product(moved: tuple[int, ...], result: Any, given: Any, options: Any) -> Any:
    if options or result.dtype.kind != "f":
        return _usual_product(moved, result, given, options)
    others = [(given[1 - at], _Shaped(given[at])) for at in moved]
    return lambda back: [_summed_to(back * other, like) for other, like in others]


_usual_product = _for_any_type(lambda back, _, x, y: back * y, lambda back, _, x, y: back * x)
defvjp_argnums(anp.multiply, _product)
_additive(anp.add, 1)
_additive(anp.subtract, -1)
for _division in {anp.divide, anp.true_divide}:
    _elementwise(_division, lambda back, _, x, y: back / y, lambda back, z, x, y: -back * z / y)


@primitive
def where(condition: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(condition, first, second)


def _where(moved: tuple[int, ...], _: Any, given: Any, __: Any) -> Any:
    condition, likes = given[0], [(at, _Shaped(given[at])) for at in moved]
    part = lambda at, back: where(condition, *((back, 0.0) if at == 1 else (0.0, back)))
    return lambda back: [_summed_to(part(at, back), like) for at, like in likes]


@primitive
def gather(array: np.ndarray, index: Index) -> np.ndarray:
    return array[index]


@primitive
def scatter(values: np.ndarray, index: Index, shape: tuple[int, ...]) -> np.ndarray:
    *before, last = index if isinstance(index, tuple) else (index,)
    is_plain = lambda part: isinstance(part, slice | int)
    rises = lambda x: np.ndim(x) == 1 and (x.size < 2 or (x[0] >= 0 and (x[1:] > x[:-1]).all()))
    if all(map(is_plain, before)) and (is_plain(last) or rises(last)):
        found = np.zeros(shape, np.result_type(values, 0.0))
        found[index] = values
        return found
    size = math.prod(shape)
    flat = len(shape) == 1 and isinstance(last, np.ndarray) and last.min(initial=0) >= 0
    places = last if flat else np.arange(size).reshape(shape)[index]
    weights = np.broadcast_to(values, places.shape).ravel()
    return np.bincount(places.ravel(), weights, size).astype(float, copy=False).reshape(shape)


@primitive
def inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.vecdot(left, right)


@primitive
def matmul(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of arrays that have two axes or more."""
    if left.ndim != 3 or right.ndim != 3:
        return np.matmul(left, right)
    shape = max(len(left), len(right)), left.shape[1], right.shape[2]
    return np.matmul(left, right, aligned.empty(shape, np.result_type(left, right)))


def nonzero_rows(array: np.ndarray) -> np.ndarray:
    """Whether each entry of the first axis holds anything but 0."""
    if array.ndim == 1 or not array.size:
        return np.any(array != 0, axis=tuple(range(1, array.ndim)))
    if not any(array.strides):
        return np.full(len(array), array.flat[0] != 0)
    rows = array.reshape(len(array), -1)
    found = np.asarray(rows[:, :: -(-rows.shape[1] // 8)].any(axis=1))
    if rows.shape[1] < _LONG_ROW:
        return found if found.all() else np.asarray(rows.any(axis=1))
    for at in np.flatnonzero(~found):
        found[at] = rows[at].max() != 0 or rows[at].min() != 0
    return found


def _sparing_matmul(back: Any, left: Any, right: Any) -> Any:
    """One of the two is the cotangent `back`, which is often 0 at most of the dates."""
    stacked = type(left) is type(right) is np.ndarray and left.ndim == right.ndim == 3
    if not stacked or len(left) != len(right) or back[0].size < _LARGE:
        return matmul(left, right)
    found = np.zeros((*left.shape[:2], right.shape[2]), np.result_type(left, right))
    for date in np.flatnonzero(nonzero_rows(back)):
        np.matmul(left[date], right[date], found[date])
    return found


def _matmul(moved: tuple[int, ...], result: Any, given: Any, _: Any) -> Any:
    others, dtype = [(at, given[1 - at], _Shaped(given[at])) for at in moved], result.dtype

    def pull(back: Any) -> list[Any]:
        back = back if back.dtype == dtype else back.astype(dtype)  # a mixed product is slow
        pairs = (((back, x.swapaxes(-1, -2))[:: -1 if at else 1], like) for at, x, like in others)
        return [_summed_to(_sparing_matmul(back, *pair), like) for pair, like in pairs]

    return pull


@primitive
def tapped(root: float, value: np.ndarray, cotangents: list[Any]) -> np.ndarray:
    """`value`, as a function of a `root`. Its cotangent goes to a list, and no further."""
    return value


def _tapped(moved: tuple[int, ...], _: Any, given: Any, __: Any) -> Any:
    def keep(back: Any) -> list[float]:
        given[2].append(back)
        return [0.0]

    return keep if moved == (0,) else lambda back: [back]


def _gathered(_: Any, array: Any, index: Index) -> Any:
    shape = array.shape
    return lambda back: scatter(back, index, shape)


defvjp_argnums(where, _where)
defvjp_argnums(matmul, _matmul)
defvjp_argnums(tapped, _tapped)
defvjp(gather, _gathered)
defvjp(scatter, lambda _, values, index, shape: lambda back: gather(back, index))
defvjp(
    inner,
    lambda _, x, y: lambda back: anp.expand_dims(back, -1) * y,
    lambda _, x, y: lambda back: anp.expand_dims(back, -1) * x,
)
