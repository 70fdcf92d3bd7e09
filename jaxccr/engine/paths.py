"""Trades that depend on the path, valued along scenarios of whole paths."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, is_traced, take, xp
from jaxccr._core.derivatives import derivative_only, stop_gradient
from jaxccr._core.math import safe_divide, safe_sqrt
from jaxccr._core.programs import heavy
from jaxccr._core.stages import Into, Rows, every, over_rows, rows_of, run_count
from jaxccr.engine.blocks import Snapshot
from jaxccr.engine.smile_paths import Smile, by_run, simulated, smile_at
from jaxccr.models.base import AbstractModel, select
from jaxccr.models.covariance import cholesky
from jaxccr.models.joint import Factors
from jaxccr.models.paths import STEPS, BridgeDraws, Paths, bridge_loadings, skeleton
from jaxccr.models.smile_paths import SmilePaths, kept_times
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


class _Skeleton(NamedTuple):
    """A model's factors are the blocks at `places`, with `deviations` at each valuation time.

    Their bridges have a `mix` of the factors' levels, and `loadings` take all that to states.
    Given a default, the states at those times have `shifts`.
    """

    places: Array
    deviations: list[Array]
    mix: Array | None
    loadings: Array
    shifts: list[Array] | None = None

    def given(self, moved: list[tuple[Array, Array]]) -> "_Skeleton":
        shifts, shares = ([take(x[at], self.places[0]) for x in moved] for at in (0, 1))
        return self._replace(
            deviations=list(map(xp.multiply, self.deviations, shares)), shifts=shifts
        )

    def noise(self, levels: Array, scores: list[Array], runs: int) -> Array:
        """The states less their means, as rows (times, paths) by date, by factor and by run."""
        (_, factors, times, _), paths = self.loadings.shape, levels.shape[2]
        levels = levels.astype(float).reshape(len(levels), -1, (STEPS - 1) * paths)
        levels = levels if self.mix is None else dot(self.mix, levels)
        spreads = zip(scores, self.deviations, strict=True)
        ends = [take(x, self.places[0]) * column(y) for x, y in spreads]
        ends = list(map(xp.add, ends, map(column, self.shifts))) if self.shifts else ends
        parts = levels.reshape(len(levels), factors, -1, paths), xp.stack(ends[::-1], axis=2)
        loadings = xp.split(xp.expand_dims(self.loadings, 2), [STEPS - 1], axis=4)
        noise = dot(loadings[0], by_run(parts[0], runs)) + dot(loadings[1], by_run(parts[1], runs))
        return noise.reshape(-1, times, paths // runs)


class _Trades(NamedTuple):
    """Each pricer's `entries` at each valuation time, with each trade's model and block.

    They share a `skeleton`, and the paths of any `smile` along it.
    """

    entries: list[tuple[list[AbstractPathPricer], AbstractModel, Array]]
    skeleton: _Skeleton
    smile: Smile | None

    def simulation(
        self, times: Array, noise: Array, draws: BridgeDraws, alive: list[Array]
    ) -> tuple[Callable[..., list[Array]], type, Array, Sequence[Array]]:
        """The stage that values them, its kind of paths, and those paths' times and rows."""
        if self.smile is None:
            return _along, Paths, times, [noise]
        whole = any(x[0].memory is not Memory.NOTHING for x, *_ in self.entries)
        live = xp.any(xp.concatenate(alive, axis=1), axis=1)
        rows = simulated(self.smile, times, noise, draws, live, whole)
        return _along_a_smile, SmilePaths, kept_times(times), rows

    def converted(self, values: list[Array], logs: list[Array | None]) -> list[Array]:
        """The results of `_along`, times the price of the unit that they are counted in."""
        if logs[0] is None:
            return values
        place = self.skeleton.places[0][:1]
        units = [xp.exp(xp.squeeze(take(x, place), 1)) for x in (*logs, logs[0])]  # type: ignore[arg-type]
        return list(map(xp.multiply, values, [*units, *stop_gradient(units)]))


class PathTrades(NamedTuple):
    """The `times` of the paths' skeleton, and the trades that follow it.

    `expected` is the mean of those that pay only at maturity.
    """

    times: Array
    trades: list[_Trades]
    expected: Array | None
    due: Array

    @classmethod
    def of(
        cls, factors: Factors, snapshots: list[Snapshot], dues: list[Array], along: Array | None
    ) -> "PathTrades":
        """`along` is the bucket's snapshot's, before any default is given."""
        times, expected = [each.time for each in snapshots], np.zeros((1, 1))
        root = cholesky(factors.symmetric_correlation()) if factors.size > 1 else None
        if root is not None and along is not None:
            more = dot(along, root)
            more = safe_divide(more, safe_sqrt(xp.sum(more * more, axis=2, keepdims=True)))
            root = xp.concatenate([root + np.zeros((len(more), 1, 1)), more], axis=1)
        trades: dict[int, _Trades] = {}
        for placed in zip(*(each.placed for each in snapshots), strict=True):
            pricer, model, places, owner = placed[0]
            if not isinstance(pricer, AbstractPathPricer):
                continue
            if owner not in trades:
                mix, spreads = (
                    None if root is None else take(root, places),
                    map(model.deviation, times),
                )
                own = _Skeleton(
                    places[None], list(spreads), mix, bridge_loadings(model, skeleton(*times))
                )
                own = (
                    own.given(moved) if (moved := [x.moved for x in snapshots if x.moved]) else own
                )
                trades[owner] = _Trades([], own, smile_at(factors, owner))
            entries = [
                x.pricer.at(model, time).summed(model, time, due)  # type: ignore[attr-defined]
                for x, time, due in zip(placed, times, dues, strict=True)
            ]
            bare, factor = (x.model if (x := trades[owner].smile) else model), entries[0].factor
            trades[owner].entries.append((entries, select(bare, factor), gather(places, factor)))
            # Where nothing is paid before maturity, the discounted value keeps its mean.
            counted = is_due(pricer.maturity, dues[0]) * pricer.pays_at_maturity()
            today = xp.sum(counted * pricer.prices(model), axis=1)
            expected = expected + column(today) / model.discount(times[0])
        known = None if factors.real_world or factors.default else expected
        return cls(skeleton(*times), list(trades.values()), known, dues[0])

    def along(
        self, levels: Array, scores: list[Array], logs: list[Array | None], draws: BridgeDraws
    ) -> AlongPaths:
        """Up to the blocks' `scores`, from `levels` (dates or 1, factors x levels, paths)."""
        found = [x for each in self.trades for x in self._summed(each, levels, scores, logs, draws)]
        totals, count = (
            [sum(parts[1:], parts[0]) for parts in zip(*found, strict=True)],
            len(scores),
        )
        (*values, control), jumping = totals[: count + 1], totals[count + 1 :]
        *edges, control_edge = map(xp.subtract, jumping, stop_gradient([*values, control]))
        stops = any(x[0].memory is Memory.STOP for each in self.trades for x, *_ in each.entries)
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
    ) -> Iterator[list[Array]]:
        """Each pricer's results of `_along`, summed over its trades."""
        (dates, factors, *_), paths = trades.skeleton.loadings.shape, levels.shape[2]
        runs, due = run_count(paths, is_traced(self)), stop_gradient(self.due)
        alive = [is_due(entries[0].maturity, due) for entries, *_ in trades.entries]
        noise = trades.skeleton.noise(levels, scores, runs)
        stage, kind, times, by_row = trades.simulation(self.times, noise, draws, alive)
        for (entries, model, block), counts in zip(trades.entries, alive, strict=True):
            date, trade, run = every(dates, entries[0].factor.size, runs)
            row = (date * factors + gather(entries[0].factor.ravel(), trade)) * runs + run
            on_rows = kind(
                *rows_of((model.padded(), block), date, trade),
                *(Rows(run * (paths // runs)), Rows(times, date), Rows(by_row[0], row)),
                draws.replace(smiles=None),
                *(Rows(each, row) for each in by_row[1:]),
            )
            found = over_rows(
                stage,
                rows_of(entries, date, trade),
                on_rows,
                tile=1,
                into=Into(dates * runs, date * runs + run),
                live=xp.repeat(counts.ravel(), runs),
            )
            yield trades.converted([array.reshape(dates, paths) for array in found], logs)


def _along(trades: list[AbstractPathPricer], paths: Paths) -> list[Array]:
    """At each time, and then for the control: as they are, and then as jumps are differentiated."""
    at_call = trades[1] if trades[1:] else None
    sizes = jnp.stack([trades[0].quantity, stop_gradient(trades[0].quantity)])
    values = sizes[:, None, None] * trades[0].along(paths, at_call)
    values = jnp.concatenate([values, trades[0].pays_at_maturity() * values[:, :1]], axis=1)
    return list(values.reshape(-1, values.shape[2]))


@heavy
def _along_a_smile(trades: list[AbstractPathPricer], paths: Paths) -> list[Array]:
    return _along(trades, paths)
