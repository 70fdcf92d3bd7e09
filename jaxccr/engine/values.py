"""The part of a netting set's value that depends on the factors' states alone, at any scenario."""

from statistics import NormalDist
from typing import NamedTuple, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, column, compacted, gather, is_traced, scatter, take, xp
from jaxccr._core.derivatives import derivative_only, derivative_order, stop_gradient
from jaxccr._core.math import epsilon, normal_cdf, safe_divide
from jaxccr._core.stages import every
from jaxccr.engine.distribution import REPLICATES
from jaxccr.engine.grids import LEAST_WIDTH, Axis, Stencil
from jaxccr.engine.pricing import at_points, by_row
from jaxccr.engine.tables import Tables
from jaxccr.pricers.base import AbstractFormula, StepFormula

BLUR = 0.08
"""Jumps at unknown places are spread over this many standard deviations, for derivatives."""
_NARROW, _SETTLED = 0.12, 0.005
"""In standard deviations, a step that is too narrow for a table, and one that is a jump."""
_SCORES = np.array([NormalDist().inv_cdf((at + 0.5) / 128) for at in range(128)])


class Values(NamedTuple):
    """Trades are read from `tables`, or priced `directly`. `steps` are too narrow for either."""

    mean: Array
    deviation: Array
    tables: Tables | None
    directly: list[AbstractFormula]
    steps: StepFormula | None

    @classmethod
    def of(
        cls,
        formulas: list[AbstractFormula],
        law: tuple[Array, Array],
        used: Array,
        stencil: Stencil | None,
        *,
        steps: bool = False,
        blur: float = 0.0,
    ) -> Self:
        """For states of that normal `law`, of which those are `used` that have a live trade."""
        axis, step, spread = Axis.of(*law), stencil.step if stencil else 0.0, stop_gradient(law[1])
        found = None
        if steps:
            parts = [x.without_steps(_NARROW * by_row(spread, x.factor)) for x in formulas]
            formulas, found = [x for x, _ in parts], _joined([x for _, x in parts if x], spread)
        widths = LEAST_WIDTH * step * stop_gradient(axis.radius), blur * spread
        if blur or step:
            formulas = [x.widened(*(by_row(each, x.factor) for each in widths)) for x in formulas]
        if stencil is None:
            return cls(*law, None, formulas, found)
        return cls(*law, Tables.of(formulas, axis, stencil, used), [], found)

    def smooth(self, scores: Array) -> Array:
        """All but the steps, (dates, points), at standard scores (dates, factors, points)."""
        return self.tables.read(scores) if self.tables else self._priced(self.directly, scores)

    def stepped(self, scores: Array) -> Array:
        assert self.steps is not None
        return self._priced([self.steps], scores)

    def direction(self) -> Array:
        """How far each factor moves the value. Steps count by their spread, as they may offset."""
        assert self.tables is not None
        if self.steps is None:
            return self.tables.slopes
        held = stop_gradient(self._replace(tables=None))
        steps, slopes = held.steps, self.tables.slopes
        law = (column(by_row(each, steps.factor)) for each in held[:2])
        rows = jax.tree.map(column, steps).chance(next(law) + next(law) * _SCORES, 0.0)
        place = np.arange(len(slopes))[:, None], steps.factor
        paid = scatter(
            column(steps.alive * steps.size) * rows, place, (*slopes.shape, len(_SCORES))
        )
        rising = slopes + xp.mean(paid * _SCORES, axis=2)
        return xp.where(rising < 0, -1, 1) * xp.sqrt(rising**2 + xp.var(paid, axis=2))

    def mean_of_steps(self) -> Array:
        """With the derivatives that scenarios see, which leave out the moves of jumps."""
        assert (steps := self.steps) is not None
        chance = steps.chance(*(by_row(each, steps.factor) for each in self[:2]))
        chance = xp.where(steps.width > 0, chance, stop_gradient(chance))
        return xp.sum(steps.alive * steps.size * chance, axis=1, keepdims=True)

    def jumps(self, size: int) -> "Jumps | None":
        """The jumps, shared out among `size` scenarios. On the host, None if there are none."""
        if (steps := self.steps) is None:
            return None
        settled, spread = steps.alive & (steps.width == 0), by_row(self.deviation, steps.factor)
        if not is_traced(settled) and not settled.any():
            return None
        scores = xp.clip(safe_divide(steps.edge - by_row(self.mean, steps.factor), spread), -30, 30)
        # Trades that jump at one place make one jump.
        keys = xp.where(settled, 64 * steps.factor + stop_gradient(scores), np.inf)
        date, order = np.arange(len(keys))[:, None], xp.argsort(keys, axis=1)
        keys = gather(keys, (date, order))
        new = xp.concatenate([keys[:, :1] < np.inf, keys[:, 1:] > keys[:, :-1]], axis=1)
        new = new & (keys < np.inf)
        total, places = new.sum(axis=1, keepdims=True), xp.argsort(~new, axis=1, stable=True)
        # Each replicate meets every jump, and from both sides.
        runs = REPLICATES if size >= 2 * REPLICATES else 1
        run, side, point = every(runs, 2, each := size // (2 * runs))
        slots = (total * ((point + (run + 0.5) / runs) / each)).astype(int)
        row = date, gather(order, (date, gather(places, (date, slots))))
        rounding = safe_divide(8 * epsilon() * (xp.abs(steps.edge) + 1), spread) + 1e-9
        sides, source = 1.0 - 2 * side, run * (size // runs) + point
        terms = sides * gather(stop_gradient(rounding), row), sides * total / (runs * each)
        return Jumps(source, gather(steps.factor.ravel(), row[1]), gather(scores, row), *terms)

    def crossing_steps(self, scores: Array) -> Array:
        """0, with half the derivatives of the jumps once blurred: how one jump moves another."""
        assert (steps := self.steps) is not None
        width = BLUR * by_row(stop_gradient(self.deviation), steps.factor)
        settled, size = steps.alive & (steps.width == 0), stop_gradient(steps.size)
        blurred = steps.replace(alive=settled, width=width + 0 * size, size=size)
        return derivative_only(self._priced([blurred], scores)) / 2

    def _priced(self, formulas: list[AbstractFormula], scores: Array) -> Array:
        return at_points(formulas, column(self.mean) + column(self.deviation) * scores)


class Jumps(NamedTuple):
    """For each point, a `source` scenario, a `factor` and the standard `score` at which it jumps.

    Scenarios never land on a jump, so their derivatives miss it. These points lie beside it
    instead, by an `offset`. Each gains its `share` of the probability that crosses upwards.
    """

    source: Array
    factor: Array
    score: Array
    offset: Array
    share: Array

    def drivers(self, drivers: Array, loadings: Array) -> Array:
        """Given the jump, from the `loadings` (dates, factors, drivers) of the scores."""
        date, drivers = np.arange(len(self.score))[:, None], take(drivers, self.source, 2)
        along = xp.swapaxes(gather(stop_gradient(loadings), (date, self.factor)), 1, 2)
        along, target = (
            x.astype(drivers.dtype) for x in (along, xp.expand_dims(self._crossed(), 1))
        )
        return drivers + along * (target - xp.sum(along * drivers, axis=1, keepdims=True))

    def sides(self, scores: Array) -> Array:
        """The `scores` of those drivers, with the jump's own free of their rounding."""
        return xp.where(self._own(scores), xp.expand_dims(self._crossed() + self.offset, 1), scores)

    def others(self, scores: Array) -> Array:
        """With the jump's own score out of reach, and the rest moved twice as far as it."""
        return xp.where(self._own(scores), -1e3, scores + derivative_only(scores))

    def weights(self) -> Array:
        return self.share * derivative_only(normal_cdf(-self.score))

    def _own(self, scores: Array) -> Array:
        return xp.expand_dims(self.factor, 1) == np.arange(scores.shape[1])[:, None]

    def _crossed(self) -> Array:
        """Midway along the jump's move, which makes second derivatives right."""
        held = stop_gradient(self.score)
        return held + derivative_only(self.score) / 2 if derivative_order(held) > 1 else held


def _joined(parts: list[StepFormula], deviation: Array) -> StepFormula | None:
    """On the host, only the rows that are alive at some date."""
    whole = lambda x: x + np.zeros((len(deviation), 1), x.dtype)
    parts = [jax.tree.map(whole, x).replace(factor=x.factor) for x in parts]
    steps = jax.tree.map(lambda *columns: xp.concatenate(list(columns), axis=1), *parts)
    if not len(rows := compacted(xp.any(steps.alive, axis=0))):
        return None
    steps = jax.tree.map(lambda array: take(array, rows), steps)
    least = _SETTLED * by_row(deviation, steps.factor)
    return steps.replace(width=xp.where(steps.width > least, steps.width, 0.0))
