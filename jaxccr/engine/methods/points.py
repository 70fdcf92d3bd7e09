"""Weighted points that are not random, with probes that tell their error."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxccr._core.arrays import Array, array_module, is_traced
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import brief
from jaxccr.engine.exposure import Tolerance
from jaxccr.engine.methods.base import USUAL_SIZE, AbstractMethod
from jaxccr.engine.scenarios import Scenarios
from jaxccr.quantizers.quantizer import Quantizer

ON_POINTS = Tolerance(5e-2, np.inf, "Raise the method's size, or use the method 'auto'.")
_REFUSED_MEAN, _REFUSED_VARIANCE = 0.5, 2.0
_USUAL_MOMENT_ERROR, _USUAL_TAIL_ERROR = 0.02, 0.08
_LEAST_VARIANCE = 0.01


class AbstractPointsMethod(AbstractMethod):
    """Every trade is priced at every point."""

    def cautions(self, integrator: Any, time: float, deviation: float) -> Iterator[str]:
        """A wide law has its mean in a tail that the points miss, and no spread shows that."""
        if integrator.draws is not None:
            return
        scores = np.asarray(integrator.scores)
        even = np.full((1, scores.shape[2]), 1 / scores.shape[2])
        weights = np.asarray(even if integrator.weights is None else integrator.weights)[-1]
        growth = np.exp(deviation * scores[-1] - deviation**2 / 2) if deviation > 1.2 else None
        if growth is not None and (missed := np.abs(growth @ weights - 1).max()) > 1e-4:
            yield (
                f"At {time:g} years the points miss the mean of the spot by {missed:.2%}, "
                f"because its law is so wide. {ON_POINTS.remedy}"
            )
        if self.name == "vector" or vars(self).get("quantizer") is not None:
            yield from _moment_cautions(scores, weights)


def _moment_cautions(scores: np.ndarray, weights: np.ndarray) -> Iterator[str]:
    moments = [_moments(each, weights) for each in scores]
    shift = max(np.abs(mean).max() for mean, _ in moments)
    variances = np.concatenate([np.linalg.eigvalsh(covariance) for _, covariance in moments])
    held = max(variances[np.argmax(np.abs(variances - 1))], 0.0)
    fourths = np.ravel(scores**4 @ weights) / 3
    tails = fourths[np.argmax(np.abs(fourths - 1))]
    if shift > _USUAL_MOMENT_ERROR:
        yield (
            f"The quantizer's mean is off by {shift:.2g} standard deviations, which shifts "
            "every result. Give a quantizer of N(0, I)."
        )
    if abs(held - 1) > _USUAL_MOMENT_ERROR:
        yield (
            f"The quantizer holds {held:.0%} of the variance where it is worst, so EE, PFE "
            "and greeks are biased. Use more points, fewer dimensions, restore_covariance "
            "with the method 'vector', or the method 'auto'."
        )
    elif abs(tails - 1) > _USUAL_TAIL_ERROR:
        yield (
            f"The quantizer holds {tails:.0%} of the fourth moment where it is worst, so PFE "
            "and second-order greeks are biased. Use more points, fewer dimensions, or the "
            "method 'auto'."
        )


def check_quantizer(quantizer: object, size: object = USUAL_SIZE) -> None:
    """Refuse what is plainly no quantizer of N(0, I), or a `size` that contradicts it."""
    if not isinstance(quantizer, Quantizer):
        raise InputError(
            f"quantizer is {brief(quantizer)}. Give a Quantizer, such as train(...).quantizer or "
            "quantizers.load(path)."
        )
    if size not in (USUAL_SIZE, quantizer.size):
        raise InputError(
            f"size is {size}, but the quantizer has {quantizer.size} points. Leave size out."
        )
    if not is_traced(quantizer):
        points, weights = arrays_of(quantizer)
        mean, covariance = _moments(points.T, weights)
        variance = np.diag(covariance)
        if (foreign := (np.abs(mean) >= _REFUSED_MEAN) | (variance > _REFUSED_VARIANCE)).any():
            at = np.argmax(foreign)
            raise InputError(
                f"The quantizer's coordinate {at} has mean {mean[at]:.3g} and variance "
                f"{variance[at]:.3g}. Give one of the standard normal law: the engine maps it to "
                "the market."
            )


def arrays_of(quantizer: Quantizer) -> tuple[Array, Array]:
    """Points and weights, checked and in NumPy unless traced, whatever JAX made of them."""
    checked = Quantizer(quantizer.points, quantizer.weights)
    return checked.points, checked.weights


def on_quantizer(scores: Array, weights: Array) -> Scenarios:
    """For `scores` (sets, drivers, points), whose sets share their `weights`."""
    if is_traced(scores, weights):
        with jax.default_matmul_precision("highest"):
            probes = jax.vmap(_probes, (0, None))(*jax.lax.stop_gradient((scores, weights)))
    else:
        probes = np.stack([_probes(each, weights) for each in scores])
    return Scenarios(ON_POINTS, scores, 0, weights[None], probes)


def on_rules(rules: Sequence[tuple[Array, Array]]) -> Scenarios:
    """For one-dimensional rules. The shorter ones are padded with points of no weight."""
    size = max(len(weights) for _, weights in rules)
    rows = [np.vstack([x, weights, _probes(x[None], weights)]) for x, weights in rules]
    table = np.stack([np.pad(row, ((0, 0), (0, size - row.shape[1]))) for row in rows])
    return Scenarios(ON_POINTS, table[:, :1], 0, table[:, 1], table[:, 2:])


def _moments(scores: Array, weights: Array) -> tuple[Array, Array]:
    mean = scores @ weights
    centred = scores - mean[:, None]
    return mean, (weights * centred) @ centred.T


def _probes(scores: Array, weights: Array) -> Array:
    """Weights that show a rule's error: from its coarseness, and from the moments it lacks.

    Those for a moment are twice the change of weights that would put it right, to first order.
    """
    module, dim = array_module(scores, weights), len(scores)
    lost, weights = 1 - weights.sum(), weights / weights.sum()

    def centred(outcomes: Array) -> Array:
        return outcomes - weights @ outcomes

    rank = module.argsort(module.argsort(scores[0])).astype(weights.dtype)
    waves = [module.cos(rank * np.pi), module.cos(rank * np.pi / 2) / 4]

    mean, covariance = _moments(scores, weights)
    variances, axes = module.linalg.eigh(covariance)
    variances = module.maximum(variances, _LEAST_VARIANCE)
    turned = axes.T @ (scores - mean[:, None])
    first = 2 * (mean @ axes / variances) @ turned
    second = ((1 - variances) / variances**2) @ turned**2

    # The part of |x|⁴ that |x|² does not explain, once the covariance is right.
    square = (1 / variances) @ turned**2
    slope = weights @ (centred(square) * square**2) / (weights @ centred(square) ** 2 + 1e-6)
    rest = square**2 - slope * square
    lacking = dim * (dim + 2 - slope) - weights @ rest
    fourth = 2 * lacking * rest / (weights @ centred(rest) ** 2 + 1)

    shapes = [*map(centred, [*waves, first, second, fourth]), 2 * lost + 0 * weights]
    return weights * module.stack(shapes)
