"""A method's points as arrays, and how they turn a position into its outlook at a bucket."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxccr._core.math import dot
from jaxccr._core.pytree import Record, static
from jaxccr.engine import fixings
from jaxccr.engine.cells import integrate
from jaxccr.engine.distribution import Anchor
from jaxccr.engine.grids import Axis, Stencil
from jaxccr.engine.joint import Tables, loadings
from jaxccr.engine.outlook import Outlook
from jaxccr.engine.position import Position
from jaxccr.engine.pricing import netted_value
from jaxccr.engine.scenarios import Scenarios
from jaxccr.market.model import Model
from jaxccr.market.paths import STEPS
from jaxccr.products.base import Quote

BLUR = 0.08
"""Jumps are spread over this many standard deviations when derivatives are taken."""

_deviation = jax.jit(Model.deviation)


class Needs(NamedTuple):
    """What a netting set asks of a method."""

    times: Any
    factors: int
    lagged: bool
    jumps: bool
    among_many: bool
    path_trades: int = 0
    forks: bool = False
    """Whether the only path that matters is whether one trade has stopped."""
    smooth: bool = False
    """Whether no trade has a kink."""

    @property
    def drivers(self) -> int:
        return self.factors * ((STEPS if self.path_trades else 1) + self.lagged)


class Plan(Record):
    usual_error: ClassVar[float] = 1e-3
    """A bias above this share of peak EE gets a warning."""
    usual_noise: ClassVar[float] = np.inf
    """So does an error estimate above this share of EPE."""
    remedy: ClassVar[str] = "Raise the method's nodes, or compute in float64."

    def cautions(self, model: Model, times: np.ndarray) -> Iterator[str]:
        return iter(())

    def outlook(self, position: Position, time: Array, date: Array) -> Outlook:
        """The outlook at `time`, which is bucket number `date`."""
        raise TypeError(f"{type(self).__name__} must define outlook")


class OnCells(Plan):
    stencil: Stencil

    def outlook(self, position: Position, time: Array, date: Array) -> Outlook:
        fork = position.pathwise[0].one(0) if position.forks else None
        cells = integrate(position.model, position.quotes(time, time), time, self.stencil, fork)
        return Outlook(fixings.on_cells(cells, position, time), None, position.margin)


class OnScenarios(Plan):
    """Scores (sets, drivers, points). Dates take the sets in turn, so that their errors differ."""

    scores: Array
    replicates: int = static()
    jumps: bool = static()

    def outlook(self, position: Position, time: Array, date: Array) -> Outlook:
        times = position.margin.looks(time)
        drivers = _in_turn(self.scores, date)
        drivers = drivers.reshape(len(times), -1, drivers.shape[-1])[:, : position.model.size]
        if spare := position.model.size - drivers.shape[1]:  # they pad the model, and never move
            drivers = jnp.pad(drivers, ((0, 0), (0, spare), (0, 0)))
        laws = functools.partial(self.laws, position, times, jnp.concatenate(drivers), date)
        return Outlook.of(laws(0.0), laws(BLUR) if self.jumps else None, position.margin)

    def laws(
        self, position: Position, times: list[Array], drivers: Array, date: Array, blur: float
    ) -> list[Scenarios]:
        """The value at the bucket and, with a lag, at the last margin call before it."""
        raise TypeError(f"{type(self).__name__} must define laws")


def _in_turn(sets: Array, date: Array) -> Array:
    return sets[date % sets.shape[0]]


class OnGrids(OnScenarios):
    """Trades are priced on nodes, and scenarios read each factor's sum from its table."""

    stencil: Stencil

    usual_error: ClassVar[float] = 2e-2
    usual_noise: ClassVar[float] = 2e-2
    remedy: ClassVar[str] = "Give the method a tolerance."

    def laws(
        self, position: Position, times: list[Array], drivers: Array, date: Array, blur: float
    ) -> list[Scenarios]:
        model, due = position.model, times[0]
        means, covariance = model.joint(times)
        axes = [Axis.of(mean, model.deviation(t)) for mean, t in zip(means, times, strict=True)]
        tables = [
            Tables.of(position.quotes(time, due), axis, self.stencil, blur)
            for time, axis in zip(times, axes, strict=True)
        ]
        blocks = jnp.split(loadings(covariance, tables[0].slope), len(times))
        weights = jnp.full(drivers.shape[-1], 1 / drivers.shape[-1], means[0].dtype)
        # In few dimensions a whole sequence beats its parts by more than independent ones would.
        evenness = jnp.sqrt(jnp.minimum(tables[0].alive.sum() * len(times) / 16, 1)).astype(
            due.dtype
        )
        laws = [
            Scenarios(
                weights,
                table.read(block, drivers),
                None,
                None,
                table.bias,
                evenness,
                self.replicates,
            )
            for table, block in zip(tables, blocks, strict=True)
        ]
        if model.size > 1:
            controls = tables[0].controls(laws[0].values, weights, drivers[0], blocks[0][:, 0])
        else:
            controls = self._without_margin(laws[0], position, due)
        moves = [
            dot((axis.deviation[:, None] * block).astype(drivers.dtype), drivers).astype(due.dtype)
            for axis, block in zip(axes, blocks, strict=True)
        ]
        return _with_fixings(
            [laws[0].replace(controls=controls), *laws[1:]], position, times, moves
        )

    def _without_margin(self, law: Scenarios, position: Position, time: Array) -> Array:
        """Controls on one factor: both exposures without margin, less their exact means."""
        held = position.margin.amounts[0]
        cells = integrate(position.model, position.quotes(time, time), time, self.stencil)
        known = [(side, cells.estimate(cells.excess(held, side)).value) for side in (1, -1)]
        return jnp.stack([law.excess(held, side) - mean for side, mean in known])


class OnPoints(OnScenarios):
    """Every trade is priced at every point."""

    weights: Array  # (sets, points)
    probes: Array | None  # (sets, probes, points)

    usual_error: ClassVar[float] = 5e-2
    remedy: ClassVar[str] = "Raise the method's size, or use the method 'auto'."

    def cautions(self, model: Model, times: np.ndarray) -> Iterator[str]:
        """A wide law has its mean in a tail that the points miss, and no spread shows that."""
        deviation = np.max(np.asarray(_deviation(model, times[-1])))
        scores, weights = np.asarray(self.scores)[-1], np.asarray(self.weights)[-1]
        missed = np.max(np.abs(np.exp(deviation * scores - deviation**2 / 2) @ weights - 1))
        if deviation > 1.2 and missed > 1e-4:
            yield (
                f"At {times[-1]:g} years the points miss the mean of the spot by {missed:.2%}, "
                f"because its law is so wide. {self.remedy}"
            )

    def laws(
        self, position: Position, times: list[Array], drivers: Array, date: Array, blur: float
    ) -> list[Scenarios]:
        model, weights = position.model, _in_turn(self.weights, date)
        probes = None if self.probes is None else _in_turn(self.probes, date)
        means, covariance = model.joint(times)
        deviations = [model.deviation(time) for time in times]
        if drivers.shape[0] == 1:
            anchor = Anchor.of(means[0], deviations[0])
            moved = anchor.moved(drivers[0])
            tilted = weights * jnp.exp((drivers[0] - moved) * (drivers[0] + moved) / 2)
            weights = tilted * (weights.sum() / tilted.sum())
            means, deviations, scores = [anchor.mean], [anchor.deviation], [drivers]
        else:
            scores = jnp.split(dot(loadings(covariance), drivers), len(times))
        laws = []
        for time, mean, deviation, part in zip(times, means, deviations, scores, strict=True):
            values = priced(position.quotes(time, times[0]), mean, deviation, part, blur)
            laws.append(Scenarios(weights, values, probes, None, 0.0, 1.0, self.replicates))
        moves = [spread[:, None] * part for spread, part in zip(deviations, scores, strict=True)]
        return _with_fixings(laws, position, times, moves)


def _with_fixings(
    laws: list[Scenarios], position: Position, times: list[Array], moves: list[Array]
) -> list[Scenarios]:
    noise = fixings.in_scenarios(position, times, moves)
    return [law.replace(values=law.values + more) for law, more in zip(laws, noise, strict=True)]


def priced(
    quotes: Sequence[Quote], mean: Array, deviation: Array, scores: Array, blur: float
) -> Array:
    """The sum of the trades, each priced at every one of its factor's `scores`."""
    if blur:
        width = jax.lax.stop_gradient(blur * deviation)
        quotes = [quote.widened(0 * width, width) for quote in quotes]
    return netted_value(quotes, mean[:, None] + deviation[:, None] * scores)
