"""Credit default swaps on a hazard rate that is constant between tenors.

The premium is paid quarterly in arrears, counting back from the tenor. A default is taken to fall
in the middle of its period, and pays the premium accrued until then.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.math import safe_divide
from jaxccr._core.tenors import SAME_DATE
from jaxccr.market.curves import Knots, time_spent

HIGHEST_HAZARD = 50.0

_PERIOD = 0.25
_NEWTON_STEPS = 30


def survival(hazard: Knots, times: Any) -> Array:
    rates = jnp.append(hazard.values, hazard.values[-1])
    return jnp.exp(-jnp.sum(rates * time_spent(hazard.times, times), axis=-1))


def legs(hazard: Knots, rate: Knots, tenors: Sequence[float]) -> tuple[Array, Array]:
    """For each tenor, the value of 1 paid at default, and of a premium of 1 a year."""
    periods = int(np.ceil(max(tenors) / _PERIOD - SAME_DATE))
    dates = np.maximum(np.asarray(tenors)[:, None] - _PERIOD * np.arange(periods, -1, -1), 0)
    ends, lengths = dates[:, 1:], np.diff(dates)
    alive = survival(hazard, dates)
    defaults = -jnp.diff(alive) * jnp.exp(-rate.accrued(0.0, ends - lengths / 2))
    premiums = lengths * (alive[:, 1:] * jnp.exp(-rate.accrued(0.0, ends)) + defaults / 2)
    return defaults.sum(axis=1), premiums.sum(axis=1)


def par_spreads(hazard: Knots, rate: Knots, recovery: Array, tenors: Sequence[float]) -> Array:
    protection, annuity = legs(hazard, rate, tenors)
    return (1 - recovery) * protection / annuity


def hazard_moves(
    hazard: Knots, rate: Knots, recovery: Array, tenors: Sequence[float], spread_moves: Array
) -> Array:
    """The change of the hazards that moves the par spreads by `spread_moves`, to first order."""
    slopes = jax.jacfwd(lambda h: par_spreads(hazard.replace(values=h), rate, 0 * recovery, tenors))
    return _solve(slopes(hazard.values), safe_divide(spread_moves, 1 - recovery))


def bootstrap(spreads: Array, rate: Knots, recovery: Array, tenors: Sequence[float]) -> Knots:
    """The hazards that reprice the par spreads, differentiable by the implicit function theorem."""
    times: Any = np.asarray(tenors)

    def mispricing(hazards: Array) -> Array:
        return par_spreads(Knots(times, hazards), rate, recovery, tenors) - spreads

    def newton(gap: Any, hazards: Array) -> Array:
        def step(_: int, hazards: Array) -> Array:
            hazards -= _solve(jax.jacfwd(gap)(hazards), gap(hazards))
            # A spread that no hazard reaches must not spoil those before it.
            return jnp.clip(jnp.nan_to_num(hazards, nan=HIGHEST_HAZARD), -1, HIGHEST_HAZARD)

        return jax.lax.fori_loop(0, _NEWTON_STEPS, step, hazards)

    def tangent(linear: Any, moves: Array) -> Array:
        return _solve(jax.jacfwd(linear)(moves), moves)

    return Knots(times, jax.lax.custom_root(mispricing, jnp.zeros_like(spreads), newton, tangent))


def _solve(slopes: Array, target: Array) -> Array:
    """A spread depends on no hazard beyond its tenor, so `slopes` is triangular."""
    if target.size == 1:  # LAPACK takes a quarter of a second to load
        return target / slopes[0]
    return jax.scipy.linalg.solve_triangular(slopes, target, lower=True)
