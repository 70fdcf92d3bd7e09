"""The market as a method can use it, and warnings of what the model leaves out."""

import re
from collections.abc import Iterator

import numpy as np

from jaxccr._core.arrays import is_traced, on_host
from jaxccr._core.errors import InputError
from jaxccr.engine.methods.choice import AnyMethod, as_method
from jaxccr.engine.portfolio import Portfolio
from jaxccr.market.market import Market
from jaxccr.market.spots import currencies_of
from jaxccr.models.spot_vols import excess_variance
from jaxccr.products.netting import NettingSet, factor_names, needs_of

_EXCESS = 2e-3
_CODES = re.findall(
    "...", "USDEURJPYGBPCHFAUDCADNZDSEKNOKDKKCNYCNHHKDSGDKRWINRMXNBRLZARTRYPLNCZKHUFILSTWDTHB"
)
_WITHOUT_RATES = (
    "The method {!r} has no dimension for rates, so these trades keep today's forward rates. Over "
    "ten years that can leave out over 10% of their CVA. Use the method 'auto' to include them."
)


def served(market: Market, netting_set: NettingSet, method: AnyMethod) -> tuple[Market, list[str]]:
    """The paper's methods take no rates that the trades are not written on."""
    needs, method = needs_of(market, netting_set), as_method(method)
    said = list(mixed_currencies(market, netting_set))
    if method.follows_paths or needs.flows or len(needs.currencies(market)) > 1:
        return market, said
    if not needs.moving(market):
        return market, said
    return market.replace(hull_white=None), [*said, _WITHOUT_RATES.format(method.name)]


def mixed_currencies(market: Market, netting_set: NettingSet) -> Iterator[str]:
    """Where underlyings are named as pairs, and their amounts would be added unconverted."""
    paid = {}
    for name in sorted(needs_of(market, netting_set).spots & market.underlyings.keys()):
        pair = currencies_of(name) or ()
        if pair and {*pair} <= {*_CODES} and market.underlyings[name].currency is None:
            paid[pair[1]] = name
    for code in (code for code in paid if market.currency not in (None, code)):
        raise InputError(
            f"{paid[code]!r} pays in {code}, but would be added to amounts in {market.currency}. "
            f"Remove it from the underlyings, and quote {code} under [market.currencies.{code}]."
        )
    if len(paid) > 1:
        yield (
            f"By their names, {' and '.join(f'{name} pays in {code}' for code, name in paid.items())}, "
            "but their amounts are added as they are. Give the run a currency, and quote the "
            "others under [market.currencies]."
        )


def unmatched_vols(market: Market, netting_set: NettingSet, portfolio: Portfolio) -> Iterator[str]:
    """Where rates alone move a spot by more than its implied vol allows."""
    factors = portfolio.factors
    if not factors.implied or is_traced(portfolio):
        return
    ends = np.zeros(factors.size)
    for pricer, seat in zip(portfolio.pricers, portfolio.seats, strict=True):
        for owner in factors.needed([seat.owner], False):
            places = (
                factors.places[owner][pricer.factor[0] * (owner == seat.owner)]
                if len(factors.places[owner])
                else []
            )
            np.maximum.at(ends, places, pricer.maturity[0] if len(places) else [])
    names, factors = factor_names(market, netting_set), on_host(factors)
    for owner, _ in factors.moving():
        places = factors.places[owner]
        for place, excess in zip(
            places, excess_variance(factors, owner, ends[None, places])[0], strict=True
        ):
            if excess > _EXCESS:
                yield (
                    f"No spot vol gives the implied vol of {names[place]!r} out to {ends[place]:.3g} "
                    f"years, because rates alone move it more. Its variance by then is {excess:.1%} "
                    "too high, and so is its exposure. Quote higher long vols, or give spot_vol."
                )
