"""Training a quantizer: the arguments, their defaults, and the result."""

import json
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxccr._core.arrays import is_traced
from jaxccr._core.checks import Numbers, count, number, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Checked, brief, static
from jaxccr.quantizers.distortion import STATIONARY, cell_edges, distortion, require_descent
from jaxccr.quantizers.laws import Density, Gaussian, Law, LogNormal
from jaxccr.quantizers.quantizer import MAX_SIZE, Quantizer

_MAX_SAMPLED_SIZE = 10_000
_MAX_DIM = 4096
_MAX_COORDINATES = 2_000_000
_MAX_BATCH_NUMBERS = 1 << 26
_ALGORITHMS = ("gradient", "lloyd", "clvq")
_INITS = ("auto", "kmeans++", "sample")


class _Settings(dict[str, Any]):
    """A dict that can be the static part of a pytree."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(json.dumps(self, sort_keys=True))


class Training(Checked):
    """A trained quantizer and its diagnostics.

    Attributes:
        quantizer: The points, by increasing first coordinate, and the probabilities of their cells.
        distortion: E min |X − xᵢ|^p, with no root and no factor 1/2.
        history: The distortion before each step, on that step's batch if there is one.
        stationarity: max |xᵢ − E[X | cell i]|, which is 0 at the optimum but for sampling noise.
            For p other than 2, the largest gradient, scaled to a length.
        converged: In exact training, whether `stationarity` is under 1e-9 (1e-5 in float32) of the
            law's scale. From samples, whether its root mean square over the law is under a tenth
            of distortion^(1/p). Neither rules out a local minimum.
        standard_error: That of `distortion`; 0 where it is exact.
        settings: How it was made, as a dict that `json` can write.

    >>> train(Gaussian(), 2).converged
    True
    """

    quantizer: Quantizer
    distortion: float
    history: Numbers
    stationarity: float
    converged: bool
    standard_error: float = 0.0
    settings: dict[str, Any] = static(default=None)

    def __post_init__(self) -> None:
        self._set(settings=_Settings(self.settings or {}))


def train(
    law: Law,
    size: int,
    *,
    algorithm: str = "gradient",
    optimizer: Any = None,
    steps: int | None = None,
    p: float = 2,
    init: Any = "auto",
    restarts: int | None = None,
    batch_size: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], Any] | None = None,
    record: bool = False,
) -> Training:
    """Find `size` points that minimise the distortion E min |X − xᵢ|^p.

    A one-dimensional `Gaussian`, `LogNormal` or `Density` is trained on its exact distortion, and
    the result is differentiable in the law's parameters, unless `algorithm`, `p`, `init` or
    `batch_size` is changed. All else is trained on minibatches, and measured on fresh samples.

    Args:
        law: The law to quantize, in up to 4,096 dimensions.
        size: The number of points: up to 100,000 in exact training, else 10,000, with
            size x dim at most 2,000,000.
        algorithm: "gradient", or a baseline for p = 2: "lloyd" or "clvq".
        optimizer: Any optax optimiser, for "gradient". It sees the law scaled to unit variance.
            The default is Newton's method in exact training, else preconditioned momentum.
        steps: The number of updates in each restart.
        p: The power of the distance, from 1 to 8.
        init: "auto", "kmeans++", "sample" (random draws), or points of shape (size, dim).
        restarts: The number of trainings to keep the best of. By default 1, and more for small
            grids, which have poor local minima.
        batch_size: The number of samples in a step.
        seed: Fixes every random draw.
        progress: Called now and then with the steps done and their total.
        record: Whether to anneal for ten times as long, for the least distortion.

    Returns:
        A `Training`, in the units of the law.

    Raises:
        InputError: If the optimiser diverges, a sample is not finite, or the law has fewer than
            `size` distinct values. Stopping short only gives a result whose `converged` is false.

    >>> print(f"{train(Gaussian(), 2).distortion:.4f}")  # 1 − 2/π
    0.3634
    """
    if not isinstance(law, Law):
        raise InputError(
            f"law is {brief(law)}. Give a Gaussian, LogNormal, Density, Sampler or Data."
        )
    p = float(number(p, "p", at_least=1, at_most=8))
    _check_algorithm(algorithm, optimizer, p)
    if record and (algorithm != "gradient" or optimizer is not None):
        raise InputError(
            "record sets the default optimizer's rates. Leave out algorithm and optimizer."
        )
    if isinstance(init, str) and init not in _INITS:
        raise InputError(f"init is {init!r}. Give an array of points, or one of {_INITS}.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress is {brief(progress)}. Give a function of (done, total).")
    start = init if isinstance(init, str) else "array"
    exact = isinstance(law, Gaussian | LogNormal | Density) and law.dim == 1
    exact = exact and (algorithm, p, start, batch_size) == ("gradient", 2, "auto", None)
    dim = count(law.dim, "law.dim", at_most=_MAX_DIM)  # type: ignore[attr-defined]
    most = MAX_SIZE if exact else min(_MAX_SAMPLED_SIZE, _MAX_COORDINATES // dim)
    size = count(size, "size", at_most=most)
    seed = count(seed, "seed", at_least=0, at_most=2**31 - 1)
    if steps is not None:
        steps = count(steps, "steps", at_most=10_000_000)
    if restarts is not None:
        restarts = count(restarts, "restarts", at_most=1000)
    if batch_size is not None:
        batch_size = count(batch_size, "batch_size", at_most=_MAX_BATCH_NUMBERS // (dim + 3))

    # These modules import optax, which is slow.
    if not exact:
        from jaxccr.quantizers import vector

        if is_traced(jax.numpy.zeros(()), law):
            raise InputError(
                "Training from samples cannot run under jit, grad or vmap. Call train outside "
                "them, or give a LogNormal or Density with the default algorithm, p and init."
            )
        init = _checked_start(init, size, dim)
        start = init if isinstance(init, str) else start
        chosen = vector.settings_for(
            law, size, algorithm, optimizer, p, steps, batch_size, bool(record)
        )
        restarts = restarts or (1 if start == "array" else vector.restarts_for(size))
        fields = vector.fit(law, size, chosen, init, restarts, seed, progress)
        batch_size = chosen.batch_size
    elif isinstance(law, Gaussian):
        from jaxccr.quantizers.descent import descend

        points, history = descend(law, size, optimizer, steps)
        fields, restarts = _judge(law, np.sort(points).astype(np.float64), history), 1
    else:
        from jaxccr.quantizers import line

        restarts = restarts or (8 if isinstance(law, Density) and size <= 256 else 1)
        fields = line.fit(law, size, optimizer, steps, restarts)
    steps = len(fields["history"])
    if exact and progress is not None:
        progress(steps, steps)
    settings = {
        "law": type(law).__name__,
        "parameters": {} if is_traced(law) else law._describe(),
        "dim": dim,
        "size": size,
        "p": p,
        "exact": exact,
        "algorithm": algorithm,
        "optimizer": "default" if optimizer is None else "custom",
        "steps": steps,
        "batch_size": batch_size,
        "init": start,
        "restarts": restarts,
        "seed": seed,
        "record": bool(record),
    }
    return Training(**fields, settings=settings)


def _check_algorithm(algorithm: Any, optimizer: Any, p: float) -> None:
    if not isinstance(algorithm, str) or algorithm not in _ALGORITHMS:
        raise InputError(f"algorithm is {brief(algorithm)}. Give one of {_ALGORITHMS}.")
    if algorithm != "gradient" and (optimizer is not None or p != 2):
        raise InputError(
            f"algorithm {algorithm!r} takes no optimizer, and only p = 2. Use 'gradient'."
        )
    if optimizer is not None:
        from jaxccr.quantizers.loop import check_optimizer

        check_optimizer(optimizer)


def _checked_start(init: Any, size: int, dim: int) -> Any:
    if isinstance(init, str):
        return "kmeans++" if init == "auto" else init
    points = numbers(init, "init", max_ndim=2)
    if points.shape != (size, dim) and (dim, points.shape) != (1, (size,)):
        raise InputError(f"init has shape {points.shape}. Give (size, dim), here {(size, dim)}.")
    return points.reshape(size, dim)


def _judge(law: Gaussian, points: np.ndarray, history: np.ndarray) -> dict[str, Any]:
    """Measure in float64 whatever the training's precision, so that rounding hides nothing."""
    with np.errstate(all="ignore"):
        mass, moment = law._cell_moments(cell_edges(points))
        reached = float(distortion(law, points))
    require_descent(float(distortion(law, law._start(len(points)))), reached, mass)
    stationarity = float(np.abs(points - moment / mass).max())
    return {
        "quantizer": Quantizer(points, mass),
        "distortion": reached,
        "history": history,
        "stationarity": stationarity,
        "converged": stationarity < STATIONARY[history.dtype.name],
    }
