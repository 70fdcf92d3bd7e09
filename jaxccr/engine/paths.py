"""Trades that depend on the path, valued along scenarios of whole paths."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, is_traced, take, xp
from jaxccr._core.derivatives import derivative_only, stop_gradient
from jaxccr._core.math import safe_divide, safe_sqrt
from jaxccr._core.stages import Into, Rows, every, over_rows, rows_of, run_count
from jaxccr.engine.blocks import Snapshot
from jaxccr.models.base import AbstractModel, select
from jaxccr.models.covariance import cholesky
from jaxccr.models.joint import Factors
from jaxccr.models.paths import STEPS, BridgeDraws, Paths, bridge_loadings, skeleton
from jaxccr.pricers.base import Memory, is_due
from jaxccr.pricers.path import AbstractPathPricer


class AlongPaths(NamedTuple):
    """Lists are by valuation time.

    `edges` are what the `values` gain as they are differentiated where trades stop. `controls`
    have mean 0.
    """

    values: list[Array]
    edges: Sequence[Array] | None
    controls: list[Array]


class _Trades(NamedTuple):
    """A pricer's `entries` at each valuation time, and each trade's `model` and `block`.

    Its model's factors are the blocks at `places`, with these `deviations` at each of those times.
    Their bridges have a `mix` of the factors' levels, and `loadings` take all that to states.
    """

    entries: list[AbstractPathPricer]
    model: AbstractModel
    block: Array
    places: Array
    deviations: list[Array]
    mix: Array | None
    loadings: Array


class PathTrades(NamedTuple):
    """The `times` of the paths' skeleton, and the trades that follow it.

    `expected` is the mean of those that pay only at maturity.
    """

    times: Array
    trades: list[_Trades]
    expected: Array | None
    due: Array

    @classmethod
    def of(cls, factors: Factors, snapshots: list[Snapshot], due: Array) -> "PathTrades":
        times, trades, expected = [each.time for each in snapshots], [], np.zeros((1, 1))
        root = cholesky(factors.symmetric_correlation()) if factors.size > 1 else None
        if root is not None and (along := snapshots[0].along) is not None:
            more = dot(along, root)
            more = safe_divide(more, safe_sqrt(xp.sum(more * more, axis=2, keepdims=True)))
            root = xp.concatenate([root + np.zeros((len(more), 1, 1)), more], axis=1)
        for placed in zip(*(each.placed for each in snapshots), strict=True):
            pricer, model, places, _ = placed[0]
            if not isinstance(pricer, AbstractPathPricer):
                continue
            entries = [x.pricer.at(model, time) for x, time in zip(placed, times, strict=True)]  # type: ignore[attr-defined]
            own = select(model, pricer.factor), gather(places, pricer.factor), places[None]
            spreads, mix = (
                list(map(model.deviation, times)),
                None if root is None else take(root, places),
            )
            trades.append(
                _Trades(entries, *own, spreads, mix, bridge_loadings(model, skeleton(*times)))
            )
            # Where nothing is paid before maturity, the discounted value keeps its mean.
            counted = is_due(pricer.maturity, due) * pricer.pays_at_maturity()
            today = xp.sum(counted * pricer.prices(model), axis=1)
            expected = expected + column(today) / model.curve.discount(0.0, times[0])
        return cls(skeleton(*times), trades, None if factors.real_world else expected, due)

    def along(
        self, levels: Array, scores: list[Array], logs: list[Array | None], draws: BridgeDraws
    ) -> AlongPaths:
        """Up to the blocks' `scores`, from `levels` (dates or 1, factors x levels, paths)."""
        found = [self._summed(each, levels, scores, logs, draws) for each in self.trades]
        totals, count = (
            [sum(parts[1:], parts[0]) for parts in zip(*found, strict=True)],
            len(scores),
        )
        (*values, control), jumping = totals[: count + 1], totals[count + 1 :]
        *edges, control_edge = map(xp.subtract, jumping, stop_gradient([*values, control]))
        stops = any(each.entries[0].memory is Memory.STOP for each in self.trades)
        control = control + derivative_only(control_edge) if stops else control
        controls = [] if self.expected is None else [control - self.expected]
        return AlongPaths(values, edges if stops else None, controls)

    def _summed(
        self,
        trades: _Trades,
        levels: Array,
        scores: list[Array],
        logs: list[Array | None],
        draws: BridgeDraws,
    ) -> list[Array]:
        (dates, factors, times, _), paths = trades.loadings.shape, levels.shape[2]
        runs, places = run_count(paths, is_traced(self)), trades.places[0]
        levels = levels.astype(float).reshape(len(levels), -1, (STEPS - 1) * paths)
        levels = levels if trades.mix is None else dot(trades.mix, levels)
        ends = [take(x, places) * column(y) for x, y in zip(scores, trades.deviations, strict=True)]
        parts = levels.reshape(len(levels), factors, -1, paths), xp.stack(ends[::-1], axis=2)
        by_run = lambda x: xp.swapaxes(x.reshape(*x.shape[:3], runs, -1), 2, 3)
        loadings = xp.split(xp.expand_dims(trades.loadings, 2), [STEPS - 1], axis=4)
        noise = dot(loadings[0], by_run(parts[0])) + dot(loadings[1], by_run(parts[1]))

        first = trades.entries[0]
        date, trade, run = every(dates, first.factor.size, runs)
        factor = gather(first.factor.ravel(), trade)
        found = over_rows(
            _along,
            *rows_of((trades.entries, trades.model.padded(), trades.block), date, trade),
            Rows(run * (paths // runs)),
            Rows(self.times, date),
            Rows(noise.reshape(-1, times, paths // runs), (date * factors + factor) * runs + run),
            draws,
            tile=1,
            into=Into(dates * runs, date * runs + run),
            live=xp.repeat(is_due(first.maturity, stop_gradient(self.due)).ravel(), runs),
        )
        found = [array.reshape(dates, paths) for array in found]
        if logs[0] is None:
            return found
        units = [xp.exp(xp.squeeze(take(each, places[:1]), 1)) for each in (*logs, logs[0])]  # type: ignore[arg-type]
        return list(map(xp.multiply, found, [*units, *stop_gradient(units)]))


def _along(trades: list[AbstractPathPricer], model: AbstractModel, *paths: Array) -> list[Array]:
    """At each time, and then for the control: as they are, and then as jumps are differentiated."""
    at_call = trades[1] if trades[1:] else None
    sizes = jnp.stack([trades[0].quantity, stop_gradient(trades[0].quantity)])
    values = sizes[:, None, None] * trades[0].along(Paths(model, *paths), at_call)  # type: ignore[arg-type]
    values = jnp.concatenate([values, trades[0].pays_at_maturity() * values[:, :1]], axis=1)
    return list(values.reshape(-1, values.shape[2]))
