"""The engine's two entry points."""

import warnings
from typing import Any

import jax
from jax import Array

from jaxccr._core.checks import is_traced
from jaxccr._core.errors import AccuracyWarning
from jaxccr.engine.doubts import doubts
from jaxccr.engine.methods import AnyMethod
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.position import Position
from jaxccr.engine.problem import Problem, solve
from jaxccr.engine.profile import Profile
from jaxccr.market.market import Market


def value(market: Market, netting_set: NettingSet) -> Array:
    """Today's value of the netting set, before collateral and credit risk."""
    position = Position.of(market, netting_set, correlated=False)
    if position.pathwise and not is_traced(position):
        for doubt in dict.fromkeys(doubts(position)):
            warnings.warn(doubt, AccuracyWarning, stacklevel=2)
    return _value(position)


def exposure(
    market: Market, netting_set: NettingSet, times: Any, method: AnyMethod = "auto"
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
    return solve(market, netting_set, times, method, profile_of, lambda found: found._exposures)[1]


_value = jax.jit(Position.value)


@jax.jit
def profile_of(problem: Problem) -> Profile:
    problem = problem.prepared(linear=False)
    model, (mtm, current_exposure) = problem.position.model, problem.today()
    return Profile(
        problem.times,
        model.discount(problem.times),
        mtm,
        current_exposure,
        problem.position.last_maturity(),
        model.rate,
        *problem.over_dates(problem.at_date),
    )
