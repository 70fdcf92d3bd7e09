"""Our Gaussian grids beside the published ones, with default and longer training."""

import time
from pathlib import Path

import numpy as np
from scipy import spatial

from experiments import _output
from jaxccr.quantizers import Gaussian, train

# The grid database of Pagès, Printems and Corlay, quantize.maths-fi.com: {size: {dim: distortion}}
PUBLISHED = {
    10: {2: 0.329006, 3: 0.925865, 5: 2.53529, 9: 6.36906, 10: 7.36952},
    100: {2: 0.0387388, 3: 0.229389, 5: 1.10906, 9: 3.97173, 10: 4.82356},
    1000: {2: 0.00403619, 3: 0.0522935, 5: 0.468045, 9: 2.47918, 10: 3.13974},
}
LONGER = 5  # times the default steps


def excess(points: np.ndarray, millions: int) -> tuple[float, float]:
    """Percent above the published distortion and its standard error, by SciPy on new samples."""
    size, dim = points.shape
    random, tree = np.random.default_rng(2024), spatial.KDTree(points)
    draws = (random.normal(size=(10**6, dim)) for _ in range(millions))
    ratios = np.concatenate([tree.query(x)[0] ** 2 for x in draws]) / PUBLISHED[size][dim]
    return 100 * (ratios.mean() - 1), 100 * ratios.std() / np.sqrt(len(ratios))


def verdict(percent: float, error: float) -> str:
    return "win" if percent < -3 * error else "loss" if percent > 3 * error else "tie"


def run(folder: Path, quick: bool) -> str:
    cases = {100: [2]} if quick else {size: list(dims) for size, dims in PUBLISHED.items()}
    figure, axes = _output.panels(1, len(cases), sharey=True)
    rows = []
    for panel, (size, dims) in zip(axes[0], cases.items(), strict=True):
        found: dict[str, list[tuple[float, float]]] = {"default": [], "longer": []}
        for dim in dims:
            steps = None
            for name, results in found.items():
                start = time.perf_counter()
                training = train(Gaussian(dim), size, steps=steps)
                seconds, steps = time.perf_counter() - start, LONGER * len(training.history)
                percent, error = excess(training.quantizer.points, 2 if quick else 8)
                results.append((percent, error))
                shown = f"{percent:+.2f} ± {error:.2f}", verdict(percent, error), f"{seconds:.0f}"
                rows.append((size, dim, name, PUBLISHED[size][dim], *shown))
        for shift, (name, results) in zip((-0.1, 0.1), found.items(), strict=True):
            percents, errors = np.transpose(results)
            panel.errorbar(np.add(dims, shift), percents, 3 * errors, fmt="o", label=name)
        panel.axhline(0, color="0.3", linewidth=1)
        panel.set(title=f"{size} points", xlabel="dimension", xticks=dims, xlim=(1, max(dims) + 1))
    axes[0, 0].set_ylabel("% above published, ± 3 s.e.")
    axes[0, 0].legend()
    figure.savefig(folder / "distortions.png")
    header = ["N", "d", "training", "published", "ours, % above", "at 3 s.e.", "seconds"]
    return _output.write(
        folder / "distortions.md",
        _output.table(header, rows),
        f"Longer is {LONGER} times the steps. Seconds include compiling. The standard error is "
        "that of our measurement: the published figures are taken as exact.",
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
