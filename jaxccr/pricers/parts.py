"""From a product to its pricers. Each holds parts of trades that one model prices."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, is_traced
from jaxccr._core.tenors import SAME_DATE
from jaxccr.models.layout import Layout
from jaxccr.pricers.base import AbstractPricer, pricer_for
from jaxccr.pricers.bermudan import BermudanPricer
from jaxccr.pricers.caplets import CapletPricer
from jaxccr.pricers.exercised import Underlying
from jaxccr.pricers.resets import ResetPricer
from jaxccr.pricers.smile_parts import smile_pricers
from jaxccr.pricers.swap import LegPricer
from jaxccr.pricers.swaption import SwaptionPricer
from jaxccr.products.base import AbstractProduct
from jaxccr.products.european import European
from jaxccr.products.flows import Flows, Legs, LegTerms, Options, Resets, flows_of, side_by_side
from jaxccr.products.rates import AbstractLegProduct

Key = TypeVar("Key")


class Part(NamedTuple):
    """A `pricer` with its rows on the first axis, the number of its model, and each row's trade."""

    pricer: AbstractPricer
    owner: int
    trades: np.ndarray


def parts_of(product: AbstractProduct, layout: Layout) -> Iterator[Part]:
    if not isinstance(product, AbstractLegProduct):
        yield from _on_spots(product, layout)
    elif product.exercises() is None:
        yield from _legs(product, layout)
    else:
        yield from _swaptions(product, layout)
    rows, times, amounts = product.premiums()
    if rows.size:
        currencies = np.array(product.premium_currencies(layout.market))[rows].tolist()
        yield from _payments(layout, currencies, rows, times, np.ones(len(rows)), amounts)


def _grouped(keys: Sequence[Key]) -> Iterator[tuple[Key, np.ndarray]]:
    groups: dict[Key, list[int]] = {}
    for row, key in enumerate(keys):
        groups.setdefault(key, []).append(row)
    return ((key, np.array(rows)) for key, rows in groups.items())


def _on_spots(product: AbstractProduct, layout: Layout) -> Iterator[Part]:
    factors, every = layout.factors, np.arange(len(product))
    owners, factor = np.array([layout.spots[name] for name in product.factors(layout.market)]).T
    for owner in np.unique(owners).tolist():
        own, role = owners == owner, factors.roles[owner]
        if role.smile:
            for whole, served in smile_pricers(product, factors.model(owner)):
                if (rows := every[own & served]).size:
                    yield Part(jax.tree.map(lambda x, rows=rows: x[rows], whole), owner, rows)
            continue
        if isinstance(product, European) and role.base is not None and factors.links(owner):
            # Two payments are exact at any maturity, and far less work than a forward's own grid.
            forwards = (
                own & (np.array(product.kind) == "forward") & (not is_traced(product.maturity))
            )
            own, rows, codes = own & ~forwards, every[forwards], list(layout.currencies)
            for code, amounts in (
                (role.base, 1 + 0 * product.strike),
                (role.currency, -product.strike),
            ):
                terms = (x[rows] for x in (product.maturity, product.quantity, amounts))
                yield from _payments(layout, [codes[code]] * len(rows), rows, *terms)
        if own.any():
            pricer = pricer_for(product, factor * own, factors.model(owner))
            pricer = pricer if own.all() else jax.tree.map(lambda x, own=own: x[every[own]], pricer)
            yield Part(pricer, owner, every[own])


def _payments(
    layout: Layout,
    currencies: Sequence[str | None],
    trades: np.ndarray,
    times: np.ndarray,
    quantity: Array,
    amounts: Array,
) -> Iterator[Part]:
    for code, rows in _grouped(list(map(layout.market._currency, currencies))):
        flows = Flows.once(times[rows], amounts[rows])
        pricer = LegPricer(0 * rows, quantity[rows], times[rows], flows)
        yield Part(pricer, layout.currencies[code], trades[rows])


def _kinds(legs: Legs, layout: Layout) -> Iterator[tuple[int, Legs]]:
    """The legs that one pricer can hold, with the number of their currency."""
    market, known = layout.market, dict[tuple[str | None, ...], tuple[int, bool]]()

    def kind(terms: LegTerms) -> tuple[Any, ...]:
        if (key := (terms.currency, terms.index)) not in known:
            overnight = bool(terms.index) and terms.conventions(market)[0].is_overnight  # type: ignore[union-attr]
            known[key] = layout.currencies[terms.currency_in(market)], overnight
        currency, overnight = known[key]
        return (
            currency,
            terms.floating,
            terms.floating and overnight,
            terms.observation.averaged,
            *terms[-3:],
        )

    return ((key[0], legs.rows(rows)) for key, rows in _grouped(list(map(kind, legs.terms))))


def _legs(product: AbstractLegProduct, layout: Layout) -> Iterator[Part]:
    quantity = vars(product)["quantity"]
    for owner, legs in (each for table in product.leg_tables() for each in _kinds(table, layout)):
        linear, more = flows_of(legs, layout.market, layout.curves)
        terms = 0 * legs.trade, quantity[legs.trade], linear.pay[:, -1]
        yield Part(LegPricer(*terms, linear), owner, legs.trade)
        if isinstance(more, Options):
            yield Part(CapletPricer(*terms, more), owner, legs.trade)
        elif isinstance(more, Resets):
            other = layout.currencies[layout.market._currency(legs.terms[0].reset)]
            inverse = ((at, -sign) for at, sign in layout.factors.conversion(owner))
            pairs = *layout.factors.conversion(other), *inverse
            yield Part(ResetPricer(*terms, more, owner, pairs), other, legs.trade)
    for currencies, trades, times, amounts in product.single_payments():
        rows = np.flatnonzero(times > SAME_DATE)
        paid = trades[rows], times[rows], quantity[trades[rows]], amounts[rows]
        yield from _payments(layout, [currencies[at] for at in rows.tolist()], *paid)


def _swaptions(product: AbstractLegProduct, layout: Layout) -> Iterator[Part]:
    """Each trade has one floating leg, and any number of fixed ones."""
    exercises, ends, tables = product.exercises() or [], product.maturities(), product.leg_tables()
    sides = [
        [x.rows(rows) for x in tables if (rows := _where(x, floating))]
        for floating in (False, True)
    ]
    fixed = [(legs.trade, flows_of(legs, layout.market, {})[0]) for legs in sides[0]]
    for owner, legs in (each for table in sides[1] for each in _kinds(table, layout)):
        kinds = [(len(exercises[at].times) > 1, exercises[at].physical) for at in legs.trade]
        for (bermudan, physical), alike in _grouped(kinds):
            own = legs.rows(alike)
            beside = [flows for each in fixed for flows in _of_trades(*each, own.trade)]
            flows = side_by_side(beside, flows_of(own, layout.market, layout.curves)[0])
            times = [exercises[at].times for at in own.trade]
            dates = np.array([np.pad(x, (0, max(map(len, times)) - len(x)), "edge") for x in times])
            swap = Underlying.of(flows, dates, np.full(len(dates), physical))
            terms = 0 * own.trade, vars(product)["quantity"][own.trade], ends[own.trade]
            if bermudan:
                yield Part(BermudanPricer(*terms, dates, {}, None, swap), owner, own.trade)
            else:
                yield Part(SwaptionPricer(*terms, dates[:, 0], swap, physical), owner, own.trade)


def _where(legs: Legs, floating: bool) -> list[int]:
    return [row for row, terms in enumerate(legs.terms) if terms.floating == floating]


def _of_trades(owners: np.ndarray, flows: Flows, trades: np.ndarray) -> Iterator[Flows]:
    """The first leg of each of the `trades`, then the second, and so on. Those it lacks pay 0."""
    first, last = (np.searchsorted(owners, trades, side=side) for side in ("left", "right"))
    for rank in range(np.max(last - first)):
        own = jax.tree.map(lambda x, rank=rank: x[np.minimum(first + rank, last - 1)], flows)
        yield own.replace(known=own.known * column(first + rank < last))
