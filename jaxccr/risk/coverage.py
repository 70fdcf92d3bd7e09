"""The market as a method can use it, and warnings of what the model leaves out."""

import functools
from collections.abc import Iterator

import numpy as np

from jaxccr._core.arrays import is_traced, on_host
from jaxccr._core.errors import InputError
from jaxccr.engine.methods.choice import AnyMethod, as_method
from jaxccr.engine.portfolio import Portfolio
from jaxccr.market.correlation import matrix_of
from jaxccr.market.market import Market, rates_of
from jaxccr.market.needs import currency_of
from jaxccr.market.spots import highest_vol, pair_of_currencies
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.models.spot_vols import excess_variance
from jaxccr.products.base import SpotProduct
from jaxccr.products.netting import NettingSet, factor_names, needs_of
from jaxccr.risk.smiles import misfits

_EXCESS, _LEFT_OUT = 2e-3, 1e-2
_WITHOUT_RATES = (
    "The method {!r} has no dimension for rates, so these trades keep today's forward rates. Over "
    "ten years that can leave out over 10% of their CVA. Use the method 'auto' to include them."
)


def served(market: Market, netting_set: NettingSet, method: AnyMethod) -> tuple[Market, list[str]]:
    """The paper's methods take no rates that the trades are not written on."""
    needs, method = needs_of(market, netting_set), as_method(method)
    said = [*mixed_currencies(market, netting_set), *rates_left_out(market, netting_set)]
    said += misfits(market, needs.factors(market))
    if method.follows_paths or needs.flows or len(needs.currencies(market)) > 1:
        return market, said
    if not needs.moving(market):
        return market, said
    return market.replace(hull_white=None), [*said, _WITHOUT_RATES.format(method.name)]


def rates_left_out(market: Market, netting_set: NettingSet) -> Iterator[str]:
    """Where moving rates would matter to trades that are priced on today's forward rates."""
    lives: dict[str, float] = {}
    has_smile = functools.cache(market._has_smile)
    for product in netting_set.products:
        if not isinstance(product, SpotProduct) or is_traced(product.maturities()):
            continue
        for name, life in zip(product.factors(market), product.maturities().tolist(), strict=True):
            if has_smile(name) or not product.sees_rates:
                lives[name] = max(lives.get(name, 0.0), life)
    if lives and is_traced(market):  # last, because it walks through every underlying
        return
    for name, life in lives.items():
        if (share := _share_of_rates(market, name, life)) > _LEFT_OUT:
            smile = market._has_smile(name)
            trades = "Under its smile," if smile else "Early-exercise and path-dependent"
            yield (
                f"{trades} trades on {name!r} keep today's forward rates "
                "in their own prices. Moving rates may change their exposure by about "
                f"{share:.0%}, which no stated error includes."
            )


def _share_of_rates(market: Market, name: str, life: float) -> float:
    """At most what rates add to a forward's deviation halfway to its maturity."""
    codes, half = market._pair(name) or [currency_of(market, name)], np.array(life / 2)
    spots = (
        [name] if name in market.underlyings else [market.currencies[x].fx.pair for x in codes if x]
    )
    vol = max(float(highest_vol(market._factor(x))) for x in spots)
    added = 0.0
    for code in (code for code in codes if market._model(code) is not None):
        model, names = HullWhiteModel.of(0.0, market._model(code)), [rates_of(code), *spots]
        bond = (model.duration_over(half) * model.deviation(half)).item()
        link = np.abs(matrix_of(market.correlation, names, set(names), whole=False)[0, 1:]).max()
        added += bond * (bond + 2 * link * vol * half**0.5)
    return float(np.sqrt(1 + added / max(vol**2 * half, 1e-12)) - 1)


def mixed_currencies(market: Market, netting_set: NettingSet) -> Iterator[str]:
    """Where underlyings are named as pairs, and their amounts would be added unconverted."""
    paid = {}
    for name in sorted(needs_of(market, netting_set).spots & market.underlyings.keys()):
        if (pair := pair_of_currencies(name)) and market.underlyings[name].currency is None:
            paid[pair[1]] = name
    for code in (code for code in paid if market.currency not in (None, code)):
        raise InputError(
            f"{paid[code]!r} pays in {code}, but would be added to amounts in {market.currency}. "
            f"Remove it from the underlyings, and quote {code} under [market.currencies.{code}]."
        )
    if len(paid) > 1:
        listed = " and ".join(f"{name} pays in {code}" for code, name in paid.items())
        yield (
            f"By their names, {listed}, but their amounts are added as they are. Give the run a "
            "currency, and quote the others under [market.currencies]."
        )


def unmatched_vols(market: Market, netting_set: NettingSet, portfolio: Portfolio) -> Iterator[str]:
    """Where rates alone move a spot by more than its implied vol allows."""
    factors = portfolio.factors
    if not factors.implied or is_traced(portfolio):
        return
    ends, names = np.zeros(factors.size), factor_names(market, netting_set)
    for pricer, seat in zip(portfolio.pricers, portfolio.seats, strict=True):
        for owner in (x for x in factors.needed([seat.owner], False) if len(factors.places[x])):
            own = pricer.factor[0] * (owner == seat.owner)
            np.maximum.at(ends, factors.places[owner][own], pricer.maturity[0])
    for owner, _ in factors.moving():
        places = factors.places[owner]
        excesses = excess_variance(on_host(factors), owner, ends[None, places])[0]
        for place, excess in zip(places, excesses, strict=True):
            if excess > _EXCESS:
                yield (
                    f"No spot vol gives the implied vol of {names[place]!r} out to "
                    f"{ends[place]:.3g} years, because rates alone move it more. Its variance by "
                    f"then is {excess:.1%} too high, and so is its exposure. Quote higher long "
                    "vols, or give spot_vol."
                )
