"""The part of the market that some trades depend on."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from jaxccr._core.errors import InputError
from jaxccr.market.market import HOME, RATES, Market, rates_of
from jaxccr.market.spots import smile_of


class Needs(NamedTuple):
    """Names in the market. `spots` are underlyings and pairs in any order, and `flows` currencies.

    Trades in the `discounted` currencies see the rates there, but are not written on them.
    """

    spots: frozenset[str] = frozenset()
    flows: frozenset[str] = frozenset()
    discounted: frozenset[str] = frozenset()
    indices: frozenset[str] = frozenset()

    @classmethod
    def joined(cls, parts: Iterable["Needs"]) -> Self:
        return cls(*(frozenset().union(*each) for each in zip(*parts, strict=True)))

    def currencies(self, market: Market) -> list[str]:
        """The reporting one first."""
        found = {HOME, *self.flows, *self.discounted}
        if market.currencies:
            for name in self.spots:
                found.update(market._pair(name) or [currency_of(market, name)])
        return sorted(found)

    def moving(self, market: Market) -> list[str]:
        """The currencies whose rates are factors."""
        found = self.currencies(market)
        seen = found if found[1:] else {*self.flows, *self.discounted}
        return [code for code in seen if market._model(code) is not None]

    def factors(self, market: Market) -> list[str]:
        """In the order of the engine's arrays."""
        pairs = (market.currencies[code].fx.pair for code in self.currencies(market)[1:])
        spots = (name for name in self.spots if name in market.underlyings)
        return sorted([*spots, *pairs, *map(rates_of, self.moving(market))])

    def curves(self, market: Market) -> list[str]:
        """The currencies, and then the indices that have a curve of their own."""
        own = (name for name in self.indices if market.indices[name].rate is not None)
        return [*self.currencies(market), *sorted(own)]

    def check_smiles(self, market: Market) -> None:
        """Refuse what a pair with a smile would have to convert."""
        for code in self.currencies(market)[1:]:
            if not smile_of(fx := market.currencies[code].fx):
                continue
            involved = lambda name: market._pair(name) or [currency_of(market, name)]
            others = [x for x in self.spots if market._pair(x) != market._pair(fx.pair)]
            named = [f"trades on {x!r}" for x in sorted(others) if code in involved(x)]
            named += [f"swaps, payments or premiums in {code}"] * (
                code in self.flows | self.discounted
            )
            if named:
                raise InputError(
                    f"{fx.pair} has a smile, which serves only options and forwards on {fx.pair} "
                    f"itself, and not {named[0]}. Give {fx.pair} a plain vol for this netting set, "
                    "in a run of its own."
                )

    def optional(self) -> set[str]:
        """The factors whose correlations are 0 where none is given."""
        return set() if HOME in self.flows else {RATES}


def currency_of(market: Market, spot: str) -> str:
    """That in which an underlying or a pair is priced."""
    if spot in market.underlyings:
        return market._currency(market.underlyings[spot].currency)
    return (market._pair(spot) or (HOME, HOME))[1]
