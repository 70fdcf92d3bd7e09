"""A portfolio, its buckets and an integrator: the one composition of all the stages."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxccr._core import loops
from jaxccr._core.arrays import Array, Tree, column, gather, is_double, is_traced, xp
from jaxccr._core.checks import Times, increasing_times
from jaxccr._core.derivatives import first_order_only, in_parts, recomputed, stop_gradient
from jaxccr._core.math import epsilon, safe_divide
from jaxccr._core.pytree import Record, static
from jaxccr._core.reuse import reusing
from jaxccr.engine.blocks import Snapshot
from jaxccr.engine.exposure import AbstractIntegrator, Expectations, Exposure, Tolerance
from jaxccr.engine.fixings import extra_drivers
from jaxccr.engine.history import History
from jaxccr.engine.life import Life
from jaxccr.engine.methods.base import AbstractMethod, Dimensions
from jaxccr.engine.portfolio import Portfolio
from jaxccr.engine.pricing import at_state, gross
from jaxccr.engine.profile import Profile
from jaxccr.engine.share import Share
from jaxccr.engine.steps import Steps
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import TODAY
from jaxccr.market.market import Market
from jaxccr.models.base import select
from jaxccr.pricers.base import Memory, Use, is_due
from jaxccr.pricers.induction import AbstractInducedPricer
from jaxccr.products.netting import NettingSet, factor_names

_NUMBERS_AT_ONCE, _POINTS_AT_ONCE = 2**23, 3 * 2**20
_IN_THE_CACHE, _TRACED_DATES, _ON_AN_ACCELERATOR = 2**20, 10, 2**27
_NUMBERS_PER_ROW = 16
_FINER = 5e-6
_GIVEN_DEFAULT = 1e-4
"""The allowance in an integral, for a score of default that is not smooth in time at today."""
_SMILE_AS_TRADES = 4
"""A smile costs each date about as much as so many trades that follow the path."""
_FIXINGS_BIAS = 5e-3
_OF_FIXINGS = "No setting lowers the part that comes from rates already fixed for long periods."
_WITH_MINIMUM = Tolerance(
    5e-2,
    5e-2,
    "More scenarios lower the part that is noise, but not the minimum transfer's part. A run "
    "without the minimum transfer shows how much it matters.",
)


class Measured(NamedTuple):
    """Exposure and its expectations at some `dates`, as the market drifts and risk-neutral."""

    dates: Array
    exposure: Exposure
    neutral_exposure: Exposure
    expected: Expectations
    neutral: Expectations


Measure = Callable[[Measured], tuple[Array, Any]]
"""Gives an array (measures, dates), and more."""


class Part(NamedTuple):
    """Trades that net, with their integrator: all of them, or one `trade` of one `group`."""

    integrator: AbstractIntegrator
    group: int = 0
    trade: Array | None = None

    def of(self, whole: Portfolio) -> Portfolio:
        return whole if self.trade is None else whole.alone(self.group, self.trade)


class Calculation(Record):
    """Exposure at `times`, and the `steps` that sum it.

    Trades that are not `netted` have an integrator for each group. A minimum transfer needs
    a `history`. On the host, a trade that does not net needs only the dates of its life `alone`.
    One device may compute only a `share` of the work.
    """

    portfolio: Portfolio
    integrators: tuple[AbstractIntegrator, ...]
    times: Array
    steps: Steps
    history: History | None
    share: Share
    netted: bool = static()
    alone: Callable[[int], Life] | None = static(default=None)

    @classmethod
    def of(
        cls,
        market: Market,
        trades: NettingSet,
        times: Times | Life,
        method: AbstractMethod,
        defaulting: Counterparty | None = None,
    ) -> Self:
        """On given times or on a netting set's life, and given that any name is `defaulting`."""
        portfolio, sizes = dimensions(market, trades, times, method, defaulting)
        life = times if isinstance(times, Life) else Life(sizes[0].times, Steps.at(sizes[0].times))
        alone = None if is_traced(portfolio) or loops.on_accelerator() else life.alone
        history = History.of(market, trades, sizes[0]) if portfolio.margin.minimum else None
        integrators = tuple(map(method.integrator, sizes))
        dates, whole = (life.dates, life.steps), Share(np.zeros((), int), 1)
        return cls(portfolio, integrators, *dates, history, whole, trades.netted, alone)

    @property
    def shares_points(self) -> bool:
        return any(each.shares_points for each in self.integrators)

    @property
    def tolerance(self) -> Tolerance:
        """Beyond which errors get a warning."""
        usual = max((each.tolerance for each in self.integrators), key=lambda each: each.bias)
        if self.history is not None:
            return _WITH_MINIMUM
        if self.portfolio.remembers(Memory.FIXING):
            return usual._replace(
                bias=max(usual.bias, _FIXINGS_BIAS), remedy=f"{usual.remedy} {_OF_FIXINGS}"
            )
        return usual

    @property
    def slope_error(self) -> float:
        """The allowance, as a share of a greek, for derivatives that are averaged over a band."""
        pricers, sampled = self.portfolio.pricers, any(x.scenarios for x in self.integrators)
        blurred = any(x.jumps and not x.knows_jumps for x in pricers)
        if self.history is not None and self.portfolio.on_paths():
            return 0.3  # what a stop leaves untransferred has no derivative
        return 5e-2 if sampled and blurred else 2e-3 if self.portfolio.induced() else 1e-7

    def prepared(self, linear: bool) -> Self:
        """With the work done that serves every bucket. See `Use`."""
        survival = any(integrator.scenarios is None for integrator in self.integrators)
        nodes = max(integrator.nodes for integrator in self.integrators)
        portfolio = self.portfolio.prepared(Use(self.netted, survival, linear, nodes))
        if self.history is not None:
            alive = portfolio.replace(factors=portfolio.factors.replace(default=None))
            left = self.history.untransferred(alive, self.times, linear)
            portfolio = portfolio.replace(margin=portfolio.margin.replace(untransferred=left))
        return self.replace(portfolio=portfolio)

    def total(self, measure: Callable[[Self, Part], tuple[Any, Any]]) -> tuple[Any, Any]:
        """`measure` of the netted trades, or else its sum over each trade alone.

        It gives results for today, and results by date.
        """
        if self.netted:
            return measure(self, Part(self.integrators[0]))
        counts, traced = [each.trades.size for each in self.portfolio.groups], is_traced(self)

        def of_trade(at: int, trade: Array) -> tuple[Any, Any]:
            part = Part(self.integrators[at], at, trade)
            if self.alone is None or traced:
                return measure(self, part)
            life = self.alone(int(self.portfolio.groups[at].trades[trade[0]]))
            now, by_date = measure(self.replace(times=life.dates, steps=life.steps), part)
            return now, life.carried(by_date, self.times)

        sums = (
            loops.summed(functools.partial(of_trade, at), *self.share.of(count), traced)
            for at, count in enumerate(counts)
        )
        return jax.tree.map(lambda *parts: sum(parts), *sums)

    def profile(self, portfolio: Portfolio, today: Array, *by_date: Any) -> Profile:
        """Of the whole portfolio or a part. See `Profile._of`."""
        market = self.times, portfolio.last_maturity(), portfolio.factors.rate, self.steps
        return Profile._of(*market, today, *by_date)

    def over_dates(
        self, measure: Callable[[Array], Tree], part: Part, second_order: bool = False
    ) -> Tree:
        """`measure` of every bucket, some at a time, so that memory does not grow with them."""
        portfolio, count = part.of(self.portfolio), len(self.times)
        dates = self.share.of(count)[0] if self.netted else np.arange(count)
        at = lambda places: measure(gather(dates, places))
        traced = is_traced(self)
        most = max(_dates_at_once(portfolio, part.integrator, second_order, traced), 1)
        return loops.concatenated(recomputed(at) if traced else at, len(dates), most, traced)

    def at(
        self, dates: Array, whole: Portfolio, part: Part, measure: Measure, far_tail: bool
    ) -> tuple[Array, Any]:
        """`measure` of a part of the `whole` portfolio, at some buckets."""
        portfolio, integrator = part.of(whole), part.integrator
        if portfolio.induced():
            portfolio = portfolio.replace(factors=first_order_only(portfolio.factors))
        time = column(gather(self.times, dates))
        factors = portfolio.factors.at_default(time)
        portfolio = portfolio.replace(margin=portfolio.margin.at(time, dates))
        if self.steps.windows is not None:
            window = xp.split(gather(self.steps.windows, dates), 2, axis=1)
            portfolio = portfolio.replace(
                pricers=tuple(x.averaged(*window) for x in portfolio.pricers)
            )
        laws = [factors, factors.risk_neutral()][: 1 + factors.real_world]
        inputs = [integrator.inputs(portfolio.replace(factors=law), time, dates) for law in laws]

        # Quadrature allows for its one tree itself.
        share = _tree_error(stop_gradient(portfolio)) if integrator.scenarios else np.zeros(1)
        if factors.default is not None and self.steps.interpolation is not None:
            share = share + _GIVEN_DEFAULT

        @reusing()
        def measured(given: tuple[list[object], Array, Array]) -> tuple[Array, Any]:
            exposures = list(map(integrator.exposure, given[0], (far_tail, False)))
            expected = [exposure.expectations(given[1], share) for exposure in exposures]
            return measure(
                Measured(given[2], exposures[0], exposures[-1], expected[0], expected[-1])
            )

        most = max(_room(portfolio, _POINTS_AT_ONCE, 6) // integrator.numbers(portfolio)[1], 1)
        allowed = _rounding(portfolio, time)
        for pricer, model, _ in portfolio.on_smiles():
            allowed = allowed + stop_gradient(pricer.allowance(model, time))
        return in_parts(measured, (inputs, allowed, dates), len(dates), most)


def _dates_at_once(
    portfolio: Portfolio, integrator: AbstractIntegrator, second_order: bool, traced: bool
) -> int:
    light, heavy = integrator.numbers(portfolio)
    if traced and not loops.on_accelerator():
        # XLA is fastest on what fits in the processor's cache.
        return 1 if portfolio.induced() else min(_IN_THE_CACHE // (light + heavy), _TRACED_DATES)
    tenors = max(x.shape[-1] for x in jax.tree.leaves(portfolio.factors.models) if x.ndim > 2)
    light += sum(pricer.rows for pricer in portfolio.pricers) * (_NUMBERS_PER_ROW + tenors)
    for pricer, model, _ in portfolio.on_smiles():
        light += 2 * pricer.rows * pricer.numbers(model if pricer.derivatives else None)
    if traced:
        return _ON_AN_ACCELERATOR // (light + heavy * (1 + 3 * second_order))
    return _room(portfolio, _NUMBERS_AT_ONCE, 4) // (light + 4 * heavy * second_order)


def _room(portfolio: Portfolio, usual: int, most: int) -> int:
    """Each batch of dates costs Python's time for every pricer, so many pricers get larger ones."""
    return usual * min(max(len(portfolio.pricers) // 4, 1), most)


def _tree_error(portfolio: Portfolio) -> Array:
    """The allowance for trees, as a share: the trades' own, weighted by their prices."""
    errors, prices = np.zeros((2, 1))
    for pricer, model, _ in portfolio.induced():
        sizes, own = xp.abs(pricer.prices(model)), select(model, pricer.factor)
        errors, prices = (
            errors + xp.sum(sizes * pricer.tree_error(own), axis=1)[:1],
            prices + xp.sum(sizes, axis=1)[:1],
        )
    return safe_divide(errors, prices)


def _rounding(portfolio: Portfolio, time: Array) -> Array:
    """What float32 may lose of trades that offset. In float64, other allowances cover it."""
    if is_double():
        return np.zeros(1)
    portfolio, time = stop_gradient((portfolio, time))
    snapshot = Snapshot.of(portfolio, time)
    legs = gross(snapshot.formulas(time), snapshot.law[0])
    for pricer, *_ in portfolio.on_paths():
        strikes = is_due(pricer.maturity, time) * pricer.quantity * pricer.strike
        legs = legs + xp.sum(xp.abs(strikes), axis=1)
    return epsilon() * legs


def today(portfolio: Portfolio) -> Array:
    """Today's value and exposure, (2, 1), of a portfolio that has been prepared."""
    snapshot = Snapshot.of(portfolio, np.zeros((1, 1)))
    value = at_state(snapshot.formulas(TODAY), snapshot.law[0])
    for pricer, model, *_ in snapshot.placed:
        if isinstance(pricer, AbstractInducedPricer):
            value = value + pricer.prices(model).sum(axis=1)
    return xp.stack([value, portfolio.margin.exposure(value)])


def dimensions(
    market: Market,
    netting_set: NettingSet,
    times: Times | Life,
    method: AbstractMethod,
    defaulting: Counterparty | None = None,
) -> tuple[Portfolio, list[Dimensions]]:
    """The netting set as arrays, and what it asks of a method that is known to serve it."""
    portfolio, averaged = Portfolio.of(market, netting_set), isinstance(times, Life)
    times = times.dates if isinstance(times, Life) else increasing_times(times, "times")
    if defaulting is not None:
        portfolio = portfolio.given_default(market, factor_names(market, netting_set), defaulting)
    # A credit correlation is with a smile's Brownian motion, which only its paths have.
    on_paths = defaulting is not None and bool(defaulting.credit_correlation)
    parts = [portfolio]
    if not netting_set.netted:
        parts = [portfolio.alone(at, np.zeros(1, int)) for at in range(len(portfolio.groups))]
    sizes = []
    for part in parts:
        followed = [pricer for pricer, *_ in part.on_paths()]
        count, margin = sum(pricer.factor.size for pricer in followed), part.margin
        smiles = len(part.factors.smiles)
        one_stop = count == 1 and followed[0].memory is Memory.STOP and not smiles
        shape = part.factors.size, margin.lags, count, one_stop, margin.caps, averaged
        past = part.is_simple, part.remembers(Memory.EVENTS), extra_drivers(part)
        size = Dimensions(times, *shape, *past, part.scenario_rows, bool(part.induced()))
        size = size._replace(smiles=smiles, memoryless=part.is_memoryless and not on_paths)
        sizes.append(size._replace(smooth=all(pricer.smooth for pricer in part.pricers)))
        method.check(sizes[-1])
    return portfolio, sizes


def life_of(market: Market, netting_set: NettingSet, method: AbstractMethod) -> Life | None:
    """The dates of the netting set's integrals, unless the method's points are tied to buckets."""
    portfolio = Portfolio.of(market, netting_set)
    if method.needs_buckets(portfolio.factors.size * (1 + portfolio.margin.lags)):
        return None
    followed = sum(pricer.factor.size for pricer, *_ in portfolio.on_paths())
    followed += _SMILE_AS_TRADES * len(portfolio.factors.smiles)
    # Such a set's dates each cost time for its flows, and more for its rows in every scenario.
    work = sum(pricer.rows for pricer in portfolio.pricers) + 16 * portfolio.scenario_rows
    several = netting_set.netted and not (portfolio.is_simple or method.wanted_error)
    settings = portfolio.factors.tenors(), followed, work * several
    life = Life.of(market, netting_set, *settings, tolerance := method.wanted_error)
    if netting_set.netted:
        finer = lambda: Life.of(market, netting_set, *settings, _FINER)
        may_refine = (tolerance or 1) > _FINER and life.steps.windows is None
        return life._replace(finer=finer if may_refine else None)
    rows = [(product, row) for product in netting_set.products for row in range(len(product))]
    alone = lambda at: Life.of(
        market, NettingSet(rows[at][0].trade(rows[at][1])), *settings, tolerance
    )
    return life._replace(alone=alone)
