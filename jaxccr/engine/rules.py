"""Weighted points as a plan, with probes that tell the error of those that are not random."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxccr._core.checks import array_module, is_traced
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import brief
from jaxccr.engine.method import USUAL_SIZE
from jaxccr.engine.plans import Needs, OnPoints
from jaxccr.market.model import Model
from jaxccr.quantizers import Quantizer

_REFUSED_MEAN, _REFUSED_VARIANCE = 0.5, 2.0
_USUAL_MOMENT_ERROR, _USUAL_TAIL_ERROR = 0.02, 0.08
_LEAST_VARIANCE = 0.01


class OnQuantizer(OnPoints):
    """Points whose moments may be far from those of N(0, I)."""

    def cautions(self, model: Model, times: np.ndarray) -> Iterator[str]:
        yield from super().cautions(model, times)
        moments = [_moments(each, np.asarray(self.weights)[0]) for each in np.asarray(self.scores)]
        shift = max(np.abs(mean).max() for mean, _ in moments)
        variances = np.concatenate([np.linalg.eigvalsh(covariance) for _, covariance in moments])
        held = max(variances[np.argmax(np.abs(variances - 1))], 0.0)
        fourths = np.ravel(np.asarray(self.scores) ** 4 @ np.asarray(self.weights)[0]) / 3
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


def check_quantizer(quantizer: Any, size: Any = USUAL_SIZE) -> None:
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


def arrays_of(quantizer: Quantizer) -> tuple[Any, Any]:
    """Points and weights, checked and in NumPy unless traced, whatever JAX made of them."""
    checked = Quantizer(quantizer.points, quantizer.weights)
    return checked.points, checked.weights


def on_quantizer(scores: Any, weights: Any, needs: Needs) -> OnQuantizer:
    """The plan of `scores` (sets, drivers, points), whose sets share their `weights`."""
    if is_traced(scores, weights):
        with jax.default_matmul_precision("highest"):
            probes = jax.vmap(_probes, (0, None))(*jax.lax.stop_gradient((scores, weights)))
    else:
        probes = np.stack([_probes(each, weights) for each in scores])
    return OnQuantizer(scores, 0, needs.jumps and needs.drivers > 1, weights[None], probes)


def on_rules(rules: Sequence[tuple[Any, Any]]) -> OnPoints:
    """One-dimensional rules as a plan, the shorter ones padded with points of no weight."""
    size = max(len(weights) for _, weights in rules)
    rows = [np.vstack([x, weights, _probes(x[None], weights)]) for x, weights in rules]
    table: Any = np.stack([np.pad(row, ((0, 0), (0, size - row.shape[1]))) for row in rows])
    return OnPoints(table[:, :1], 0, False, table[:, 1], table[:, 2:])


def _moments(scores: Any, weights: Any) -> tuple[Any, Any]:
    mean = scores @ weights
    centred = scores - mean[:, None]
    return mean, (weights * centred) @ centred.T


def _probes(scores: Any, weights: Any) -> Any:
    """Weights that show a rule's error: from its coarseness, and from the moments it lacks.

    Those for a moment are twice the change of weights that would put it right, to first order.
    """
    module, dim = array_module(scores, weights), len(scores)
    lost, weights = 1 - weights.sum(), weights / weights.sum()

    def centred(outcomes: Any) -> Any:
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
