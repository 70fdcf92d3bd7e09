"""A netting set in its market, as arrays alone."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, dot, extended, gather, is_traced, on_host, scatter, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.pytree import Record, static
from jaxccr._core.reuse import reused
from jaxccr.engine.margin import Margin
from jaxccr.engine.maturities import Maturities
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import FAR_TENOR
from jaxccr.market.market import Market
from jaxccr.market.wrong_way import CreditCorrelations, check_wrong_way
from jaxccr.models.base import AbstractModel, select
from jaxccr.models.default import Default, Terms
from jaxccr.models.joint import Factors
from jaxccr.models.layout import Layout
from jaxccr.models.nodes import Resolution
from jaxccr.models.smile import AbstractSmileModel
from jaxccr.models.spot_vols import with_implied
from jaxccr.pricers.base import AbstractPricer, Memory, Merger, Use
from jaxccr.pricers.induction import AbstractInducedPricer
from jaxccr.pricers.parts import parts_of
from jaxccr.pricers.path import AbstractPathPricer
from jaxccr.pricers.smile import AbstractSmilePricer
from jaxccr.products.netting import NettingSet, needs_of

Shifts = dict[str, Any]
"""Amounts to add to the models' parameters, and under `amounts` to quantities and collateral."""


class Seat(Record):
    """What the engine keeps beside a pricer: the number of its model, and each row's trade.

    Options on a spot that grows at moving rates share `maturities`. `depths` holds, for each
    model, the most of its earlier states that matter at one time. After a `merger`, the trades are
    those of the rows before it.
    """

    owner: int = static()
    trades: Array
    maturities: Maturities | None
    depths: tuple[tuple[int, int], ...] = static()
    merger: Merger | None = None


class Group(Record):
    """`trades` that do not net, whose parts the same `pricers` hold, on the same `models`.

    In each of those pricers, they have some `rows` (trades, most), of which -1 is none.
    """

    pricers: tuple[int, ...] = static()
    models: frozenset[int] = static()
    trades: Array
    rows: tuple[Array, ...]


class Portfolio(Record):
    """Trades that do not net are sorted into `groups`."""

    factors: Factors
    pricers: tuple[AbstractPricer, ...]
    seats: tuple[Seat, ...]
    margin: Margin
    groups: tuple[Group, ...] = ()

    @classmethod
    @reused
    def of(cls, market: Market, netting_set: NettingSet, only_today: bool = False) -> Self:
        needs, netted = needs_of(market, netting_set), netting_set.netted
        products = [product._checked() for product in netting_set.products]
        ends = on_host([product.maturities() for product in products])
        horizon = None if is_traced(ends) else max(map(np.max, ends))
        use = "value" if only_today else "netted" if netted else "apart"
        layout, done = Layout.of(market, needs, horizon, use), 0
        kinds: dict[tuple[int, object], list[tuple[AbstractPricer, np.ndarray]]] = {}
        for product in products:
            for pricer, owner, trades in parts_of(product, layout):
                kind = owner, jax.tree.structure(pricer)
                kinds.setdefault(kind, []).append((pricer, done + trades))
            done += len(product)
        pricers, seats, factors = [], [], layout.factors
        for (owner, _), parts in kinds.items():
            pricer, trades = on_host(_joined(parts))
            shared = netted and not only_today and factors.links(owner)
            terms = Maturities.of(pricer) if shared and pricer.memory is Memory.NOTHING else None
            pricer, merger = pricer.merged() if netted and not only_today else (pricer, None)
            pricers.append(pricer)
            seats.append(Seat(owner, trades, terms, _depths(pricer, owner), merger))
        found = cls(factors, tuple(pricers), tuple(seats), Margin.of(netting_set.collateral))
        return on_host(found if netted or only_today else found._grouped(done))

    def given_default(self, market: Market, names: list[str], counterparty: Counterparty) -> Self:
        """Whose exposure is that at the counterparty's default. `names` are the factors'."""
        check_wrong_way(market, counterparty)
        correlated, jumps = (
            counterparty.credit_correlation or {},
            counterparty.jump_at_default or {},
        )
        correlations: Array = np.zeros(len(names))
        if correlated:
            correlations = CreditCorrelations.of(market, counterparty, names).completed()
        credit = counterparty._checked_credit(self.factors.rate)
        terms = Terms(credit.tenors, tuple(correlated), not jumps.keys().isdisjoint(names))
        named, sizes = 1.0 * np.isin(names, list(correlated)), [jumps.get(x, 0.0) for x in names]
        rows = credit.hazards, correlations[: len(names)], named, xp.array(sizes)
        default = on_host(Default(*(each[None] for each in rows), terms))  # type: ignore[call-arg, arg-type]
        margin = self.margin.replace(jumps=terms.jumps)
        return self.replace(factors=self.factors.replace(default=default), margin=margin)

    def priced(self) -> Iterator[tuple[AbstractPricer, AbstractModel, Array]]:
        """Each pricer with its model, and the places of that model's factors among all."""
        factors = self.factors
        for pricer, seat in zip(self.pricers, self.seats, strict=True):
            yield pricer.linked(factors), factors.model(seat.owner), factors.places[seat.owner]

    def on_paths(self) -> list[tuple[AbstractPathPricer, AbstractModel, Array]]:
        """The same, for trades that must be followed between buckets."""
        return [each for each in self.priced() if isinstance(each[0], AbstractPathPricer)]  # type: ignore[misc]

    def on_smiles(self) -> list[tuple[AbstractSmilePricer, AbstractSmileModel, Array]]:
        """The same, for those on a spot that has a smile."""
        return [each for each in self.priced() if isinstance(each[0], AbstractSmilePricer)]  # type: ignore[misc]

    def induced(self) -> list[tuple[AbstractInducedPricer, AbstractModel, Array]]:
        """The same, for all the trades that are priced by induction."""
        return [each for each in self.priced() if isinstance(each[0], AbstractInducedPricer)]  # type: ignore[misc]

    def remembers(self, memory: Memory) -> bool:
        return any(pricer.memory is memory for pricer in self.pricers)

    @property
    def is_simple(self) -> bool:
        """Whether each trade is a function of one state, but for fixings and a spot's path."""
        return self.factors.is_plain and not self.remembers(Memory.EVENTS)

    @property
    def is_one_state(self) -> bool:
        """Whether the value follows from one factor's state alone."""
        return self.factors.size == 1 and self.is_memoryless and not self.factors.smiles

    @property
    def is_memoryless(self) -> bool:
        return all(pricer.memory is Memory.NOTHING for pricer in self.pricers)

    @property
    def scenario_rows(self) -> int:
        """About how many numbers each scenario needs beside its drivers."""
        forwards = sum(seat.maturities.factor.size for seat in self.seats if seat.maturities)
        blocks = 0 if self.factors.is_plain else self.factors.size + forwards
        return blocks + sum(pricer.scenario_rows for pricer in self.pricers) // 2

    def prepared(self, use: Use) -> Self:
        models = list(self.factors.models)
        for owner in self.factors.smiles:
            own = (x for x, at in zip(self.pricers, self.seats, strict=True) if at.owner == owner)
            ends = xp.concatenate([np.zeros((1, 1)), *(pricer.maturity for pricer in own)], axis=1)
            horizon, model = xp.max(ends, axis=1, keepdims=True), models[owner]
            size = Resolution.of(use.nodes, model.stochastic)
            models[owner] = model.prepared(horizon, use.linear, size)
        ready = self.replace(factors=self.factors.replace(models=tuple(models)))
        reaching = ready.replace(factors=_reaching_jumps(ready.factors))
        return ready.replace(
            pricers=tuple(x.prepared(model, use) for x, model, _ in reaching.priced())
        )

    def alone(self, group: int, trade: Array) -> Self:
        """One trade of a group, on its own factors."""
        members, pricers, seats = self.groups[group], [], []
        spot: tuple[int, Array] = -1, trade
        for at, listed in zip(members.pricers, members.rows, strict=True):
            rows, seat = gather(listed, trade), self.seats[at]
            own = select(self.pricers[at], xp.maximum(rows, 0))
            if len(self.factors.places[seat.owner]) > 1:
                spot = seat.owner, own.factor
            pricers.append(own.replace(factor=0 * own.factor, quantity=own.quantity * (rows >= 0)))
            seats.append(seat.replace(trades=0 * rows[0]))
        factors = self.factors.only(members.models, *spot)
        return type(self)(factors, tuple(pricers), tuple(seats), self.margin)

    def last_maturity(self) -> Array:
        return xp.max(xp.concatenate([pricer.maturity for pricer in self.pricers], axis=1))

    def amounts(self) -> list[Array]:
        """What exposure is proportional to, taken all together."""
        return [*(pricer.quantity for pricer in self.pricers), self.margin.amounts]

    def allocated(self, slopes: Sequence[Array], trades: int) -> Array:
        """Euler's shares (trades and then the collateral, rows), from slopes in the `amounts`."""
        parts = zip(self.pricers, self.seats, slopes, strict=False)
        own = [_allocated(seat, pricer.quantity, each, trades) for pricer, seat, each in parts]
        return xp.concatenate([sum(own[1:], own[0]), dot(self.margin.amounts, slopes[-1].T)])

    def no_shifts(self, dates: int) -> Shifts:
        zeros = [np.zeros((dates, amounts.shape[1])) for amounts in self.amounts()]
        return self.factors.no_shifts(dates) | {"amounts": zeros}

    def shifted(self, shifts: Shifts) -> Self:
        factors = self.factors.shifted(shifts)
        moved = self.replace(factors=with_implied(factors) if factors.implied else factors)
        if "amounts" not in shifts:
            return moved
        *amounts, collateral = map(xp.add, self.amounts(), shifts["amounts"])
        pricers = tuple(x.replace(quantity=y) for x, y in zip(self.pricers, amounts, strict=True))
        margin = self.margin.replace(amounts=collateral)
        return moved.replace(pricers=pricers, margin=margin)

    def _grouped(self, count: int) -> Self:
        held = np.column_stack([np.bincount(x.trades, minlength=count) for x in self.seats])
        kinds, kind_of = np.unique(held > 0, axis=0, return_inverse=True)
        groups = []
        for number, kind in enumerate(kinds):
            trades, pricers, rows = np.flatnonzero(kind_of == number), np.flatnonzero(kind), []
            for at in pricers:
                order, counts = np.argsort(self.seats[at].trades), held[trades, at, None]
                first, ranks = (
                    (np.cumsum(held[:, at]) - held[:, at])[trades, None],
                    np.arange(counts.max()),
                )
                rows.append(np.where(ranks < counts, order[first + ranks % counts], -1))
            owners = {
                x for at in pricers for x in (self.seats[at].owner, *dict(self.seats[at].depths))
            }
            rates = not all(isinstance(self.pricers[at], AbstractPathPricer) for at in pricers)
            models = self.factors.needed(owners, rates)
            groups.append(Group(tuple(pricers.tolist()), models, trades, tuple(rows)))
        return self.replace(groups=tuple(groups))


def _allocated(seat: Seat, quantity: Array, slopes: Array, trades: int) -> Array:
    rows = np.arange(quantity.size)
    amounts, sources, targets = seat.merger or Merger(quantity, rows, rows)
    owners = gather(seat.trades, sources)
    shares = lambda row: scatter(gather(row, targets) * amounts[0], owners, (trades,))
    # One row at a time, because a large set has millions of cash flows.
    if is_traced(slopes, seat):
        return jax.lax.map(shares, slopes).T
    return np.column_stack(list(map(shares, slopes)))


def _reaching_jumps(factors: Factors) -> Factors:
    """With spots' jumps that never come and have no drift, for which trees only leave room."""
    if factors.default is None:
        return factors
    still = stop_gradient(factors.default.replace(hazards=0 * factors.default.hazards))
    found = factors.replace(default=still).at_default(np.full((1, 1), FAR_TENOR))
    kept = lambda at: factors.models[at] if at in factors.rates else found.models[at]
    return found.replace(models=tuple(map(kept, range(len(found.models)))))


def _joined(parts: list[tuple[AbstractPricer, np.ndarray]]) -> tuple[AbstractPricer, np.ndarray]:
    def join(*columns: Array) -> Array:
        if columns[0].ndim > 1:
            columns = tuple(extended(x, max(x.shape[1] for x in columns)) for x in columns)
        return xp.concatenate(list(columns))

    pricer, trades = jax.tree.map(join, *parts) if parts[1:] else parts[0]
    # By factor, so that rows to be added lie together, and so that whole tiles mature together.
    keys = (pricer.factor,) if is_traced(pricer.maturity) else (-pricer.maturity, pricer.factor)
    rows = np.lexsort(keys)
    return jax.tree.map(lambda column: column[rows][None], pricer), trades[rows]


def _depths(pricer: AbstractPricer, owner: int) -> tuple[tuple[int, int], ...]:
    found: dict[int, list[np.ndarray]] = {}
    for other, dates, until in pricer.lookbacks():
        spans = np.stack([np.ravel(dates), np.ravel(until)])
        found.setdefault(owner if other is None else other, []).append(spans)

    def deepest(dates: np.ndarray, until: np.ndarray) -> int:
        counts = (dates > 0) & (until > dates)
        distinct, which = np.unique(dates[counts], return_inverse=True)
        ends = np.zeros(len(distinct))
        np.maximum.at(ends, which, until[counts])
        over = np.searchsorted(np.sort(ends), distinct, side="right")
        return int(np.max(np.arange(1, len(distinct) + 1) - over, initial=0))

    return tuple((at, deepest(*np.hstack(spans))) for at, spans in found.items())
