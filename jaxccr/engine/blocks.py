"""A portfolio at some dates, as a sum over blocks.

A block is a function of one normal variable, times the log-normal price of the unit that it is
counted in. The first blocks are the factors themselves, each in its own currency. Others are sums
of states, such as a forward, which is counted in bonds. Each unit is scaled to a mean of 1.
"""

import functools
from typing import NamedTuple, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, is_traced, scatter, take, xp
from jaxccr._core.math import safe_divide, safe_sqrt
from jaxccr.engine.maturities import Maturities
from jaxccr.engine.portfolio import Portfolio, Seat
from jaxccr.models.base import AbstractModel, select
from jaxccr.models.covariance import deviations
from jaxccr.models.joint import Factors
from jaxccr.models.spot_vols import forward_of
from jaxccr.pricers.base import AbstractFormula, AbstractPricer, Memory, is_due
from jaxccr.pricers.path import AbstractPathPricer


class Placed(NamedTuple):
    """A `pricer` whose amounts are in the reporting currency, its `model`, and its blocks."""

    pricer: AbstractPricer
    model: AbstractModel
    places: Array
    owner: int


class _Blocks(NamedTuple):
    """Under its unit's measure a variable has this law. Both have weights on the states."""

    mean: Array
    deviation: Array
    along: Array
    unit: Array


class Reading(NamedTuple):
    """The loadings on the drivers of the blocks' scores and of the logs of their `units`.

    Each may have an `offset` (dates, blocks).
    """

    scores: Array
    offset: Array | None = None
    units: Array | None = None
    unit_offset: Array | None = None

    def at(self, drivers: Array) -> tuple[Array, Array | None]:
        logs = None if self.units is None else drawn(self.units, self.unit_offset, drivers)
        return drawn(self.scores, self.offset, drivers), logs


def drawn(loadings: Array, offset: Array | None, drivers: Array) -> Array:
    """(dates, rows, points), in the precision of the `drivers`."""
    found = dot(loadings.astype(drivers.dtype), drivers)
    return found if offset is None else found + column(offset.astype(drivers.dtype))


class Snapshot(NamedTuple):
    """At `time`. `along` and `units` are weights on the factors' scores, (dates, blocks, factors).

    The first leaves out the factors' own blocks. Either is None where it would add nothing. Where
    the law is `given` a default, the blocks have `moved` by an amount, and keep a share of their
    deviations.
    """

    time: Array
    placed: list[Placed]
    law: tuple[Array, Array]
    along: Array | None = None
    units: Array | None = None
    moved: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, portfolio: Portfolio, time: Array, covariance: Array | None = None) -> Self:
        """Without the states' `covariance`, it serves for today, or where factors are plain."""
        factors, placed, more = portfolio.factors, list[Placed](), list[_Blocks]()
        known, count = dict[int, Array](), lambda: factors.size + sum(x.mean.shape[1] for x in more)
        exchange = functools.cache(functools.partial(factors.exchange, time=time))
        for (pricer, model, places), seat in zip(portfolio.priced(), portfolio.seats, strict=True):
            if placed and _has_ended(pricer, time):
                continue
            owner = seat.owner
            on_forwards = factors.links(owner) and pricer.memory is Memory.NOTHING
            if (price := exchange(factors.roles[owner].currency)) is not None:
                pricer = pricer.replace(quantity=pricer.quantity * price)
            if on_forwards and covariance is not None:
                pricer, model, places, blocks = _on_forwards(
                    factors, pricer, seat, time, covariance
                )
                placed.append(Placed(pricer, model, count() + places, owner))
                more.append(blocks)
                continue
            if not len(places):
                if owner not in known and not factors.is_plain:
                    known[owner] = np.array([count()])
                    more.append(_derived(factors, owner, time, covariance is not None))
                places = known.get(owner, np.zeros(1, int))
            if on_forwards and owner in factors.implied and factors.implied[owner].in_all:
                model = forward_of(factors, owner, pricer.factor, time, pricer.maturity, 0 * time)
                places, pricer = gather(places, pricer.factor[0]), _one_each(pricer)
            placed.append(Placed(pricer, model, places, owner))

        dates = np.zeros((len(time), 1))
        join = lambda parts: xp.concatenate([(x.T + dates.T).T for x in parts], axis=1)
        own = factors.marginal(time)
        law = tuple(join([own[at], *(x[at] for x in more)]) for at in (0, 1)) if more else own
        found = cls(time, placed, law)  # type: ignore[arg-type]
        if covariance is None or factors.is_plain:
            return found
        scales = xp.expand_dims(deviations(covariance), 1)
        unit = lambda at: factors.weights(factors.conversion(factors.roles[at].currency))
        if more or factors.converts:
            units = [factors.by_factor(unit, scales), *(x.unit for x in more)]
            found = found._replace(units=join(units) * scales)
        if not more:
            return found
        along = join([x.along for x in more])
        return found._replace(
            along=safe_divide(along * scales, column(safe_sqrt(_variance(along, covariance))))
        )

    def given(self, correlations: Array, score: Array) -> Self:
        """Given the `score` of a normal variable that has these `correlations` with the factors."""
        on = lambda weights: xp.sum(weights * xp.expand_dims(correlations, 1), axis=2)
        (mean, deviation), along, units, placed = self.law, self.along, self.units, self.placed
        kept, links = xp.expand_dims(safe_sqrt(1 - correlations**2), 1), correlations
        if along is not None:
            links = xp.concatenate([links, more := on(along)], axis=1)
            along = safe_divide(along * kept, column(safe_sqrt(1 - more**2)))
        if units is not None:
            # Each unit's mean moves too, and its measure sees another score.
            tilt, units = on(units), units * kept
            means, score = xp.exp(tilt * (score - tilt / 2)), score - tilt
            placed = [x._replace(pricer=_scaled(x.pricer, means, x.places)) for x in placed]
        shift, share = deviation * links * score, safe_sqrt(1 - links**2)
        law = mean + shift, deviation * share
        return type(self)(self.time, placed, law, along, units, (shift, share))

    def formulas(self, due: Array) -> list[AbstractFormula]:
        """The value of what is paid at `due` or later, but for what follows the past."""
        kinds: dict[object, list[AbstractFormula]] = {}
        for pricer, model, places, _ in self.placed:
            if (formula := pricer.formula(model, self.time, due)) is None:
                continue
            plain = all(leaf.ndim == 2 for leaf in jax.tree.leaves(formula))
            kind = jax.tree.structure(formula) if plain else len(kinds)
            kinds.setdefault(kind, []).append(
                formula.replace(factor=gather(places, formula.factor))
            )
        return list(map(_side_by_side, kinds.values()))

    def used(self, due: Array) -> Array:
        """Whether each block has a trade that is alive, (dates, blocks)."""
        shape, date = self.law[0].shape, np.arange(len(due))[:, None]
        alive = ((is_due(x.maturity, due), gather(at, x.factor)) for x, _, at, _ in self.placed)
        return sum(scatter(1.0 * each, (date, at), shape) for each, at in alive) > 0  # type: ignore[return-value]

    def direction(self, slopes: Array, means: Array) -> Array:
        """The value's mean slope in the factors' scores, from each block's own, and its mean."""
        on = lambda weights, by_block: xp.squeeze(dot(xp.expand_dims(by_block, 1), weights), 1)
        if self.along is not None:
            size = self.along.shape[2]
            slopes = slopes[:, :size] + on(self.along, slopes[:, size:])
        return slopes if self.units is None else slopes + on(self.units, means)

    def reading(self, root: Array, shift: Array | None) -> Reading:
        """Where the factors' scores have the loadings `root`, on drivers of mean `shift`."""
        scores = (
            root if self.along is None else xp.concatenate([root, dot(self.along, root)], axis=1)
        )
        if self.units is None:
            return Reading(scores, None if shift is None else xp.sum(scores * shift, axis=2))
        units, mean = dot(self.units, root), 0.0 if shift is None else shift
        offsets = scores * (mean - units), units * (mean - units / 2)
        return Reading(scores, offsets[0].sum(axis=2), units, offsets[1].sum(axis=2))


def _side_by_side(formulas: list[AbstractFormula]) -> AbstractFormula:
    """The rows of formulas of one kind, which then fill their stage's tiles together."""

    def join(*arrays: Array) -> Array:
        shapes = [(max(map(len, arrays)), each.factor.size) for each in formulas]
        grown = lambda x, shape: x if x.shape == shape else x + np.zeros(shape, x.dtype)
        return xp.concatenate(list(map(grown, arrays, shapes)), axis=1)

    return jax.tree.map(join, *formulas) if formulas[1:] else formulas[0]


def _scaled(pricer: AbstractPricer, by_block: Array, places: Array) -> AbstractPricer:
    factors = take(by_block, gather(places, pricer.factor).ravel())
    return pricer.replace(quantity=pricer.quantity * factors)


def _has_ended(pricer: AbstractPricer, time: Array) -> bool:
    """Known only on the host, and long enough ago that no margin call sees it either."""
    if is_traced(pricer.maturity, time) or isinstance(pricer, AbstractPathPricer):
        return False
    return bool(pricer.maturity.max() + 1 < time.min())


def _derived(factors: Factors, owner: int, time: Array, with_weights: bool) -> _Blocks:
    """The block of a model that has no factor of its own."""
    model, currency = factors.model(owner), factors.roles[owner].currency
    law = model.mean(time), model.deviation(time) * (owner != currency)
    parts = factors.parts(owner), factors.conversion(currency)
    return _Blocks(*law, *(map(factors.weights, parts) if with_weights else (None, None)))  # type: ignore[arg-type]


def _on_forwards(
    factors: Factors, pricer: AbstractPricer, seat: Seat, time: Array, covariance: Array
) -> tuple[AbstractPricer, AbstractModel, Array, _Blocks]:
    """The trades' shares of their forwards, a model and a block for each, and those blocks."""
    owner, terms = seat.owner, seat.maturities or Maturities.own(pricer)
    model, currency = select(factors.model(owner), terms.factor), factors.roles[owner].currency
    ends, unit = (
        xp.where(terms.times > time, terms.times, time),
        factors.weights(factors.conversion(currency)),
    )
    along = select(factors.weights(factors.parts(owner)), terms.factor)
    mean, discounts = model.mean(time), None
    for rate, sign in factors.links(owner):
        duration = (rates := factors.models[rate]).duration(time, ends)
        bond = column(duration) * factors.weights([(rate, 1.0)])
        along, unit = along + sign * bond, unit - bond if rate == currency else unit
        if rates.jump is not None:
            fall = duration * rates.jumped(time)
            mean, discounts = mean + sign * fall, xp.exp(-fall) if rate == currency else discounts
    variance = _variance(along, covariance)
    mean = mean + (model.variance(0.0, time) - variance) / 2
    blocks = _Blocks(mean, safe_sqrt(variance), along, unit + 0 * along)

    shares = terms.shares(pricer.maturity, time)
    known = xp.concatenate([terms.mixed(variance, shares)] * len(shares), axis=1)
    if len(shares) > 1:
        quantity = xp.concatenate([pricer.quantity * share for _, share in shares], axis=1)
        pricer = select(pricer, np.tile(np.arange(pricer.factor.size), 2)).replace(
            quantity=quantity
        )
    model = forward_of(factors, owner, pricer.factor, time, pricer.maturity, known)
    pricer, places = _one_each(pricer), xp.concatenate([at[0] for at, _ in shares])
    return (
        pricer if discounts is None else _scaled(pricer, discounts, places),
        model,
        places,
        blocks,
    )


def _one_each(pricer: AbstractPricer) -> AbstractPricer:
    """For a model that has one factor for each trade."""
    return pricer.replace(factor=np.arange(pricer.factor.size)[None])


def _variance(weights: Array, covariance: Array) -> Array:
    return xp.sum(dot(weights, covariance) * weights, axis=2)
