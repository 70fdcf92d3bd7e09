"""Trades that depend on the path, valued along scenarios of whole paths."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, is_traced, take, xp
from jaxccr._core.derivatives import derivative_only, stop_gradient
from jaxccr._core.math import safe_divide, safe_sqrt
from jaxccr._core.stages import Into, Rows, every, over_rows, rows_of, run_count
from jaxccr.engine.portfolio import Portfolio
from jaxccr.models.base import AbstractModel, select
from jaxccr.models.joint import cholesky
from jaxccr.models.paths import STEPS, BridgeDraws, Paths, skeleton
from jaxccr.pricers.base import Memory, is_due
from jaxccr.pricers.path import AbstractPathPricer


class AlongPaths(NamedTuple):
    """Lists are by valuation time. `moves` are the states less their means.

    `edges` are what the `values` gain as they are differentiated where trades stop. `controls`
    have mean 0.
    """

    moves: Sequence[Array]
    values: list[Array]
    edges: Sequence[Array] | None
    controls: list[Array]


class PathTrades(NamedTuple):
    """The `times` of the paths' skeleton, and the trades that follow it.

    `root` correlates the steps, and `loadings` take them to states. Each of the `trades` is a
    pricer at each valuation time, its model and its factors. `expected` is the mean of those that
    pay only at maturity.
    """

    times: Array
    loadings: Array
    root: Array | None
    trades: list[tuple[list[AbstractPathPricer], AbstractModel, Array]]
    expected: Array | None
    due: Array

    @classmethod
    def of(cls, portfolio: Portfolio, times: list[Array], due: Array) -> "PathTrades":
        factors, trades, expected = portfolio.factors, [], np.zeros((1, 1))
        for pricer, model, places in portfolio.on_paths():
            own, entries = select(model, pricer.factor), [pricer.at(model, time) for time in times]
            trades.append((entries, own, gather(places, pricer.factor)))
            # Where nothing is paid before maturity, the discounted value keeps its mean.
            counted = is_due(pricer.maturity, due) * pricer.pays_at_maturity()
            today = xp.sum(counted * pricer.prices(model), axis=1)
            expected = expected + column(today) / model.curve.discount(0.0, times[0])
        root = cholesky(factors.symmetric_correlation()) if factors.size > 1 else None
        known = None if factors.real_world else expected
        return cls(*skeleton(factors, *times), root, trades, known, due)

    def on_steps(self) -> Array:
        """The loadings of the scores at the paths' end, (dates, factors, factors x steps)."""
        last = self.loadings[:, :, -1]
        last = safe_divide(last, safe_sqrt(xp.sum(last * last, axis=2, keepdims=True)))
        root = np.ones((1, 1, 1)) if self.root is None else self.root
        return (column(root) * xp.expand_dims(last, 2)).reshape(*last.shape[:2], -1)

    def along(self, steps: Array, draws: BridgeDraws) -> AlongPaths:
        """From independent normal `steps` (dates, factors x steps, paths). One may serve all."""
        (dates, factors, _, count), paths = self.loadings.shape, steps.shape[2]
        runs, steps = run_count(paths, is_traced(self)), steps.astype(float)
        if self.root is not None:
            steps = dot(self.root, steps.reshape(len(steps), factors, -1))
        steps, ends = steps.reshape(-1, factors, count, paths), [-1, STEPS][: 1 + count - STEPS]
        moves = [xp.squeeze(dot(take(self.loadings, np.array([at]), 2), steps), 2) for at in ends]
        by_run = xp.swapaxes(steps.reshape(-1, factors, count, runs, paths // runs), 2, 3)
        noise = dot(xp.expand_dims(self.loadings, 2), by_run).reshape(-1, count + 1, paths // runs)

        def summed(entries: list[AbstractPathPricer], model: AbstractModel, factor: Array) -> list:
            date, trade, run = every(dates, factor.size, runs)
            alive = is_due(entries[0].maturity, stop_gradient(self.due))
            found = over_rows(
                _along,
                *rows_of((entries, model.padded(), factor), date, trade),
                Rows(run * (paths // runs)),
                Rows(self.times, date),
                Rows(noise, (date * factors + gather(factor.ravel(), trade)) * runs + run),
                draws,
                tile=1,
                into=Into(dates * runs, date * runs + run),
                live=xp.repeat(alive.ravel(), runs),
            )
            return [array.reshape(dates, paths) for array in found]

        found = [summed(*each) for each in self.trades]
        totals = [sum(parts[1:], parts[0]) for parts in zip(*found, strict=True)]
        (*values, control), jumping = totals[: len(ends) + 1], totals[len(ends) + 1 :]
        *edges, control_edge = map(xp.subtract, jumping, stop_gradient([*values, control]))
        stops = any(entries[0].memory is Memory.STOP for entries, *_ in self.trades)
        control = control + derivative_only(control_edge) if stops else control
        controls = [] if self.expected is None else [control - self.expected]
        return AlongPaths(moves, values, edges if stops else None, controls)


def _along(trades: list[AbstractPathPricer], model: AbstractModel, *paths: Array) -> list[Array]:
    """At each time, and then for the control: as they are, and then as jumps are differentiated."""
    at_call = trades[1] if trades[1:] else None
    sizes = jnp.stack([trades[0].quantity, stop_gradient(trades[0].quantity)])
    values = sizes[:, None, None] * trades[0].along(Paths(model, *paths), at_call)  # type: ignore[arg-type]
    values = jnp.concatenate([values, trades[0].pays_at_maturity() * values[:, :1]], axis=1)
    return list(values.reshape(-1, values.shape[2]))
