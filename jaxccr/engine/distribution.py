"""The law of a netting set's value at some dates, and estimates of means under it."""

import abc
import functools
from collections.abc import Callable, Sequence
from typing import Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, Tree, column, inner, xp
from jaxccr._core.derivatives import implicit, is_differentiated, stop_gradient
from jaxccr._core.loops import iterate
from jaxccr._core.math import at_least, epsilon, safe_divide, stored
from jaxccr._core.pytree import Record
from jaxccr._core.stages import LONG_RUN, SHORT_RUN, Rows, over_rows, tile_for

REPLICATES = 8
STANDARD_ERRORS = 3
"""An error estimate holds this many standard errors."""


class Estimate(Record):
    """At each date a mean, a bound on its bias, and how far each replicate lies from it."""

    value: Array
    bias: Array
    scatter: Array

    def standard_error(self, weights: Array | None = None) -> Array:
        """Of each date's mean, or with `weights` of their weighted sum."""
        scatter = self.scatter if weights is None else (column(weights) * self.scatter).sum(axis=-2)
        count = scatter.shape[-1]
        return ((scatter**2).sum(axis=-1) / max(count * (count - 1), 1)) ** 0.5

    def error(self, weights: Array | None = None) -> Array:
        bias = self.bias if weights is None else (xp.abs(weights) * self.bias).sum(axis=-1)
        return bias + STANDARD_ERRORS * self.standard_error(weights)


class AbstractDistribution(Record):
    """Weighted points (dates, points), each with the mean value of the outcomes it stands for.

    Stages see one run of one date's points, and that date's entry of any array (dates,).
    """

    weights: Array
    values: Array

    @abc.abstractmethod
    def excess(self, level: Array, side: int) -> Array:
        """In a stage: at each point, the mean of (`side` (value - `level`))⁺."""

    def excesses(self, level: Array) -> tuple[Array, Array]:
        """In a stage: the `excess` on both sides."""
        return self.excess(level, 1), self.excess(level, -1)

    @abc.abstractmethod
    def smoothed_below(self, level: Array, width: Array) -> Array:
        """In a stage: each point's chance to be below `level`, with steps spread over `width`."""

    @abc.abstractmethod
    def probability_above(self, level: Array) -> Array:
        """At each date, for a `level` (dates, 1)."""

    @abc.abstractmethod
    def estimate(self, outcomes: Array) -> Estimate:
        """The mean of `outcomes`, which are a function of the value at each point."""

    @abc.abstractmethod
    def quantile_error(self, level: Array, root: Array) -> Array:
        """An estimate of the error of the `root` that `locate` gave for `level`."""

    def halves(self, outcomes: Array, signs: Array) -> Array:
        """Half the difference between the means of two halves of the replicates, by their `signs`.

        Its derivatives are as large as the errors of the mean's, where points are random.
        """
        return np.zeros(len(outcomes))

    def total(self) -> Array:
        """The probability that the weights stand for."""
        return self.weights.sum(axis=1)

    @property
    @abc.abstractmethod
    def runs(self) -> int:
        """The number of runs of each date's points."""

    @property
    @abc.abstractmethod
    def tail_share(self) -> float:
        """The share of the tail beyond a quantile over which its derivatives are averaged."""

    def bare(self) -> Self:
        """Without what only `estimate` needs."""
        return self

    def near(self, level: Array, width: Array, revalue: Callable[[Array], Array]) -> list[Self]:
        """Parts of the law, which hold all the points at which `smoothed_below` has a slope."""
        return [self]

    def pointwise(self, stage: Callable[..., Tree], *by_date: Array, **shared: Array) -> Tree:
        """`stage(run, *arguments)` on every run, joined into arrays with a row for each date."""
        (dates, points), runs = self.values.shape, self.runs
        date = np.arange(dates * runs) // runs
        of_date = lambda x: Rows(x, date % len(x))
        cut = lambda x: Rows(x.reshape(dates * runs, -1)) if x.ndim == 2 else of_date(x)
        length = points // runs
        tile = tile_for(length, 8 if SHORT_RUN < length < LONG_RUN else 64)
        rows = jax.tree.map(cut, self.bare()), *map(of_date, by_date)
        found = over_rows(stage, *rows, *shared.values(), tile=tile)
        return jax.tree.map(lambda array: array.reshape(dates, -1), found)

    def spread(self) -> Array:
        """The mean absolute deviation, kept above rounding."""
        weights, values = stop_gradient((self.weights, self.values))
        mean = inner(weights, values)
        spread = inner(weights, xp.abs(values - column(mean))) + 100 * epsilon() * xp.abs(mean)
        return xp.where(spread > 0, spread, 1e-12)

    def reach(self) -> Array:
        """A bound on the size of the values."""
        return 2 * xp.max(xp.abs(self.values), axis=1)

    def locate(self, level: Array, steps: int = 48) -> Array:
        """The least value that is exceeded with probability 1 - `level` at most.

        By bisection, which in XLA is several times faster than a sort, on a scale that is
        logarithmic in both signs and has 0 as its first midpoint.
        """
        unit = 1e-6 * self.spread()
        beyond = (1 - level) * self.total() * (1 + 100 * epsilon())

        def halve(bracket: Array) -> Array:
            middle = (bracket[0] + bracket[1]) / 2
            too_low = self.probability_above(column(unit * xp.sinh(middle))) > beyond
            return xp.where(too_low == np.array([[True], [False]]), middle, bracket)

        end = xp.arcsinh(safe_divide(self.reach(), unit))
        return unit * xp.sinh(iterate(steps, halve, np.array([[-1.0], [1.0]]) * end)[1])

    def quantile(
        self,
        level: Array,
        edges: Sequence[Self] = (),
        rest: Sequence[Self] = (),
        revalue: Callable[[Array], Array] | None = None,
    ) -> Array:
        """`locate`, with the derivatives of a distribution function smoothed over a few points.

        What moves the laws `edges` moves this one too. Its weights may be one part of a
        whole, with those of the `rest`, which have the same values. Where the values at some
        points can be found again by `revalue`, derivatives need not pass through the others.
        """
        held, fixed = stop_gradient((self, level))
        held = held.replace(weights=sum((stop_gradient(x.weights) for x in rest), held.weights))
        root = held.locate(fixed)
        if not is_differentiated(self, level, edges):
            return root
        below = lambda law, at, width: [x.sum(axis=1) for x in law.pointwise(_below, at, width)]
        # The width that holds the wanted probability. It shrinks onto an atom, such as a digital's.
        wanted, spread = self.tail_share * xp.minimum(fixed, 1 - fixed), held.spread()
        width = spread / 10
        for _ in range(2):
            width = safe_divide(wanted, below(held, root, width)[1], width)
            width = at_least(width, at_least(1e-6 * spread, 1e-12))
        others = sum((below(each, root, width)[0] for each in edges), -level)
        density, moving = [], [self] if revalue is None else self.near(root, width, revalue)

        def newton_step(at: Array) -> Array:
            parts = (xp.stack(below(each, at, width)) for each in (*moving, *rest))
            both = functools.reduce(xp.add, parts)
            probability, slope = both[0], both[1]
            density.append(stop_gradient(slope))
            return safe_divide(probability + others, density[0])

        return implicit(root, newton_step)


def _below(law: AbstractDistribution, level: Array, width: Array) -> tuple[Array, Array]:
    """A run's part of the smoothed distribution function, and of its density."""
    below = lambda at: law.weights * law.smoothed_below(at, width)
    probability, density = jax.jvp(below, (level,), (1 + 0 * level,))
    return stored(probability).sum(), stop_gradient(stored(density).sum())


class LikelihoodRatio(Record):
    """Holds points still in the state and lets their weights follow the market instead.

    Moving points would carry a derivative past the kink of the positive part without seeing it,
    which loses nearly all of gamma and all of an expiring digital's delta. A law too narrow for
    its weights to be differenced in floating point moves its points after all.
    """

    mean: Array
    deviation: Array
    shift: Array
    stretch: Array

    @classmethod
    def of(cls, mean: Array, deviation: Array) -> Self:
        held = deviation > min(epsilon() ** (1 / 3), 1e-3)
        scale = xp.where(held, deviation, 1.0)
        return cls(
            mean=xp.where(held, stop_gradient(mean), mean),
            deviation=xp.where(held, stop_gradient(deviation), deviation),
            shift=held * (stop_gradient(mean) - mean) / scale,
            stretch=stop_gradient(scale) / scale,
        )

    def moved(self, scores: Array) -> Array:
        """The standard scores that the held points have in the moved market."""
        return self.shift + self.stretch * scores

    def reweighted(self, weights: Array, scores: Array) -> Array:
        moved = self.moved(scores)
        tilted = weights * xp.exp((scores - moved) * (scores + moved) / 2)
        return tilted * column(weights.sum(axis=1) / tilted.sum(axis=1))
