"""The integrator for one factor: Simpson's rule on the value grid's cells, cut at every jump."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core import loops
from jaxccr._core.arrays import Array, column, compacted, gather, inner, is_traced, take, xp
from jaxccr._core.derivatives import kept, stop_gradient
from jaxccr._core.math import between, epsilon, read_cubic, safe_divide, stored
from jaxccr._core.programs import heavy
from jaxccr._core.stages import every, over_rows, rows_of
from jaxccr.engine.blocks import Snapshot
from jaxccr.engine.cells import Cells
from jaxccr.engine.copula import Copula
from jaxccr.engine.distribution import LikelihoodRatio
from jaxccr.engine.exposure import AbstractIntegrator, Exposure
from jaxccr.engine.fixings import allowance_for_skew, noise_alone
from jaxccr.engine.grids import Axis, Grid, Stencil, tabulate
from jaxccr.engine.portfolio import Portfolio
from jaxccr.engine.smile_cells import integrate_smile
from jaxccr.models.base import AbstractModel
from jaxccr.pricers.base import Payoff, is_due
from jaxccr.pricers.stopping import AbstractStoppingPricer, distance_to

Stopping = tuple[AbstractStoppingPricer, AbstractModel, Array]
"""One trade that may have stopped, its model, and the time."""


class Quadrature(AbstractIntegrator):
    """It also takes one trade that may have stopped. Each cell then comes with it, and without."""

    stencil: Stencil

    def inputs(self, portfolio: Portfolio, time: Array, date: Array) -> Exposure:
        if portfolio.factors.smiles:
            cells = integrate_smile(portfolio, time)
            return Exposure(cells, portfolio.margin.remaining(), doubt=cells.neglected)
        cells, margin = integrate(portfolio, time, self.stencil), portfolio.margin.remaining()
        if (fixings := noise_alone(Snapshot.of(portfolio, time))) is None:
            return Exposure(cells, margin)
        (noise, skew), held = fixings, stop_gradient(cells)
        size = xp.hypot(inner(held.weights, xp.abs(held.values)), 0.8 * stop_gradient(noise))
        doubt = allowance_for_skew(noise, skew, inner(held.weights, held.values), size)
        assert cells.neglected is not None
        cells = cells.replace(noise=noise, neglected=cells.neglected + doubt)
        return Exposure(cells, margin, doubt=doubt)

    def exposure(self, inputs: Exposure, far_tail: bool) -> Exposure:
        return inputs

    def numbers(self, portfolio: Portfolio) -> tuple[int, int]:
        cells = sum(x.numbers(None) for x, *_ in portfolio.on_smiles()[:1])
        return 24 * max(len(self.stencil.table), cells), 1

    @property
    def scenarios(self) -> None:
        return None


class _Run(NamedTuple):
    """The `edges` of some cells on the table, and what settled trades pay in each."""

    edges: Array
    shares: Array
    cash: Array


def integrate(portfolio: Portfolio, time: Array, stencil: Stencil) -> Cells:
    """The law of a portfolio on one factor, with past fixings at their means."""
    snapshot, dates = Snapshot.of(portfolio, time), len(time)
    if copula := Copula.of(portfolio.factors, time, variance := column(snapshot.law[1] ** 2)):
        snapshot = snapshot.given(*copula.at(np.arange(1), variance))
    ratio = LikelihoodRatio.of(*snapshot.law)
    axis, formulas = Axis.of(ratio.mean, ratio.deviation), snapshot.formulas(time)
    # Cells end at the table's points, and at `cuts`, where shares and cash are gained.
    cuts: list[Array] = [stencil.table + np.zeros((dates, 1))]
    gains: list[Array] = [np.zeros((2, *cuts[0].shape))]
    lowest, neglected, stopping = np.zeros((2, dates, 1)), np.zeros(dates), None
    for at, formula in enumerate(formulas):
        if (payoff := formula.payoff()) is not None:
            # What the table cannot resolve is as good as its payoff.
            settled = formula.alive & (payoff.width < axis.radius * (stencil.step / 2))
            formulas[at] = formula.replace(alive=formula.alive & ~settled)
            rows, paid = compacted(xp.any(settled, axis=0)), settled * payoff.in_the_money
            cuts.append(take(xp.where(settled, axis.locate(payoff.kink, formula.factor), 1), rows))
            gains.append(take(payoff.side * paid, rows, axis=2))
            lowest = lowest + xp.sum((payoff.side < 0) * paid, axis=2, keepdims=True)
            neglected = neglected + _neglected(*stop_gradient((payoff, settled, ratio)))
    for trade, model, _ in portfolio.on_paths():
        stopping = trade.at(model, time), model.padded(), time
        region = over_rows(_region, rows_of(stopping, *every(dates, 1)), tile=1)
        cuts.append(axis.locate(region, trade.factor))
        gains.append(np.zeros((2, dates, 2)))

    runs = _runs(xp.concatenate(cuts, axis=1), xp.concatenate(gains, axis=2), lowest, stencil)
    date, run = every(*runs.edges.shape[:2])
    grid, law = tabulate(formulas, axis, stencil, date), rows_of((ratio, stopping), date, 0 * run)
    tile = max(2**14 // (len(stencil.table) - 1), 8) if stopping is None else 1
    found = over_rows(_cells, rows_of(runs, date, run), grid, stencil, *law, tile=tile)
    weights, values, left, right, residual, on_tree = (x.reshape(dates, -1) for x in found)
    total, length = weights.sum(axis=1), runs.cash.shape[2]
    neglected = neglected + stop_gradient(on_tree.sum(axis=1) / total)
    return Cells(weights / column(total), values, left, right, None, residual, neglected, length)


def _runs(cuts: Array, gains: Array, lowest: Array, stencil: Stencil) -> _Run:
    """The cells in order, (dates, runs, cells). Spare ones are empty, and lie at the top."""
    cuts, size = between(cuts, -1.0, 1.0), len(stencil.table)
    keys, date = stop_gradient(cuts), np.arange(len(cuts))[:, None]
    if is_traced(keys):
        # On most dates nothing settles, and on a CPU a sort costs as much as all the pricing.
        unsorted = lambda keys: jnp.arange(keys.shape[1]) + 0 * date
        if keys.shape[1] == size:
            order: Array = unsorted(keys)
        elif loops.on_accelerator():
            order = jnp.argsort(keys)
        else:
            order = jax.lax.cond((keys[:, size:] < 1).any(), jnp.argsort, unsorted, keys)
        order, length, runs = kept(order), keys.shape[1] - 1, 1
    else:
        order, length = np.argsort(keys, kind="stable"), size - 1 + size // 8
        runs = max(-(-int((keys < 1).sum(axis=1).max()) // length), 1)
    places = (length * np.arange(runs)[:, None] + np.arange(length + 1)).clip(max=keys.shape[1] - 1)
    held = lowest + xp.cumsum(gather(gains, (slice(None), date, order)), axis=2)
    shares, cash = (take(gather(held, part), places[:, :-1]) for part in (0, 1))
    return _Run(take(gather(cuts, (date, order)), places), shares, cash)


def _neglected(payoff: Payoff, settled: Array, law: LikelihoodRatio) -> Array:
    """A bound on the time value that settled trades had left, and on rounding."""
    slope = payoff.in_the_money[0] * xp.exp(payoff.kink)
    blur, jump = safe_divide(payoff.width, law.deviation), payoff.in_the_money[1] + slope
    density = 0.4 * xp.exp(-0.5 * safe_divide(payoff.kink - law.mean, law.deviation) ** 2)
    lost = (xp.abs(slope) * payoff.width + xp.abs(jump)) * blur / 2
    return xp.sum(settled * (density * lost + 4 * epsilon() * xp.abs(slope)), axis=1)


def _region(stopping: Stopping) -> Array:
    trade, model, time = stopping
    return trade.region(model, time)


@heavy
def _cells(
    run: _Run, grid: Grid, stencil: Stencil, ratio: LikelihoodRatio, stopping: Stopping | None
) -> tuple[Array, ...]:
    (edges, shares, cash), axis, table = run, grid.axis, stored(grid.table(stencil))
    residual = stop_gradient(grid).table(stencil, stencil.residual)
    middles, widths, count = (edges[:-1] + edges[1:]) / 2, jnp.diff(edges), len(edges) - 1
    by_cell = lambda array: jnp.stack([array[:count], array[count + 1 :], array[1 : count + 1]])
    states = axis.states(unit := jnp.append(edges, middles))
    values = by_cell(stored(read_cubic(table, unit))) + shares * by_cell(jnp.exp(states)) + cash
    density = widths * by_cell(jnp.exp(-0.5 * ratio.moved(axis.scores(unit)) ** 2))
    residual = residual[jnp.round((middles + 1) * ((len(table) - 1) / 2)).astype(jnp.int32)]
    on_tree = jnp.zeros(1)
    if stopping is not None:
        trade, model, time = stopping
        stops = distance_to(trade.region(model, time), states[count + 1 :]) <= 0
        continued = by_cell(stored(trade.continuation(model, time, states)))
        own = jnp.where(stops, by_cell(trade.paid_on_stopping(states)), continued)
        own *= jnp.where(is_due(trade.maturity, time), trade.quantity, 0.0)
        alive = density * by_cell(stored(between(trade.survival(model, time, states), 0.0, 1.0)))
        on_tree = 2 * trade.tree_error(model) * jnp.sum(alive * jnp.abs(own))[None]
        values, density = jnp.hstack([values + own, values]), jnp.hstack([alive, density - alive])
        residual = jnp.tile(residual, 2)
    (left, middle, right), (at_left, at_middle, at_right) = values, density
    total = at_left + 4 * at_middle + at_right
    mean = middle + safe_divide(at_left * (left - middle) + at_right * (right - middle), total)
    return total, mean, left, right, residual, stop_gradient(on_tree)
