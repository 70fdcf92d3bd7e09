"""The exposure at each bucket, with its derivatives.

A bucket's exposure depends on no other bucket. So each has its own copy of the market, and one
gradient gives the greeks of all.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxccr._core.arrays import Array, Tree, column, dot, gather, is_traced, xp
from jaxccr._core.checks import nan_with
from jaxccr._core.derivatives import differentiating, jacobian
from jaxccr._core.loops import composition, concatenated
from jaxccr.engine.calculation import Calculation, Measured, Part, today
from jaxccr.engine.exposure import FAR_TAIL, Expectations
from jaxccr.engine.portfolio import Portfolio, Shifts
from jaxccr.engine.share import Share, interleaved
from jaxccr.market.correlation import shrunk
from jaxccr.risk.bumps import second_by_differences
from jaxccr.risk.dispatch import in_shares
from jaxccr.risk.totals import Parties, summarise

_NEAR_SINGULAR = 0.01


class Derivatives(NamedTuple):
    """Arrays (dates, measures, ...). The `second` are in the spots, and then in parallel vols.

    Where those come from differences, they have a `second_error`.
    """

    first: Shifts
    second: Array | None
    second_error: Array | None = None


class Sensitivities(NamedTuple):
    """`today` is as for `Profile._of`. The measures `by_date` are those of `Wanted.places`."""

    today: Array
    of_today: Derivatives
    expected: Expectations
    risk_neutral: Expectations
    pfe: Array
    pfe_error: Array
    by_date: Derivatives


@dataclass(frozen=True)
class Wanted:
    """Derivatives up to `order`, PFE at `levels`, and what `their` default and `ours` need.

    With `errors`, also what the errors of CVA's greeks need.
    """

    order: int
    levels: tuple[float, ...] = ()
    theirs: bool = False
    ours: bool = False
    errors: bool = True

    def places(self, calculation: Calculation) -> dict[str, int]:
        """Where each differentiated measure lies. PFE has a place for each level, from `pfe` on."""
        drifts = calculation.portfolio.factors.real_world and (self.theirs or self.ours)
        sampled = self.order and self.theirs and any(x.scenarios for x in calculation.integrators)
        sampled = sampled and self.errors
        more = {"owed_to_us": drifts, "owed_by_us": self.ours, "halves": sampled, "pfe": True}
        names = ["ee", *(name for name in more if more[name])]
        return {"owed_to_us": 0} | {name: at for at, name in enumerate(names)}


def differentiate(
    measure: Callable[[Portfolio], tuple[Array, Tree]], portfolio: Portfolio, dates: int, order: int
) -> tuple[Tree, Derivatives]:
    """What `measure` gives beside its array (measures, dates), and that array's derivatives."""
    if order == 0:
        return measure(portfolio)[1], Derivatives({}, None)
    traced, shifts, second = is_traced(portfolio), portfolio.no_shifts(dates), None
    with differentiating(1):
        first, results = jacobian(lambda by: measure(portfolio.shifted(by)), shifts, traced)

    def curvature(place: Array) -> Array:
        def moved(by: Array) -> tuple[Array, None]:
            spots, vols = xp.split(by, 2, axis=1)
            shifted = portfolio.shifted({"delta": spots, "vega": column(vols) + shifts["vega"]})
            return gather(measure(shifted)[0], place), None

        gradient = lambda by: (xp.squeeze(jacobian(moved, by, traced)[0], 0).T, None)
        with differentiating(2):
            found = jacobian(gradient, np.zeros((dates, 2 * portfolio.factors.size)), traced)[0]
        return xp.swapaxes(found, 0, 1)[None]

    if order == 2:
        second = concatenated(curvature, len(first["delta"]), 1, traced)
    return results, jax.tree.map(lambda x: xp.swapaxes(x, 0, 1), Derivatives(first, second))


def sensitivities(calculation: Calculation, wanted: Wanted) -> Sensitivities:
    if wanted.order == 2 and calculation.portfolio.induced():
        return _on_paths(calculation, replace(wanted, order=1))
    found, factors = _on_devices(calculation, wanted), calculation.portfolio.factors
    if not wanted.order or is_traced(factors):
        return found
    if np.linalg.eigvalsh(factors.correlation).min() > _NEAR_SINGULAR / 3:
        return found
    # At a singular matrix, derivatives in it are one-sided, and scenarios give them with noise.
    factors = factors.replace(correlation=shrunk(factors.correlation, _NEAR_SINGULAR))
    inside = calculation.replace(portfolio=calculation.portfolio.replace(factors=factors))
    first = _on_devices(inside, replace(wanted, order=1)).by_date.first
    found.by_date.first["correlation"] = first["correlation"]
    return found


def _on_paths(calculation: Calculation, first_order: Wanted) -> Sensitivities:
    """Where trades follow the path, second derivatives are differences of first ones."""

    def first(portfolio: Portfolio) -> list[Shifts]:
        moved = _on_devices(calculation.replace(portfolio=portfolio), first_order)
        return [moved.of_today.first, moved.by_date.first]

    found = sensitivities(calculation, first_order)
    unmoved = [found.of_today.first, found.by_date.first]
    today, by_date = second_by_differences(first, unmoved, calculation)
    of_today = Derivatives(found.of_today.first, today[0])
    return found._replace(of_today=of_today, by_date=Derivatives(found.by_date.first, *by_date))


def _on_devices(calculation: Calculation, wanted: Wanted) -> Sensitivities:
    """On one device, or in shares on all those that work on this netting set."""

    def of_share(first: int, count: int) -> Sensitivities:
        own = calculation.replace(share=Share(np.array(first), count))
        return _sensitivities(own, wanted=wanted)

    shares = in_shares(of_share)
    if len(shares) == 1:
        return shares[0]
    if not calculation.netted:
        return jax.tree.map(lambda *parts: sum(parts), *shares)
    by_date = interleaved([each[2:] for each in shares], len(calculation.times))
    return Sensitivities._make([*shares[0][:2], *by_date])


@composition
def _sensitivities(calculation: Calculation, *, wanted: Wanted) -> Sensitivities:
    given, order, levels = (calculation.portfolio, calculation.times), wanted.order, wanted.levels
    calculation, places = calculation.prepared(linear=order > 0), wanted.places(calculation)
    whole, far_tail = calculation.portfolio, max(levels, default=0) > FAR_TAIL

    stride = 1 if calculation.shares_points else int(np.clip(len(calculation.times) // 6, 1, 3))

    def measure(at: Measured) -> tuple[Array, Any]:
        rows = {"owed_to_us": at.neutral.ee.value, "owed_by_us": at.neutral.ene.value}
        if "halves" in places:
            rows["halves"] = at.neutral_exposure.halves(at.dates, stride)
        means = [at.expected.ee.value, *(row for name, row in rows.items() if places.get(name))]
        found = xp.stack([*means, *(at.exposure.pfe(np.array(level)) for level in levels)])
        errors = xp.stack([means[0], *(at.exposure.pfe_error(np.array(x)) for x in levels)])
        return found, (at.expected, at.neutral, found[len(means) :].T, errors[1:].T)

    def of_part(calculation: Calculation, part: Part) -> tuple[Any, Any]:
        def at(dates: Array) -> tuple[Any, Derivatives]:
            measured = lambda moved: calculation.at(dates, moved, part, measure, far_tail)
            return differentiate(measured, whole, len(dates), order)

        now, of_today = differentiate(lambda moved: (today(part.of(moved)),) * 2, whole, 1, order)
        (real, neutral, *pfe), by_date = calculation.over_dates(at, part, order == 2)
        found = Sensitivities(now[:, 0], of_today, real, neutral, pfe[0], pfe[1], by_date)
        if not calculation.netted:
            profile = calculation.profile(part.of(whole), found.today, None, real, neutral)
            found = _with_own_eepe(
                found, summarise(profile, Parties({}, None), order=min(order, 1))
            )
        return found[:2], found[2:]

    now, by_date = calculation.total(of_part)
    return nan_with(given, Sensitivities(*now, *by_date))


def _with_own_eepe(found: Sensitivities, summary: dict[str, Any]) -> Sensitivities:
    """Basel makes a trade that does not net its own netting set, with its own Effective EPE."""
    found = found._replace(today=xp.append(found.today, summary["totals"]["eepe"]))
    if "derivatives" not in summary:
        return found
    direct = summary["derivatives"]["eepe"]

    def chained(today: Array, by_date: Array) -> Array:
        own = weighted(direct["ee"], by_date[:, 0]) + direct["current_exposure"] * today[0, 1]
        return xp.concatenate([today, own[None, None]], axis=1)

    of_today = jax.tree.map(chained, found.of_today, found.by_date)
    of_today.first["theta"] += np.array([[0], [0], [1]]) * direct["theta"]
    return found._replace(of_today=of_today)


def weighted(weights: Array, by_date: Array) -> Array:
    """The weighted sum over the first axis."""
    return dot(weights, by_date.reshape(len(by_date), -1)).reshape(by_date.shape[1:])
