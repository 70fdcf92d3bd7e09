"""The same netting set with one more deal, or in shocked markets."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.checks import Numbers, is_traced, numbers
from jaxccr._core.errors import InputError, located, suggest
from jaxccr.engine.exposure import exposure, profile_of
from jaxccr.engine.methods import AnyMethod
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.position import factor_names
from jaxccr.engine.problem import Problem
from jaxccr.market.credit import Counterparty
from jaxccr.market.market import Market
from jaxccr.products.base import Product
from jaxccr.risk.analysis import on_host
from jaxccr.risk.sweep import shifted
from jaxccr.risk.totals import Parties, totals
from jaxccr.risk.xva import cva


def incremental_cva(
    market: Market,
    netting_set: NettingSet,
    times: Any,
    counterparty: Counterparty,
    trades: Product | Sequence[Product],
    *,
    method: AnyMethod = "auto",
) -> Array:
    """CVA with the proposed `trades` in the netting set, less CVA without them."""

    def cva_with(share: float) -> Array:
        # At no size the trades leave the points as they are, so numerical errors mostly cancel.
        proposed = [
            product.replace(quantity=share * vars(product)["quantity"], id=None)
            for product in NettingSet(trades).products
        ]
        both = netting_set.replace(trades=[*netting_set.products, *proposed])
        return cva(exposure(market, both, times, method), counterparty)

    return cva_with(1.0) - cva_with(0.0)


def stress(
    market: Market,
    netting_set: NettingSet,
    times: Any,
    counterparty: Counterparty | None = None,
    *,
    spot: Numbers = (-0.2, -0.1, 0.0, 0.1, 0.2),
    vol: Numbers = (0.0, 0.05),
    underlying: str | None = None,
    method: AnyMethod = "auto",
) -> dict[str, Any]:
    """`mtm`, `epe`, `eepe` and `cva` as arrays (spot, vol) over a ladder of shifts, in one `vmap`.

    `spot` shifts are relative (0.1 is 10% up), and `vol` shifts are added at every tenor. They
    move one `underlying`, or all together.
    """
    spot, vol = numbers(spot, "spot", above=-1).reshape(-1), numbers(vol, "vol").reshape(-1)
    if underlying is not None and underlying not in market.underlyings:
        raise InputError(
            f"underlying {underlying!r} is unknown. {suggest(underlying, market.underlyings)}"
        )
    problem, parties = Problem.of(market, netting_set, times, method), Parties(counterparty)
    parties.check(problem.position.model.rate)
    factors = factor_names(market, netting_set)
    moving = [name for name in factors if name in market.underlyings and underlying in (None, name)]
    if not is_traced(vol):
        for name in moving:
            _check_shifted_vols(market, name, vol)
    mask = np.isin(factors, moving).astype(float)
    return {"spot": spot, "vol": vol, **on_host(_ladder(problem, parties, mask, spot, vol))}


def _check_shifted_vols(market: Market, name: str, shifts: np.ndarray) -> None:
    held = market.underlyings[name]
    for shift in shifts:
        with located(f"A vol shift of {shift:g} is too low for {name!r}"):
            held.replace(vol=jax.tree.map(lambda vol, by=shift: vol + by, held.vol))


@jax.jit
def _ladder(
    problem: Problem, parties: Parties, mask: Array, spots: Array, vols: Array
) -> dict[str, Array]:
    def measures(spot: Array, vol: Array) -> dict[str, Array]:
        position = shifted(problem.position, mask * spot * problem.position.model.spot, mask * vol)
        profile = profile_of(problem.replace(position=position))
        return {"mtm": profile.mtm, **totals(profile, parties)}

    ladder = jax.vmap(measures)(
        *(axis.ravel() for axis in jnp.meshgrid(spots, vols, indexing="ij"))
    )
    return {name: values.reshape(spots.size, vols.size) for name, values in ladder.items()}
