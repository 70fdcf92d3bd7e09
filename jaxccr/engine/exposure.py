"""The engine's two entry points."""

from typing import Any

import jax
import numpy as np
from jax import Array

from jaxccr._checks import is_traced
from jaxccr._errors import InputError
from jaxccr._math import positive
from jaxccr.engine.methods import Method
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.problem import Position, Problem
from jaxccr.engine.profile import Profile
from jaxccr.market.market import Market


def value(market: Market, netting_set: NettingSet) -> Array:
    """Today's value of the netting set, before collateral and credit risk."""
    return _value(Position.of(market, netting_set))


def exposure(
    market: Market, netting_set: NettingSet, times: Any, method: Method | str = "auto"
) -> Profile:
    """The exposure profile at `times`, which are increasing years or tenors.

    A pure function of pytrees: `jit`, `vmap` and derivatives of any order apply, and new numbers
    in the market, the trades or the times do not compile again.

    >>> import jaxccr as ccr
    >>> market = ccr.Market(0.03, {"ACME": ccr.Underlying(spot=100, vol=0.25)})
    >>> call = ccr.NettingSet(ccr.European("call", strike=100, maturity=1))
    >>> print(f"{ccr.exposure(market, call, ['6m', '1y']).epe:.3f}")
    11.607
    """
    problem = Problem.of(market, netting_set, times, method)
    profile = profile_of(problem)
    if not is_traced(profile):
        check_finite([profile.ee, profile.ene])
    problem.warn(profile._exposures)
    return profile


def check_finite(results: Any) -> None:
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results)):
        raise InputError(
            "The results overflow. Check that vols and rates are fractions (0.25 for 25%) and "
            "times are years, or compute in float64: jax.config.update('jax_enable_x64', True)."
        )


_value = jax.jit(Position.value)


@jax.jit
def profile_of(problem: Problem) -> Profile:
    position = problem.position
    mtm = position.value()
    return Profile(
        problem.times,
        position.model.discount(problem.times),
        mtm,
        positive(mtm),
        position.last_maturity(),
        position.model.rate,
        *problem.over_dates(problem.at_date),
    )
