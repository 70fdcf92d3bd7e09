"""Checks of numbers from users. Traced values cannot raise, so bad ones become NaN."""

import math
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core import limits
from jaxccr._core.arrays import Array, Tree, is_traced, xp
from jaxccr._core.errors import InputError
from jaxccr._core.tenors import SAME_DATE, years

Numbers = Any
"""A number, a sequence of numbers, or a NumPy or JAX array, traced or not."""
Times = Any
"""`Numbers` in years from today, among which may be tenors such as "6m"."""
_COMPARISONS = (
    (operator.gt, "above"),
    (operator.ge, "of at least"),
    (operator.lt, "below"),
    (operator.le, "of at most"),
)


def numbers(
    value: Numbers,
    place: str,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    max_ndim: int = 1,
) -> Numbers:
    """`value` as an array of finite floats within the bounds."""
    given = zip((above, at_least, below, at_most), _COMPARISONS, strict=True)
    bounds = [(bound, *comparison) for bound, comparison in given if bound is not None]
    plain = isinstance(value, float) and math.isfinite(value)
    if plain and all(holds(value, bound) for bound, holds, _ in bounds):
        return np.array(value)
    traced = not isinstance(value, np.ndarray | float | int) and is_traced(value)
    try:
        array: Any = jnp.asarray(value, float) if traced else np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{place} is {value!r}. Give a number.") from None
    if array.ndim > max_ndim and not traced:
        wanted = "one number" if max_ndim == 0 else f"at most {max_ndim} dimension(s)"
        raise InputError(f"{place} has shape {array.shape}. Give {wanted}; batch with jax.vmap.")
    good, wanted = xp.isfinite(array), "a finite number"
    for bound, holds, words in bounds:
        good = good & holds(array, bound)
        wanted += f"{'' if wanted.endswith('number') else ' and'} {words} {bound:g}"
    if traced:
        return nan_unless(good, array)
    if not good.all():
        first = tuple(int(i) for i in np.argwhere(~good)[0]) if array.ndim else ()
        where = f"{place}{list(first)}" if array.size > 1 else place
        raise InputError(f"{where} is {array[first]:g}. Give {wanted}.")
    # A copy, so that what was checked stays so if the user changes the original.
    return array.copy() if array.flags.writeable else array


def nan_unless(good: Array, value: Array) -> Array:
    """`value` where it is `good`. Elsewhere it is NaN, and so is its derivative."""
    return value * jnp.where(good, 1.0, jnp.nan)


def number(value: Numbers, place: str, **bounds: float) -> Numbers:
    """`value` as one finite float within the bounds of `numbers`."""
    return numbers(value, place, max_ndim=0, **bounds)


def count(value: Any, place: str, *, at_least: int = 1, at_most: int) -> int:
    """`value` as a whole number within the bounds."""
    whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
    if not whole or not at_least <= value <= at_most:
        raise InputError(
            f"{place} is {value!r}. Give a whole number from {at_least:,} to {at_most:,}."
        )
    return int(value)


def in_years(times: Times, place: str) -> Numbers:
    """Replace the tenors in `times`, one or a sequence, by years."""
    if isinstance(times, str):
        return years(times, place)
    if isinstance(times, list | tuple):
        return [years(time, place) if isinstance(time, str) else time for time in times]
    return times


def increasing_times(times: Times, place: str) -> Numbers:
    """`times` in years: at least one, all after today, and strictly increasing."""
    array = numbers(in_years(times, place), place, above=0)
    if array.ndim != 1 or array.size == 0:
        raise InputError(f"{place} must be a list of one or more times, such as [0.25, '6m'].")
    limits.within(array.size, limits.TIMES, place, "Give fewer.")
    if is_traced(array):
        return nan_unless((jnp.diff(array) > 0).all(), array)
    if (falls := np.flatnonzero(np.diff(array) <= SAME_DATE)).size:
        at = falls[0] + 1
        raise InputError(
            f"{place} must increase, but {place}[{at}] = {array[at]:g} follows "
            f"{array[at - 1]:g}. Sort them and remove repeats."
        )
    return array


def nan_with(inputs: object, results: Tree) -> Tree:
    """The `results`, which are NaN with all their derivatives if a traced input has a NaN.

    Floors and masks would otherwise turn it into a plausible number, mostly 0.
    """
    is_real = lambda leaf: jnp.issubdtype(jnp.result_type(leaf), jnp.floating)
    traced = [leaf for leaf in jax.tree.leaves(inputs) if is_traced(leaf) and is_real(leaf)]
    if not traced:
        return results
    every = jnp.concatenate([leaf.ravel() for leaf in traced])
    zero = nan_unless(~jnp.isnan(every).any(), (0 * jnp.where(jnp.isinf(every), 0, every)).sum())
    return jax.tree.map(lambda leaf: leaf + zero if is_real(leaf) else leaf, results)
