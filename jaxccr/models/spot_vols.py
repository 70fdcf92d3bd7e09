"""From implied vols to the spots' own, and back, where rates move.

A log spot Z has the variance a year σ² + 2 Σ ± Cov(Z, y), summed over the rates y at which it
grows. So its own vol σ is what the second term leaves of the implied variance, at every time.
"""

import functools
import itertools

from jaxccr._core.arrays import Array, column, dot, gather, xp
from jaxccr._core.math import safe_divide, safe_sqrt
from jaxccr.market.curves import Knots
from jaxccr.models.base import expanded, select
from jaxccr.models.black_scholes import BlackScholes, Forward
from jaxccr.models.joint import Factors, Implied
from jaxccr.models.mesh import Piecewise, nodes_of, running_integral

_ROUNDS = 6
_LEAST_SHARE = 0.01
"""Below this share of the implied variance, the vol falls straight to 0, with a finite slope."""


def with_implied(factors: Factors) -> Factors:
    """With what the parameters imply, for every spot that grows at a moving rate or is derived."""
    owners = [at for at, role in enumerate(factors.roles) if role.currency != at]
    if not (owners := [x for x in owners if factors.links(x) or not factors.roles[x].quoted]):
        return factors
    rates, implied = _Rates(factors), {}
    for owner in owners:
        model, parts = factors.models[owner], factors.parts(owner)
        if model is not None and not model.instantaneous:
            implied[owner] = Implied(model, from_rates=Piecewise.through(rates.fitted(owner)))
            continue
        quoted = [factors.models[at] for at, _ in parts]
        if model is None:
            base, quote = (factors.models[at].curve for at in factors.roles[owner][1::-1])  # type: ignore[index]
            spot = xp.exp(
                sum(sign * xp.log(x.spot) for x, (_, sign) in zip(quoted, parts, strict=True))
            )
            model = BlackScholes(quote, spot, quoted[0].vol, base.rate, None, None, False)
        if len(parts) == 1 and not quoted[0].instantaneous:
            implied[owner] = Implied(model)
            continue
        in_all, ends = Piecewise.through(rates.variance_rate(owner)), factors.mesh[None, None]
        vol = Knots(ends, safe_sqrt(in_all.integral(factors.mesh, ends) / ends))
        implied[owner] = Implied(model.replace(vol=vol, instantaneous=False), in_all=in_all)
    return factors.replace(implied=implied)


def own_vol(factors: Factors, owner: int, time: Array) -> Array:
    """Each factor's instantaneous vol at times (dates, 1, n)."""
    model = expanded(factors.models[owner])
    if owner not in factors.implied or (added := factors.implied[owner].from_rates) is None:
        return model.local_vol(time)
    return _left(model.variance_rate(time), added.at(factors.mesh, time))


def excess_variance(factors: Factors, owner: int, time: Array) -> Array:
    """The share by which a spot's variance up to `time` (1, factors) must exceed the implied."""
    if owner not in factors.implied or (added := factors.implied[owner].from_rates) is None:
        return 0 * time
    model, (nodes, weights) = factors.models[owner], nodes_of(factors.mesh)
    excess = added.at(factors.mesh, nodes[None, None]) - expanded(model).variance_rate(nodes)
    total = xp.sum(xp.maximum(excess, 0) * weights * (nodes < column(time)), axis=-1)
    return safe_divide(total, model.variance(0.0, time), 1.0 * (total > 0))


def forward_of(
    factors: Factors, owner: int, factor: Array, time: Array, maturity: Array, known: Array
) -> Forward:
    """For trades on each `factor` of a spot's model, whose forwards have the variance `known`."""
    model, in_all = select(factors.model(owner), factor), factors.implied[owner].in_all
    if in_all is None:
        total = model.variance(0.0, maturity)
    else:
        ends = column(model.curve.clock(maturity))
        total = xp.squeeze(select(in_all, factor).integral(factors.mesh, ends), 2)
    return Forward(**vars(model), time=time, known=known, total=total)


def _left(implied: Array, from_rates: Array) -> Array:
    """The spot's own vol, which is 0 where rates alone give more than the implied variance."""
    left, least = implied - from_rates, _LEAST_SHARE * implied
    small = safe_divide(xp.where(left > 0, left, 0.0), safe_sqrt(least))
    return xp.where(left > least, safe_sqrt(left), small)


class _Rates:
    """What rates add to the spots' variance a year, as arrays (dates, factors, nodes)."""

    def __init__(self, factors: Factors) -> None:
        self.factors, self.correlation = factors, factors.symmetric_correlation()
        self.nodes, integral = nodes_of(factors.mesh)[0], running_integral(factors.mesh)
        lags = xp.where(integral != 0, column(self.nodes) - self.nodes, 0.0)
        models = {at: factors.models[at] for at in factors.rates}
        self.vols = {at: expanded(x).local_vol(self.nodes) for at, x in models.items()}
        self.decays = {at: (integral * xp.exp(-x.reversion * lags)).T for at, x in models.items()}
        self.durations = {at: x.duration_over(lags).T for at, x in models.items()}
        self.fitted = functools.cache(self._fitted)

    def variance_rate(self, owner: int) -> Array:
        vols = [(at, sign * self._own_vol(at)) for at, sign in self.factors.parts(owner)]
        own = sum(vol * vol for _, vol in vols)
        for (one, first), (other, second) in itertools.combinations(vols, 2):
            own = own + 2 * self._between(one, other) * first * second
        crossed = sum(self._crossed(self._shares(owner, at), vol) for at, vol in vols)
        return own + crossed + self._alone(owner)

    def _own_vol(self, owner: int) -> Array:
        model = expanded(self.factors.models[owner])
        if model.instantaneous or not self.factors.links(owner):
            return model.local_vol(self.nodes)
        return _left(model.variance_rate(self.nodes), self.fitted(owner))

    def _fitted(self, owner: int) -> Array:
        """The equation is Volterra's, so repeating it converges fast."""
        implied = expanded(self.factors.models[owner]).variance_rate(self.nodes)
        added = alone = self._alone(owner)
        shares = self._shares(owner, owner)
        for _ in range(_ROUNDS):
            added = alone + self._crossed(shares, _left(implied, added))
        return added

    def _alone(self, owner: int) -> Array:
        """What the rates add if the spot has no vol of its own."""
        total: Array = 0 * self.nodes[None, None]
        for (one, first), (other, second) in itertools.product(self.factors.links(owner), repeat=2):
            both = self.vols[one] * self.vols[other] * (2 * first * second)
            both = both if one == other else both * self._between(one, other)
            total = total + dot(both, self.decays[one] * self.durations[other])
        return total

    def _shares(self, owner: int, spot: int) -> dict[int, Array]:
        links = self.factors.links(owner)
        return {at: 2 * sign * self._between(spot, at) * self.vols[at] for at, sign in links}

    def _crossed(self, shares: dict[int, Array], vol: Array) -> Array:
        """What they add through their correlation with a spot that has this `vol`."""
        return sum(dot(share * vol, self.decays[at]) for at, share in shares.items())  # type: ignore[return-value]

    def _between(self, one: int, other: int) -> Array:
        places = self.factors.places
        return gather(self.correlation, (slice(None), column(places[one]), places[other]))
