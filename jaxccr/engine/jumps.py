"""Jumps in the value, such as a digital's at expiry, which a value grid's table cannot hold."""

from statistics import NormalDist
from typing import NamedTuple, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, anew, column, compacted, gather, is_traced, scatter, take, xp
from jaxccr._core.derivatives import derivative_only, derivative_order, stop_gradient
from jaxccr._core.math import between, normal_cdf, safe_divide
from jaxccr._core.stages import every, run_count
from jaxccr.engine.distribution import REPLICATES
from jaxccr.engine.pricing import at_points, by_row
from jaxccr.pricers.base import StepFormula

BLUR = 0.08
"""Where derivatives need a jump to be smooth, it is spread over this many standard deviations."""
NARROW, _SETTLED = 0.12, 0.005
"""In standard deviations, a step that is too narrow for a table, and one that is a jump."""
_BESIDE, _FAR, _LARGE = 1e-5, 30.0, 0.2
_SCORES = np.array([NormalDist().inv_cdf((at + 0.5) / 128) for at in range(128)])


class Jumps(NamedTuple):
    """Narrow `steps`, as a formula of their factors' standard scores, priced at every scenario."""

    steps: StepFormula

    @classmethod
    def of(cls, parts: list[StepFormula], mean: Array, deviation: Array) -> Self:
        """From formulas of normal states. On the host, rows that are never alive are left out."""
        whole = lambda array: array + np.zeros((len(deviation), 1), array.dtype)
        parts = [jax.tree.map(whole, each).replace(factor=each.factor) for each in parts]
        steps = jax.tree.map(lambda *columns: xp.concatenate(list(columns), axis=1), *parts)
        rows = compacted(xp.any(steps.alive, axis=0) | (np.arange(steps.factor.size) == 0))
        steps = jax.tree.map(lambda array: take(array, rows), steps)
        mean, deviation = (by_row(each, steps.factor) for each in (mean, deviation))
        edge = between(safe_divide(steps.edge - mean, deviation), -_FAR, _FAR)
        width = safe_divide(steps.width, deviation)
        return cls(steps.replace(edge=edge, width=xp.where(width > _SETTLED, width, 0.0)))

    def read(self, scores: Array, logs: Array | None) -> Array:
        return at_points([self.steps], scores, logs)

    def mean(self, offset: Array | None) -> Array:
        """With the derivatives that scenarios see, which leave out the moves of jumps.

        The scores have an `offset` where the blocks' units move.
        """
        held = stop_gradient(self.steps)
        if offset is not None:
            held = held.replace(edge=held.edge + derivative_only(by_row(offset, held.factor)))
        chance = xp.where(held.width > 0, self.steps.chance(0.0, 1.0), held.chance(0.0, 1.0))
        return xp.sum(self.steps.alive * self.steps.size * chance, axis=1, keepdims=True)

    def direction(self, slopes: Array, means: Array) -> tuple[Array, Array]:
        """The value's `slopes` with those of the steps, or one block alone if its steps are large.

        Sobol points measure a narrow band well only where it lies across their first driver.
        """
        steps, scores = stop_gradient(self.steps), anew(_SCORES)
        rows = column(steps.alive * steps.size) * jax.tree.map(column, steps).chance(scores, 0.0)
        place = np.arange(len(slopes))[:, None], steps.factor
        paid = scatter(rows, place, (*slopes.shape, len(_SCORES)))
        spreads, factors = xp.std(paid, axis=2), np.arange(slopes.shape[1])
        large = xp.max(spreads, axis=1) > _LARGE * xp.sqrt(xp.sum(slopes**2, axis=1))
        alone = 1.0 * (column(xp.argmax(spreads, axis=1)) == factors)
        slopes = xp.where(column(large), alone, slopes + xp.mean(paid * scores, axis=2))
        return slopes, means * ~column(large)

    def crossings(self, size: int, offset: Array | None) -> "Crossings":
        """The jumps, shared out among `size` scenarios."""
        steps = self.steps
        settled = steps.alive & (steps.width == 0)
        if not is_traced(settled) and not settled.any():
            size //= run_count(size, False)  # little work, but the stages are then there
        # Trades that jump at one place make one jump.
        keys: Array = xp.where(settled, 64 * steps.factor + stop_gradient(steps.edge), np.inf)
        date, order = np.arange(len(keys))[:, None], xp.argsort(keys, axis=1)
        keys = gather(keys, (date, order))
        apart = keys[:, 1:] > keys[:, :-1] + _BESIDE
        new = xp.concatenate([np.ones((len(keys), 1), bool), apart], axis=1) & (keys < np.inf)
        total, places = new.sum(axis=1, keepdims=True), xp.argsort(~new, axis=1, stable=True)
        # Each replicate meets every jump, and from both sides.
        runs = REPLICATES if size >= 2 * REPLICATES else 1
        run, side, point = every(runs, 2, each := size // (2 * runs))
        slots = (total * ((point + (run + 0.5) / runs) / each)).astype(int)
        row, sides = gather(order, (date, gather(places, (date, slots)))), 1.0 - 2 * side
        own = gather(steps.factor.ravel(), row), gather(steps.edge, (date, row))
        offset = np.zeros((1, 1)) if offset is None else gather(offset, (date, own[0]))
        source = run * (size // runs) + point
        return Crossings(source, own[0], own[1] - offset, sides, total / (runs * each), offset)

    def between_jumps(self, scores: Array, logs: Array | None) -> Array:
        """0, with half the derivatives of the jumps once blurred: how one jump changes another."""
        settled, size = self.steps.alive & (self.steps.width == 0), stop_gradient(self.steps.size)
        blurred = self.steps.replace(alive=settled, width=BLUR + 0 * size, size=size)
        return derivative_only(at_points([blurred], scores, logs)) / 2


class Crossings(NamedTuple):
    """For each point, a `source` scenario, a `factor` and the standard `score` at which it jumps.

    Scenarios never land on a jump, so their derivatives miss it. These points lie just beside it
    instead, on either `side`. Each gains or loses its `share` of the probability that crosses.
    A block's own score is that plus its `offset`.
    """

    source: Array
    factor: Array
    score: Array
    side: Array
    share: Array
    offset: Array

    def drivers(self, drivers: Array, loadings: Array) -> Array:
        """Given the jump, from the `loadings` (dates, factors, drivers) of the scores."""
        date, drivers = np.arange(len(self.score))[:, None], take(drivers, self.source, 2)
        along = xp.swapaxes(gather(stop_gradient(loadings), (date, self.factor)), 1, 2)
        along, target = (
            x.astype(drivers.dtype) for x in (along, xp.expand_dims(self._crossed(), 1))
        )
        return drivers + along * (target - xp.sum(along * drivers, axis=1, keepdims=True))

    def placed(self, scores: Array) -> Array:
        """The `scores` of those drivers, with the jump's own on its side."""
        own = xp.expand_dims(self._crossed() + self.offset + _BESIDE * self.side, 1)
        return xp.where(self._own(scores), own, scores).astype(scores.dtype)

    def others(self, scores: Array) -> Array:
        """With the jump's own score out of reach, and the rest moved as far as the jump."""
        return xp.where(self._own(scores), -1e3, scores + derivative_only(scores))

    def weights(self) -> Array:
        return self.side * self.share * derivative_only(normal_cdf(-self.score))

    def _own(self, scores: Array) -> Array:
        return xp.expand_dims(self.factor, 1) == np.arange(scores.shape[1])[:, None]

    def _crossed(self) -> Array:
        """Midway along the jump's move, which makes second derivatives right."""
        held = stop_gradient(self.score)
        return held + derivative_only(self.score) / 2 if derivative_order(held) > 1 else held
