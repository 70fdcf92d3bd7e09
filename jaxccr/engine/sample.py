"""The law of the value as a weighted sample, with control variates and error estimates."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, inner, is_traced, xp
from jaxccr._core.derivatives import (
    derivative_only,
    derivative_order,
    is_differentiated,
    stop_gradient,
)
from jaxccr._core.math import between, epsilon, normal_density, positive, safe_divide
from jaxccr._core.pytree import Record, static
from jaxccr._core.stages import LONG_RUN, SHORT_RUN, run_count
from jaxccr.engine.distribution import REPLICATES, STANDARD_ERRORS, AbstractDistribution, Estimate

_KERNEL_WIDTHS, _NEAR_ONE_IN = 6.0, 8


@jax.custom_jvp
def _hinge(x: Array, width: Array) -> Array:
    """max(x, 0) with its exact slope, and a second derivative spread over any `width` above 0.

    Points never land on the kink, so the exact second derivative would miss it.
    """
    return positive(x)


_step = jax.custom_jvp(lambda x, width: (x > 0).astype(x.dtype))
_hinge.defjvp(lambda primals, tangents: (_hinge(*primals), _step(*primals) * tangents[0]))


@_step.defjvp
def _step_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    x, scale = primals[0], safe_divide(1.0, primals[1])
    return _step(*primals), (x != 0) * scale * normal_density(scale * x) * tangents[0]


class Controls(NamedTuple):
    """Control variates, whose true means are 0. Derivatives go by their sample `means`.

    The `values` need have none, but the error of derivatives is overstated without them.
    """

    values: tuple[Array, ...]
    means: tuple[Array, ...]

    @classmethod
    def of(cls, *controls: Array) -> "Controls":
        return cls(controls, tuple(each.sum(axis=1) / each.shape[1] for each in controls))

    def plus(self, more: "Controls") -> "Controls":
        return Controls(self.values + more.values, self.means + more.means)


class Errors(Record):
    """What tells a sample's error, and lowers it.

    Points come in `replicates` equal runs, or none if they are not random. The whole's error is
    `evenness` times what their scatter implies. Each of the `probes` weighs the points so as to
    show one kind of bias, beside a known `bias`.
    """

    replicates: int = static()
    evenness: Array | float = 1.0
    bias: Array | float = 0.0
    probes: Array | None = None
    controls: Controls | None = None


class Sample(AbstractDistribution):
    """Values lie from `lowest` to `highest`, and second derivatives spread a kink over `width`.

    Points that are `random` come in equal runs, each of which is a sample in itself.
    """

    errors: Errors | None
    lowest: Array
    highest: Array
    width: Array
    random: bool = static()

    @classmethod
    def of(
        cls, weights: Array, values: Array, random: bool = True, within: Self | None = None
    ) -> Self:
        """Kinks are spread over no more than they would be in a law `within` which they lie."""
        zeros = np.zeros(len(values))
        law = cls(weights, values, None, zeros, zeros, zeros, random)
        if derivative_order(values) < 2:
            return law
        held = stop_gradient(values)
        even = law.replace(weights=np.full(values.shape, 1 / values.shape[1])) if random else law
        width = 0.5 * law.tail_share * even.spread()
        if within is not None:
            width = xp.clip(within.width, width / 8, width)
        return law.replace(lowest=held.min(axis=1), highest=held.max(axis=1), width=width)

    def joined(self, other: Self, weights: list[Array]) -> Self:
        """Both samples, with new `weights`. Each run takes its part of both."""
        runs = REPLICATES if self.values.shape[1] % REPLICATES == 0 else 1
        cut = lambda array: array.reshape(len(array), runs, -1)
        both = lambda *pair: xp.concatenate(list(map(cut, pair)), axis=2).reshape(len(pair[0]), -1)
        return self.replace(weights=both(*weights), values=both(self.values, other.values))

    def excess(self, level: Array, side: int) -> Array:
        crosses = (self.lowest < level) & (level < self.highest)
        return _hinge(side * (self.values - level), crosses * self.width)

    def smoothed_below(self, level: Array, width: Array) -> Array:
        """By a logistic step. Among random points it ends, so that only those `near` count."""
        if not self.random:
            return jax.nn.sigmoid((level - self.values) * (1 / width))
        # A rational function near tanh, whose first two derivatives fall to 0 at the ends.
        unit = between((level - self.values) * (1 / (_KERNEL_WIDTHS * width)), -1.0, 1.0)
        return 0.5 + unit * (3 + unit * unit) / (2 + 6 * unit * unit)

    def near(self, level: Array, width: Array, revalue: Callable[[Array], Array]) -> list[Self]:
        held, size = stop_gradient(self.values), self.values.shape[1]
        # One count for all dates, so that no date's rounding depends on those beside it.
        count = -(-size // (_NEAR_ONE_IN * SHORT_RUN)) * SHORT_RUN
        count += SHORT_RUN * (count % LONG_RUN == 0)  # so that runs have one length
        if not self.random or 3 * count > size:
            return [self]
        points, weights = np.zeros((len(held), count), int), np.zeros((len(held), count))
        fits = np.zeros((len(held), 1), bool)
        for date, values in enumerate(held):
            (inside,) = np.nonzero(np.abs(values - level[date]) < _KERNEL_WIDTHS * width[date])
            if len(inside) <= count:
                points[date, : len(inside)], fits[date] = inside, True
                weights[date, : len(inside)] = self.weights[date, inside]
        if not fits.any():
            return [self]
        values = np.take_along_axis(held, points, axis=1) + derivative_only(revalue(points))
        found = [self.replace(weights=weights, values=values)]
        return found if fits.all() else [*found, self.replace(weights=self.weights * ~fits)]

    def probability_above(self, level: Array) -> Array:
        return jnp.sum(jnp.where(self.values > level, self.weights, 0.0), axis=1)

    def locate(self, level: Array, steps: int = 26) -> Array:
        weights, values = self.weights, self.values
        if is_traced(self, level):
            above = column(super().locate(level, steps))
            used = (values <= above) & (weights > 0)
            return jnp.max(values, 1, where=used, initial=-jnp.inf).clip(min=values.min(axis=1))
        beyond, date = (1 - level) * (1 + 100 * epsilon()), np.arange(len(values))
        if (weights == weights[0, 0]).all():
            rank = (values.shape[1] - 1 - (beyond * values.shape[1] + 0 * date).astype(int)).clip(0)
            return np.array([np.partition(x, at)[at] for x, at in zip(values, rank, strict=True)])
        order = np.argsort(-values, axis=1)
        passed = np.cumsum(np.take_along_axis(weights, order, axis=1), axis=1)
        return values[
            date, order[date, (passed <= column(beyond * self.total()))[:, :-1].sum(axis=1)]
        ]

    def quantile_error(self, level: Array, root: Array) -> Array:
        above, each = (
            self.weights * (self.values > column(root)),
            self.values.shape[1] // REPLICATES,
        )
        doubt = xp.max(self.weights * (self.values == column(root)), axis=1)
        if self.random and each:
            runs = above[:, : REPLICATES * each].reshape(len(above), REPLICATES, each).sum(axis=2)
            doubt = doubt + STANDARD_ERRORS * REPLICATES**0.5 * xp.std(runs, axis=1, ddof=1)
        higher = self.locate(xp.minimum(level + doubt, 1))
        return xp.maximum(higher - root, root - self.locate(positive(level - doubt)))

    def halves(self, outcomes: Array, signs: Array) -> Array:
        errors, size = self.errors or Errors(0), outcomes.shape[1]
        if not self.random or size < REPLICATES:
            return super().halves(outcomes, signs)
        if errors.controls is not None and is_differentiated(errors.controls.values):
            held = stop_gradient((outcomes, inner(self.weights, outcomes), errors.controls))
            for slope, values in zip(_regression(*held), errors.controls.values, strict=True):
                outcomes = (
                    outcomes - column(slope) * values if is_differentiated(values) else outcomes
                )
        each = size // REPLICATES
        signs = xp.pad(xp.repeat(signs, each, axis=1), ((0, 0), (0, size % REPLICATES)))
        return inner(self.weights * signs, outcomes) * xp.reshape(errors.evenness, -1)

    def estimate(self, outcomes: Array) -> Estimate:
        errors, mean = self.errors or Errors(0), inner(self.weights, outcomes)
        outcomes, (dates, size), count = stop_gradient(outcomes), outcomes.shape, errors.replicates
        bias = errors.bias * inner(stop_gradient(self.weights), xp.sign(outcomes))
        if errors.probes is not None:
            bias = bias + xp.abs(dot(stop_gradient(errors.probes), column(outcomes))).sum(
                axis=(1, 2)
            )
        each = size // count if count else 0
        sums = lambda x: x[:, : count * each].reshape(dates, count, each).sum(axis=2)
        totals = sums(outcomes)
        if errors.controls is not None:
            slopes = _regression(outcomes, stop_gradient(mean), stop_gradient(errors.controls))
            for slope, values, own in zip(slopes, *errors.controls, strict=True):
                mean, totals = (
                    mean - slope * own,
                    totals - column(slope) * sums(stop_gradient(values)),
                )
        apart = (totals - each * column(stop_gradient(mean))) * (count / size)
        return Estimate(mean, bias, errors.evenness * apart)

    def total(self) -> Array:
        # Random weights sum to 1 only on average, and the tail's do not depend on the rest.
        return np.ones(1) if self.random else super().total()

    @property
    def runs(self) -> int:
        return run_count(self.values.shape[1], is_traced(self))

    @property
    def tail_share(self) -> float:
        return min(self.values.shape[1] ** -0.2, 0.5)

    def bare(self) -> Self:
        return self.replace(errors=None)


def _regression(outcomes: Array, mean: Array, controls: Controls) -> Array:
    """The slopes (controls, dates) on the `controls` of `outcomes`, which have that `mean`."""
    values = controls.values
    means = xp.stack([x.sum(axis=1) for x in values], axis=1) / outcomes.shape[1]
    products = lambda pairs: xp.stack([inner(*x) for x in pairs], axis=1) / outcomes.shape[1]
    count, same = len(values), np.eye(len(values))
    first, second = np.triu_indices(count)
    places = np.zeros((count, count), int)
    places[first, second] = places[second, first] = np.arange(len(first))
    moments = products((values[x], values[y]) for x, y in zip(first, second, strict=True))[
        :, places
    ]
    # A control that lives in a tail barely moves in the sample, and its slope there is noise. Its
    # spread is taken about its true mean of 0, which shows that. The rest keeps the controls apart.
    # One that does not move at all is rounding, which shows where its two means differ.
    spreads = (moments * same).sum(axis=2) + (means - xp.stack(list(controls.means), axis=1)) ** 2
    spreads = spreads + max(1e-12, 8 * epsilon()) * column(spreads.sum(axis=1))
    overlaps = safe_divide(moments - column(means) * means[:, None], column(spreads))
    alone = safe_divide(products((x, outcomes) for x in values) - means * column(mean), spreads)
    return xp.linalg.solve(overlaps * (1 - same) + same, column(alone))[..., 0].T
