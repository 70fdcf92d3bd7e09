"""The law of the value as a weighted sample, with control variates and error estimates."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, inner, is_traced, xp
from jaxccr._core.derivatives import derivative_order, stop_gradient
from jaxccr._core.math import epsilon, normal_density, positive, safe_divide
from jaxccr._core.pytree import Record, static
from jaxccr._core.stages import run_count
from jaxccr.engine.distribution import AbstractDistribution, Estimate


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
    """Two control variates, whose true means are 0. Derivatives go by their sample `means`."""

    values: tuple[Array, Array]
    means: tuple[Array, Array]

    @classmethod
    def of(cls, *controls: Array) -> "Controls":
        first, second = (each.sum(axis=1) / each.shape[1] for each in controls)
        return cls(stop_gradient((controls[0], controls[1])), (first, second))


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
    """Values lie from `lowest` to `highest`, and second derivatives spread a kink over `width`."""

    errors: Errors | None
    lowest: Array
    highest: Array
    width: Array

    @classmethod
    def of(cls, weights: Array, values: Array, errors: Errors | None) -> Self:
        law, held = cls(weights, values, errors, *np.zeros((3, len(values)))), stop_gradient(values)
        if derivative_order(values) < 2:
            return law
        width = 0.5 * law.tail_share * law.spread()
        return law.replace(lowest=held.min(axis=1), highest=held.max(axis=1), width=width)

    def excess(self, level: Array, side: int) -> Array:
        crosses = (self.lowest < level) & (level < self.highest)
        return _hinge(side * (self.values - level), crosses * self.width)

    def smoothed_below(self, level: Array, width: Array) -> Array:
        return jax.nn.sigmoid((level - self.values) / width)

    def probability_above(self, level: Array) -> Array:
        return jnp.sum(jnp.where(self.values > level, self.weights, 0.0), axis=1)

    def locate(self, level: Array, steps: int = 26) -> Array:
        weights, values = self.weights, self.values
        if is_traced(self, level):
            above = column(super().locate(level, steps))
            used = (values <= above) & (weights > 0)
            return jnp.max(values, 1, where=used, initial=-jnp.inf).clip(min=values.min(axis=1))
        beyond = (1 - level) * (1 + 100 * epsilon())
        if (weights == weights[0, 0]).all():
            rank = max(values.shape[1] - 1 - int(beyond * values.shape[1]), 0)
            return np.partition(values, rank, axis=1)[:, rank]
        order, date = np.argsort(-values, axis=1), np.arange(len(values))
        passed = np.cumsum(weights[date[:, None], order], axis=1)
        return values[date, order[date, np.argmax(passed > beyond * passed[:, -1:], axis=1)]]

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
                mean, totals = mean - slope * own, totals - column(slope) * sums(values)
        apart = (totals - each * column(stop_gradient(mean))) * (count / size)
        return Estimate(mean, bias, errors.evenness * apart)

    @property
    def runs(self) -> int:
        return run_count(self.values.shape[1], is_traced(self))

    @property
    def tail_share(self) -> float:
        return min(self.values.shape[1] ** -0.2, 0.5)

    def bare(self) -> Self:
        return self.replace(errors=None)


def _regression(outcomes: Array, mean: Array, controls: Controls) -> Array:
    """The slopes (2, dates) on two `controls` of `outcomes`, which have that `mean`."""
    (first, second), means = controls.values, xp.stack(list(controls.means))
    products = lambda *pairs: xp.stack([inner(*pair) for pair in pairs]) / outcomes.shape[1]
    # A control that lives in a tail barely moves in the sample, and its slope there is noise. Its
    # spread is taken about its true mean of 0, which shows that. The rest keeps the two apart.
    spreads = products((first, first), (second, second))
    spreads = spreads + max(1e-12, 8 * epsilon()) * spreads.sum(axis=0)
    alone = safe_divide(products((first, outcomes), (second, outcomes)) - means * mean, spreads)
    overlap = safe_divide(products((first, second)) - means[0] * means[1], spreads)
    return safe_divide(alone - overlap * alone[::-1], 1 - overlap[0] * overlap[1])
