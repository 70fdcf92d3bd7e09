"""From the names in a market to the models of a netting set, and their numbers."""

from collections.abc import Collection
from typing import Any, NamedTuple, Self

import numpy as np

from jaxccr.market.correlation import matrix_of
from jaxccr.market.curves import Knots
from jaxccr.market.market import Market, rates_of
from jaxccr.market.needs import Needs, currency_of
from jaxccr.market.spots import quoted_vol, smile_of
from jaxccr.models.base import AbstractModel, model_for
from jaxccr.models.black_scholes import BlackScholes
from jaxccr.models.hull_white import HullWhiteModel
from jaxccr.models.joint import Factors, Role
from jaxccr.models.mesh import mesh_for
from jaxccr.models.smile import smile_model
from jaxccr.models.spot_vols import with_implied

_UNKNOWN_HORIZON = 60.0


class Layout(NamedTuple):
    """The numbers of the `currencies`, of each spot's model and place, and of indices' curves."""

    market: Market
    factors: Factors
    currencies: dict[str, int]
    spots: dict[str, tuple[int, int]]
    curves: dict[str, int]

    @classmethod
    def of(cls, market: Market, needs: Needs, horizon: float | None, use: str) -> Self:
        """For trades up to `horizon`. Their `use` is `netted`, `apart`, or only their `value`."""
        names, curves = needs.factors(market), needs.curves(market)
        place = {name: at for at, name in enumerate(names)}
        codes = {code: at for at, code in enumerate(needs.currencies(market))}
        found: list[tuple[Any, list[int], Role]] = []
        projected: dict[str, int] = {}
        for code, number in codes.items():
            home = lambda name: market._index_currency(market._index(name)[1])
            own = [name for name in curves[len(codes) :] if home(name) == code]
            projected |= {name: at for at, name in enumerate(own, 1)}
            quotes = market._curve(code), market._model(code), list(map(market._curve, own))
            factor = [place[rates_of(code)]] if code in needs.moving(market) else []
            role = Role(number, projections=tuple(map(curves.index, own)))
            found.append((HullWhiteModel.of(*quotes), factor, role))

        spots, kinds = dict[str, tuple[int, int]](), dict[tuple[type, str, bool], list[str]]()
        for name in (name for name in names if name in market.underlyings):
            held = market.underlyings[name]
            if smile_of(held):
                spots[name], own_rates = (len(found), 0), codes[currency_of(market, name)]
                held, curve = market.underlying(name), found[own_rates][0].curve
                smile = smile_model(held, curve, Knots.stack([held.dividend]))
                found.append((smile, [place[name]], Role(own_rates, smile=True)))
                continue
            kind = type(held), currency_of(market, name), held.vol is None
            kinds.setdefault(kind, []).append(name)
        for (_, code, _), own in kinds.items():
            spots |= {name: (len(found), at) for at, name in enumerate(own)}
            listed = list(map(market.underlying, own))
            model = model_for(listed[0], listed, found[codes[code]][0].curve)
            found.append((model, [place[name] for name in own], Role(codes[code])))

        quoted, pairs = [market.currencies[code].fx.pair for code in list(codes)[1:]], {}
        for name in (*quoted, *sorted(needs.spots - spots.keys())):
            base, quote = (codes[code] for code in market._pair(name) or ())
            if (base, quote) not in pairs:
                role = Role(quote, base, quoted=name in quoted, smile=market._has_smile(name))
                pairs[base, quote], rates = len(found), (found[base][0], found[quote][0])
                pair = _pair(market._factor(name), *rates, not base) if role.quoted else None
                found.append((pair, [place[name]] if role.quoted else [], role))
            spots[name] = pairs[base, quote], 0

        models, places, roles = zip(*found, strict=True)
        smooth = needs.moving(market) or len(codes) > 1
        reach = (_UNKNOWN_HORIZON if horizon is None else horizon) if smooth else None
        mesh = mesh_for((model.breaks() for model in models if model), reach)
        places = tuple(np.array(each, int) for each in places)
        factors = Factors(models, places, roles, np.ones((1, 1, 1)), mesh, {})
        # Today's values need correlations only for an implied vol that is not quoted.
        owners = {spots[name][0] for name in needs.spots}
        unquoted = any(
            factors.models[at] is None or factors.models[at].instantaneous for at in owners
        )
        if use == "value" and not unquoted:
            return cls(market, factors, codes, spots, projected)
        if use == "netted" or not factors.is_plain:
            optional = needs.optional() if use == "netted" else _optional_apart(market, names)
            inverses = all(len(factors.parts(at)) == 1 for at in owners)
            if (
                use == "value"
                and inverses
                and not any(x and x.instantaneous for x in models[len(codes) :])
            ):
                optional = set(names)
            matrix = matrix_of(market.correlation, names, optional, whole=use == "netted")
            factors = factors.replace(correlation=matrix[None])
        return cls(market, with_implied(factors), codes, spots, projected)


def _pair(quotes: Any, base: HullWhiteModel, quote: HullWhiteModel, inverse: bool) -> AbstractModel:
    if smile_of(quotes):
        return smile_model(quotes, quote.curve, base.curve.rate, inverse)
    spot, vol = quotes.spot.reshape(1, 1), Knots.stack([quoted_vol(quotes)])
    return BlackScholes(quote.curve, spot, vol, base.curve.rate, None, None, quotes.vol is None)


def _optional_apart(market: Market, names: Collection[str]) -> set[str]:
    """A trade alone on an underlying in the reporting currency has only its rates beside it."""
    return {
        rates_of(""),
        *(x for x in names if x in market.underlyings and not currency_of(market, x)),
    }
