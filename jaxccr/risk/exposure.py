"""Today's value, and the exposure profile."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxccr._core.arrays import Array, Tree, is_traced, on_device, xp
from jaxccr._core.checks import Times, nan_with
from jaxccr._core.errors import AccuracyWarning, InputError
from jaxccr._core.loops import composition
from jaxccr._core.reuse import reusing
from jaxccr.engine.accuracy import cautions, finer_method, needs_more_dates, unresolved
from jaxccr.engine.calculation import Calculation, Measured, Part, life_of, today
from jaxccr.engine.exposure import Expectations
from jaxccr.engine.life import Life
from jaxccr.engine.methods.base import AbstractMethod
from jaxccr.engine.methods.choice import AnyMethod, as_method
from jaxccr.engine.portfolio import Portfolio
from jaxccr.engine.profile import Profile
from jaxccr.engine.times import default_times, left_out
from jaxccr.market.credit import Counterparty, as_counterparty
from jaxccr.market.market import Market
from jaxccr.market.wrong_way import check_wrong_way, unquoted
from jaxccr.pricers.base import Use
from jaxccr.products.netting import NettingSet, factor_names
from jaxccr.risk.coverage import mixed_currencies, served, unmatched_vols
from jaxccr.risk.smiles import misfits

_ONLY_SUMS = (
    "This method's points are tied to the buckets, so EPE, EAD and CVA are sums over those, which "
    "can be over 10% from their integrals. Give the times that you want, or use the method 'auto'."
)


def value(market: Market, netting_set: NettingSet) -> Array:
    """Today's value, before collateral and credit risk.

    Args:
        market, netting_set: Today's quotes, and the trades.

    Returns:
        An amount in the reporting currency.

    >>> print(f"{ccr.value(market, call):.3f}")
    11.348
    """
    portfolio = Portfolio.of(market, netting_set, only_today=True)
    doubts = unresolved(portfolio) if portfolio.on_paths() and not is_traced(portfolio) else ()
    missed = misfits(market, factor_names(market, netting_set)) if portfolio.factors.smiles else ()
    warn([*mixed_currencies(market, netting_set), *doubts, *missed])
    return on_device(_value_of(portfolio))


def exposure(
    market: Market,
    netting_set: NettingSet,
    times: Times,
    method: AnyMethod = "auto",
    *,
    counterparty: Counterparty | None = None,
) -> Profile:
    """The exposure profile. It is a pure function of pytrees, for `jit`, `vmap` and `grad`.

    Args:
        market, netting_set: Today's quotes, and the trades.
        times: The buckets, as increasing years or tenors. EPE, EAD and CVA are then sums over
            them. With None, those are integrals over the netting set's life.
        method: A method such as `Auto()`, its name, or a `Quantizer` of N(0, I).
        counterparty: One that has wrong-way risk. The profile then also has `ee_given_default`,
            which its `cva` needs.

    Returns:
        A `Profile`, whose amounts are in the reporting currency.

    >>> print(f"{ccr.exposure(market, call, ['6m', '1y']).epe:.3f}")
    11.607
    """
    with reusing():
        profile, said = _exposure(market, netting_set, times, method, counterparty)
    warn(said)
    return on_device(profile)


def _exposure(
    market: Market,
    netting_set: NettingSet,
    times: Times,
    method: AnyMethod,
    counterparty: Counterparty | None,
) -> tuple[Profile, list[str]]:
    market, life, said = setting_of(market, netting_set, times, method)
    buckets = default_times([netting_set]) if times is None else times
    _, profile, more = solve(market, netting_set, buckets, method, profile_of, _expected)

    def summed(dates: Times | Life | None, name: Counterparty | None) -> Profile | None:
        if dates is None:
            return None
        found, heard = summed_profile(market, netting_set, dates, method, name)
        more.extend(heard)
        return found

    profile = profile.replace(_over_life=summed(life, None))
    if counterparty is not None:
        check_wrong_way(market, counterparty := as_counterparty(counterparty, "counterparty"))
    if (name := defaulting(counterparty)) and (given := summed(buckets, name)):
        given = given.replace(_over_life=summed(life, name))
        profile = profile.replace(_counterparty=name, _given_default=given)
    return profile, said + more


def defaulting(counterparty: Counterparty | None) -> Counterparty | None:
    """The counterparty, if its default changes the exposure."""
    return None if counterparty is None or counterparty._is_independent else counterparty


class Setting(NamedTuple):
    """The `market` that the method can use, any `life` to integrate over, and what is `said`."""

    market: Market
    life: Life | None
    said: list[str]

    def summed_dates(self, netting_set: NettingSet, times: Times) -> Times | Life:
        """The dates from which totals come."""
        return self.life or (default_times([netting_set]) if times is None else times)


def setting_of(market: Market, netting_set: NettingSet, times: Times, method: AnyMethod) -> Setting:
    """Where `times` are given, there is no life."""
    market, said = served(market, netting_set, method)
    life = life_of(market, netting_set, as_method(method)) if times is None else None
    return Setting(market, life, said + [_ONLY_SUMS] * (life is None and times is None))


def summed_profile(
    market: Market,
    netting_set: NettingSet,
    times: Times | Life,
    method: AnyMethod,
    defaulting: Counterparty | None = None,
) -> tuple[Profile, list[str]]:
    """A profile that serves only for its sums, and the warnings that are due."""
    compute = functools.partial(profile_of, with_pfe=False)
    return solve(market, netting_set, times, method, compute, _expected, defaulting)[1:]


def _expected(profile: Profile) -> Expectations:
    return profile._expected


@composition
def _value_of(portfolio: Portfolio) -> Array:
    return nan_with(portfolio, today(portfolio.prepared(Use(netted=True)))[0, 0])


@composition
def profile_of(calculation: Calculation, *, with_pfe: bool = True) -> Profile:
    given = calculation.portfolio, calculation.times
    calculation, with_pfe = calculation.prepared(linear=False), with_pfe and calculation.netted
    whole = calculation.portfolio

    def measure(at: Measured) -> tuple[Array, object]:
        kept = at.exposure.kept() if with_pfe else None
        return at.expected.ee.value[None], (kept, at.expected, at.neutral)

    def of_part(calculation: Calculation, part: Part) -> tuple[Array, Any]:
        at = lambda dates: calculation.at(dates, whole, part, measure, with_pfe)[1]
        now, by_date = today(own := part.of(whole))[:, 0], calculation.over_dates(at, part)
        if not calculation.netted:
            now = xp.append(now, calculation.profile(own, now, *by_date).eepe)
        return now, by_date

    now, (kept, *means) = calculation.total(of_part)
    now, means = nan_with(given, (now, means))
    return calculation.profile(whole, now, kept, *means)


def solve(
    market: Market,
    netting_set: NettingSet,
    times: Times | Life,
    method: AnyMethod,
    compute: Callable[[Calculation], Tree],
    expectations: Callable[[Tree], Expectations],
    defaulting: Counterparty | None = None,
) -> tuple[Calculation, Tree, list[str]]:
    """`compute` as finely as the method's tolerance asks. Last come the warnings that are due.

    Exposure is given that any name is `defaulting`.
    """
    finer: AbstractMethod | None = as_method(method)
    while finer is not None:
        used, calculation = finer, Calculation.of(market, netting_set, times, finer, defaulting)
        try:
            found = finite(expectations(result := compute(calculation)))
        except np.linalg.LinAlgError:
            finite(np.nan)
        finer = finer_method(calculation, found, used)
        if isinstance(times, Life) and times.finer and needs_more_dates(calculation, found):
            times, finer = times.finer(), used
    said = [] if is_traced(calculation, found) else cautions(calculation, found, used)
    if defaulting is not None:
        said = [f"Given default, {x}" if x.startswith(("EE", "EPE")) else x for x in said]
        said += unquoted(market, defaulting, factor_names(market, netting_set))
    said = [*left_out(calculation.steps.ends, netting_set.products), *said]
    said += unmatched_vols(market, netting_set, calculation.portfolio)
    return calculation, result, list(dict.fromkeys(said))


def finite(results: Tree) -> Tree:
    """The results, if they are traced or all finite."""
    if not is_traced(results) and not all(np.isfinite(x).all() for x in jax.tree.leaves(results)):
        raise InputError(
            "The results overflow. Check that vols and rates are fractions (0.25 for 25%), times "
            "are years and any function of your own is finite, "
            "or compute in float64: jax.config.update('jax_enable_x64', True)."
        )
    return results


def warn(said: list[str]) -> None:
    """For the caller of a public function."""
    for caution in dict.fromkeys(said):
        warnings.warn(caution, AccuracyWarning, stacklevel=3)
