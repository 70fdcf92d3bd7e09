"""The same netting set with one more deal, or in shocked markets."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, gather, is_traced, on_device, on_host, xp
from jaxccr._core.checks import Numbers, Times, nan_with, numbers
from jaxccr._core.errors import InputError, located, suggest
from jaxccr._core.loops import composition, concatenated
from jaxccr._core.pytree import brief
from jaxccr.engine.calculation import Calculation
from jaxccr.engine.methods.choice import AnyMethod, as_method
from jaxccr.engine.times import left_out
from jaxccr.market.cds import Credit
from jaxccr.market.credit import Counterparty, as_counterparty
from jaxccr.market.market import Market
from jaxccr.market.spots import highest_vol, quoted_vol, smile_of
from jaxccr.market.wrong_way import unquoted
from jaxccr.products.base import AbstractProduct
from jaxccr.products.netting import NettingSet, factor_names
from jaxccr.risk.exposure import defaulting, finite, profile_of, setting_of, summed_profile, warn
from jaxccr.risk.totals import Parties, totals
from jaxccr.risk.xva import expected_loss


def incremental_cva(
    market: Market,
    netting_set: NettingSet,
    times: Times,
    counterparty: Counterparty,
    trades: AbstractProduct | Sequence[AbstractProduct],
    *,
    method: AnyMethod = "auto",
) -> Array:
    """What proposed trades add to CVA.

    Args:
        market, netting_set, times, method, counterparty: As for `greeks`.
        trades: A product, or a list of them.

    Returns:
        CVA with the trades in the netting set, less CVA without them, in money.

    >>> print(f"{ccr.incremental_cva(market, call, ['1y'], credit, forward.trades):.4f}")
    0.1348
    """

    def booked(share: float) -> NettingSet:
        # At no size the trades leave the points as they are, so numerical errors mostly cancel.
        proposed = [
            product.replace(quantity=share * vars(product)["quantity"], id=None)
            for product in NettingSet(trades).products
        ]
        return netting_set.replace(trades=[*netting_set.products, *proposed])

    market, _, said = setting = setting_of(market, booked(1.0), times, method)
    dates = setting.summed_dates(booked(1.0), times)
    name = defaulting(as_counterparty(counterparty, "counterparty"))
    found = [summed_profile(market, booked(share), dates, method, name) for share in (1.0, 0.0)]
    warn([*said, *found[0][1], *found[1][1]])
    after, before = (on_host(expected_loss(profile, counterparty)) for profile, _ in found)
    return on_device(after - before)


def stress(
    market: Market,
    netting_set: NettingSet,
    times: Times,
    counterparty: Counterparty | None = None,
    *,
    spot: Numbers = (-0.2, -0.1, 0.0, 0.1, 0.2),
    vol: Numbers = (0.0, 0.05),
    underlying: str | None = None,
    method: AnyMethod = "auto",
) -> dict[str, Array]:
    """The main measures over a ladder of shifts.

    Args:
        market, netting_set, times, method, counterparty: As for `greeks`.
        spot, vol: Relative shifts (0.1 is 10% up), and shifts added at every tenor.
        underlying: The underlying or quoted pair that moves. By default all move together.

    Returns:
        `spot` and `vol`, and in money `mtm`, `epe`, `eepe` and `cva`, as arrays (spot, vol).

    >>> ccr.stress(market, call, ["1y"], spot=[0, 0.1], vol=[0])["mtm"].round(2).tolist()
    [[11.35], [18.03]]
    """
    spot, vol = numbers(spot, "spot", above=-1).reshape(-1), numbers(vol, "vol").reshape(-1)
    quoted = market._spots()
    if underlying is not None and underlying not in quoted:
        raise InputError(f"underlying {underlying!r} is unknown. {suggest(underlying, quoted)}")
    market, _, said = setting = setting_of(market, netting_set, times, method)
    dates = setting.summed_dates(netting_set, times)
    calculation = Calculation.of(market, netting_set, dates, as_method(method))
    credits = Parties.of(counterparty).credits(calculation.portfolio.factors.rate)
    factors = factor_names(market, netting_set)
    moving = [name for name in factors if name in quoted and underlying in (None, name)]
    shifts = vol
    for name in moving:
        shifts = _checked_shifts(market, name, shifts)
    spots = xp.array([[market._factor(x).spot if x in moving else 0.0 for x in factors]])
    moves = column(spot) * spots, column(shifts) * np.isin(factors, moving)
    ladder = _ladder(calculation, credits, *moves)
    if party := defaulting(counterparty):
        given = Calculation.of(market, netting_set, dates, as_method(method), party)
        ladder["cva"] = _ladder(given, credits, *moves)["cva"]
        said += unquoted(market, party, factors)
    warn([*said, *left_out(calculation.steps.ends, netting_set.products)])
    return {"spot": spot, "vol": vol, **finite(ladder)}


def _checked_shifts(market: Market, name: str, shifts: Array) -> Array:
    held, checked = market._spots()[name], []
    if (smile := smile_of(held)) is not None:
        # A surface's quotes all move. A model's vols are scaled, so that its typical one does.
        lowest = xp.min(getattr(smile, "vols", highest_vol(held)))
        left = numbers(lowest + shifts, f"The lowest vol of {name!r} after the shifts", above=0)
        return nan_with(left, shifts)
    field = "vol" if held.vol is not None else "spot_vol"
    for shift in shifts:
        with located(f"A vol shift of {brief(shift)} is too low for {name!r}"):
            moved = jax.tree.map(lambda vol, by=shift: vol + by, quoted_vol(held))
            checked.append(nan_with(quoted_vol(held.replace(**{field: moved})), shift))
    return xp.stack(checked)


@composition
def _ladder(
    calculation: Calculation, credits: dict[str, Credit], spots: Array, vols: Array
) -> dict[str, Array]:
    """For each pair of shifts of the `spots` and of the `vols`, which are (shifts, factors)."""
    portfolio = calculation.portfolio

    def measures(pair: Array) -> dict[str, Array]:
        vega = column(gather(vols, pair % len(vols))) + portfolio.no_shifts(1)["vega"]
        moved = portfolio.shifted({"delta": gather(spots, pair // len(vols)), "vega": vega})
        profile = profile_of(calculation.replace(portfolio=moved), with_pfe=False)
        found = {"mtm": profile.mtm, **totals(profile, credits, None)}
        return {name: xp.reshape(amount, (1,)) for name, amount in found.items()}

    ladder = concatenated(measures, len(spots) * len(vols), 1, is_traced(calculation))
    return {name: values.reshape(len(spots), len(vols)) for name, values in ladder.items()}
