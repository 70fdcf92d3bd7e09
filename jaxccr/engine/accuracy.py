"""What a user should know before trusting results, and whether they meet a tolerance."""

from collections.abc import Iterator

import numpy as np

from jaxccr._core.arrays import is_traced, on_host
from jaxccr._core.errors import InputError
from jaxccr.engine.calculation import Calculation
from jaxccr.engine.exposure import Expectations
from jaxccr.engine.methods.base import AbstractMethod
from jaxccr.engine.portfolio import Portfolio
from jaxccr.models.base import select

_TIME_ERROR, _MOST_TO_REFINE = 2e-3, 300
_WIDEST = 3.0
"""The standard deviation of a log price whose tail scenarios still reach."""


def finer_method(
    calculation: Calculation, found: Expectations, method: AbstractMethod
) -> AbstractMethod | None:
    """A finer method, if this one misses its tolerance and there is one."""
    if method.wanted_error is None:
        return None
    if is_traced(calculation, found):
        raise InputError(
            "A tolerance cannot be checked under jit, vmap or grad. Give Auto(scenarios=...)."
        )
    if calculation.history is not None:  # no method lowers a minimum transfer's bias
        found = found._replace(ee=found.ee.replace(bias=0 * found.ee.bias))
    excess = _relative_error(calculation, found, in_time=False) / method.wanted_error
    coarsest = max(calculation.integrators, key=lambda integrator: integrator.scenarios or 0)
    return method.refined(coarsest, excess) if excess > 1 else None


def needs_more_dates(calculation: Calculation, found: Expectations) -> bool:
    """Whether the time grid's error is large, and the larger part, in all or in the first year."""
    if is_traced(calculation, found) or len(calculation.times) > _MOST_TO_REFINE:
        return False
    (ee, ene), steps = on_host((found, calculation.steps))
    # The first year is for EEPE, which is never given default.
    first_year = [steps.lengths(np.ones(()))] * (calculation.portfolio.factors.default is None)
    for weights in (steps.lengths(), *first_year):
        error, (mean, owed) = (
            steps.interpolation_error(ee.value[None], weights)[0],
            (weights @ steps.read(x.value) for x in (ee, ene)),
        )
        if error > max(_TIME_ERROR * max(mean, 1e-4 * owed), steps.error(ee, weights) / 2):
            return True
    return False


def cautions(
    calculation: Calculation, found: Expectations, method: AbstractMethod
) -> Iterator[str]:
    (ee, ene), portfolio = on_host(found), calculation.portfolio
    integrator = max(calculation.integrators, key=lambda each: each.tolerance.bias)
    bias, peak = ee.bias.max(), max(ee.value.max(), 1e-3 * ene.value.max())
    error, wanted = _relative_error(calculation, found), method.wanted_error
    usual = calculation.tolerance
    if bias > usual.bias * peak and np.max(ee.value + ene.value) > bias:
        yield f"EE may be off by {bias:.2g}; its peak is {ee.value.max():.3g}. {usual.remedy}"
    elif wanted is not None and error > wanted:
        yield (
            f"EPE's estimated relative error is {error:.1e}, and the method can be refined no "
            f"further. Ask for a tolerance above that, not {wanted:g}."
        )
    elif wanted is None and error > usual.error:
        yield f"EPE's estimated relative error is {error:.1%}. {usual.remedy}"
    last = np.asarray(calculation.times)[-1:, None]
    widest = float(portfolio.factors.marginal(last)[1].max())
    yield from method.cautions(integrator, last.item(), widest)
    yield from unresolved(portfolio)


def unresolved(portfolio: Portfolio) -> Iterator[str]:
    """Trades and markets that the grids cannot resolve, and whose error no estimate shows."""
    for pricer, model, _ in portfolio.priced():
        yield from pricer.cautions(model)
        spread = np.max(select(model, pricer.factor).deviation(pricer.maturity))
        if spread > _WIDEST and (portfolio.factors.size > 1 or portfolio.on_paths()):
            yield (
                "A spot spreads so far that scenarios miss its tail, so exposure may be too low. "
                "Check its vol."
            )


def _relative_error(calculation: Calculation, found: Expectations, in_time: bool = True) -> float:
    """The error estimate of EPE over EPE, with that of the integral `in_time`."""
    (ee, ene), steps = on_host((found, calculation.steps))
    weights = steps.by_date(steps.lengths(), len(ee.value))
    scale = max(weights @ ee.value, 1e-6 * weights @ ene.value)
    error = steps.error(ee, steps.lengths()) if in_time else ee.error(weights)
    return float(error / scale) if scale > 0 else 0.0
