"""One compiled pass over the buckets, for the measures and their derivatives at each.

A bucket's exposure depends on no other bucket, so its derivatives are taken then and there.
That gives the greeks of every bucket for the price of one gradient, in the memory of one date.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.checks import is_traced
from jaxccr._core.pytree import Record
from jaxccr.engine.outlook import Exposures
from jaxccr.engine.position import Position
from jaxccr.engine.problem import Problem
from jaxccr.market.correlation import shrunk

_NEAR_SINGULAR = 0.01

Inputs = dict[str, Any]
"""The arrays that risk is reported in, by the name of their greek."""


class Sweep(Record):
    """`slopes` and `curvature` are by row (see `rows`), then bucket; `today_*` by value, exposure.

    Curvature is in the spots and in parallel shifts of the vols, spots first.
    """

    mtm: Array
    current_exposure: Array
    last_maturity: Array
    exposures: Exposures
    risk_neutral: Exposures
    pfe: Array
    slopes: Inputs | None
    curvature: Array | None
    today_slopes: Inputs | None
    today_curvature: Array | None

    def with_correlation_slopes(self, other: Any) -> Self:
        slopes: Any = self.slopes
        return self.replace(slopes=slopes | {"correlation": other.slopes["correlation"]})


def away_from_singular(problem: Problem) -> Problem | None:
    """The problem in which to take correlation's slopes, if not in this one.

    At a singular matrix they are one-sided, and scenarios give them with unbounded noise.
    """
    model = problem.position.model
    if is_traced(model) or np.linalg.eigvalsh(model.correlation)[0] > _NEAR_SINGULAR / 3:
        return None
    model = model.replace(correlation=shrunk(model.correlation, _NEAR_SINGULAR))
    return problem.replace(position=problem.position.replace(model=model))


def rows(problem: Problem, own_credit: bool) -> dict[str, int]:
    """Where each differentiated measure lies. PFE takes one row for each level, from `pfe` on."""
    owed = 1 if problem.position.model.real_world else 0
    ours = {"owed_by_us": owed + 1} if own_credit else {}
    return {"ee": 0, "owed_to_us": owed, **ours, "pfe": owed + 1 + own_credit}


def inputs_of(position: Position) -> Inputs:
    model = position.model
    return model.dials() | {"correlation": model.correlation, "amounts": position.amounts()}


def with_inputs(position: Position, inputs: Inputs) -> Position:
    model = position.model.with_dials(inputs).replace(correlation=inputs["correlation"])
    return position.replace(model=model).with_amounts(inputs["amounts"])


def shifted(position: Position, spots: Array, vols: Array) -> Position:
    """With an amount added to each factor's spot, and to its vol at every tenor."""
    inputs = inputs_of(position)
    moves = {"delta": inputs["delta"] + spots, "vega": inputs["vega"] + vols[:, None]}
    return with_inputs(position, inputs | moves)


def differentiate(
    measure: Callable[[Position], tuple[Array, Any]], position: Position, order: int
) -> tuple[Any, Inputs | None, Array | None]:
    """What `measure` gives beside its rows, and their derivatives up to `order`."""
    if order == 0:
        return measure(position)[1], None, None
    inputs = inputs_of(position)
    slopes, results = jax.jacrev(lambda x: measure(with_inputs(position, x)), has_aux=True)(inputs)
    if order == 1:
        return results, slopes, None

    def bumped(shifts: Array) -> Array:
        return measure(shifted(position, *shifts.reshape(2, -1)))[0]

    def column(direction: Array) -> Array:
        return jax.jvp(jax.jacrev(bumped), (0 * direction,), (direction,))[1]

    directions = jnp.eye(2 * position.model.size, dtype=position.model.spot.dtype)
    return results, slopes, jnp.moveaxis(jax.lax.map(column, directions), 0, -1)


def _directly(function: Any, *arguments: Any, **static: Any) -> Any:
    return function(*arguments, **static)


class Sweeper(NamedTuple):
    """Sweeps problems for PFE at `levels` and derivatives up to `order`."""

    levels: Any
    order: int
    own_credit: bool

    def sweep(self, problem: Problem, call: Any = _directly, in_halves: Any = None) -> Sweep:
        """`call` runs each jitted part. They are several, so that they can compile side by side.

        Paths leave a second core idle. `in_halves` is a `map` that fills it with half the buckets.
        """
        order, dates = self.order, np.arange(problem.times.shape[0])
        if pathwise := problem.position.pathwise:
            order = min(order, 1)
            trades = call(_induced, problem.replace(plan=None), linear=order > 0)
            problem = problem.replace(position=problem.position.replace(trades=trades))

        def at(dates: Any) -> Any:
            settings = {"order": order, "own_credit": self.own_credit}
            return call(_buckets, problem, self.levels, dates, **settings)

        if pathwise and in_halves:
            pairs = np.resize(dates, (-(-dates.size // 2), 2))
            weave = lambda *halves: np.stack(halves, 1).reshape(pairs.size, *halves[0].shape[1:])
            found = jax.tree.map(lambda *halves: weave(*halves)[dates], *in_halves(at, pairs.T))
        else:
            found = at(dates)
        results, *by_date = found
        slopes, curvature = jax.tree.map(lambda array: array.swapaxes(0, 1), by_date)
        today = call(_today, problem.replace(plan=None, times=None), order=order)
        return Sweep(**results, slopes=slopes, curvature=curvature, **today)


@functools.partial(jax.jit, static_argnames="linear")
def _induced(problem: Problem, linear: bool) -> Any:
    """The work that serves the buckets and today alike."""
    return problem.prepared(linear).position.trades


@functools.partial(jax.jit, static_argnames=("order", "own_credit"))
def _buckets(problem: Problem, levels: Array, dates: Array, order: int, own_credit: bool) -> Any:
    if not problem.position.pathwise:
        problem = problem.prepared(linear=order > 0)

    def at_date(date: Array) -> Any:
        def measure(position: Position) -> tuple[Array, Any]:
            moved = problem.replace(position=position)
            outlook, exposures, risk_neutral = moved.at_date(date)
            pfe = levels[:0] if outlook is None else jax.vmap(outlook.pfe)(levels)
            means = [exposures.ee.value]
            means += [risk_neutral.ee.value] if position.model.real_world else []
            means += [risk_neutral.ene.value] if own_credit else []
            found = {"exposures": exposures, "risk_neutral": risk_neutral, "pfe": pfe}
            return jnp.append(jnp.stack(means), pfe), found

        return differentiate(measure, problem.position, order)

    return jax.lax.map(at_date, dates)


@functools.partial(jax.jit, static_argnames="order")
def _today(problem: Problem, order: int) -> dict[str, Any]:
    def measure(position: Position) -> tuple[Array, Any]:
        values = problem.replace(position=position).today()
        return jnp.stack(values), values

    (mtm, exposure), slopes, curvature = differentiate(measure, problem.position, order)
    return {
        "mtm": mtm,
        "current_exposure": exposure,
        "last_maturity": problem.position.last_maturity(),
        "today_slopes": slopes,
        "today_curvature": curvature,
    }
