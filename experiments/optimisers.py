"""Optimisers, Lloyd, CLVQ and scikit-learn's k-means on a Gaussian, each given the same time."""

import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import optax
from sklearn import cluster

from experiments import _output
from experiments.distortions import excess
from jaxccr.quantizers import Gaussian, train

SIZE = 100
OPTIMISERS = {
    "optax.adam": lambda steps: optax.adam(optax.cosine_decay_schedule(0.03, steps)),
    "optax.sgd": lambda steps: optax.sgd(optax.cosine_decay_schedule(SIZE / 20, steps), 0.9),
}
Contender = Callable[[int, int], np.ndarray]
"""From a dimension and an amount of work, in steps or samples, to points."""


@cache  # A new optimiser would compile again.
def optimiser(name: str, steps: int) -> Any:
    return OPTIMISERS[name](steps)


def ours(name: str, dim: int, steps: int) -> np.ndarray:
    options = {"optimizer": optimiser(name, steps)} if name in OPTIMISERS else {"algorithm": name}
    return train(Gaussian(dim), SIZE, steps=steps, **options).quantizer.points


def scikit(name: str, dim: int, samples: int) -> np.ndarray:
    random = np.random.default_rng(0)
    if name == "KMeans":
        data = random.standard_normal((samples, dim), np.float32)
        return cluster.KMeans(SIZE, random_state=0).fit(data).cluster_centers_
    # Fresh batches, because `fit` stops early and would not use its time.
    model = cluster.MiniBatchKMeans(SIZE, random_state=0, compute_labels=False)
    for _ in range(samples // 4096):
        model.partial_fit(random.standard_normal((4096, dim), np.float32))
    return model.cluster_centers_


def timed(contender: Contender, dim: int, work: int, warm: bool) -> tuple[np.ndarray, float]:
    if warm:
        contender(dim, work)
    start = time.perf_counter()
    points = contender(dim, work)
    return points, time.perf_counter() - start


def in_time(contender: Contender, dim: int, work: int, seconds: float, warm: bool) -> Any:
    """Scale the work until it takes about `seconds`."""
    for _ in range(3):
        points, taken = timed(contender, dim, work, warm)
        if 0.8 < taken / seconds < 1.3:
            break
        work = max(1, round(work * seconds / taken))
    return points, taken


def run(folder: Path, quick: bool) -> str:
    dims = [2] if quick else [2, 5, 10]
    rivals = {
        name: (partial(scikit, name), 200_000, False) for name in ("KMeans", "MiniBatchKMeans")
    }
    if not quick:
        works = {"lloyd": 100, "clvq": 200_000} | dict.fromkeys(OPTIMISERS, 4000)
        rivals |= {name: (partial(ours, name), work, True) for name, work in works.items()}
    figure, axes = _output.panels(1, len(dims), sharey=True)
    rows = []
    for panel, dim in zip(axes[0], dims, strict=True):
        default = lambda dim, _: train(Gaussian(dim), SIZE).quantizer.points
        cold = timed(default, dim, 0, warm=False)[1]
        results = {"default": timed(default, dim, 0, warm=False)}
        seconds = results["default"][1]
        for name, (contender, work, warm) in rivals.items():
            results[name] = in_time(contender, dim, work, seconds, warm)
            if not warm and not quick:
                results[f"{name}, cold"] = in_time(contender, dim, work, cold, warm)
        scores = [excess(points, 1 if quick else 4) for points, _ in results.values()]
        for (name, (_, taken)), (percent, error) in zip(results.items(), scores, strict=True):
            shown = f"{taken:.1f}" + (f" ({cold:.1f} cold)" if name == "default" else "")
            rows.append((name, dim, f"{percent:+.2f} ± {error:.2f}", shown))
        percents, errors = np.transpose(scores)
        panel.barh(list(results), percents, xerr=errors)
        panel.set(title=f"{SIZE} points, d = {dim}", xlabel="% above published")
    axes[0, 0].invert_yaxis()
    figure.savefig(folder / "optimisers.png")
    return _output.write(
        folder / "optimisers.md",
        _output.table(["method", "d", "% above published", "seconds"], rows),
        "Seconds leave out compiling. A cold row gets the time of our first call, with it.",
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
