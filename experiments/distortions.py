"""Our Gaussian grids beside the published ones, by default and with `record`."""

import time
from pathlib import Path

import numpy as np

from experiments import _output
from jaxccr.quantizers import Gaussian, train

# The grid database of Pagès, Printems and Corlay, quantize.maths-fi.com: {size: {dim: distortion}}
PUBLISHED = {
    10: {2: 0.329006, 3: 0.925865, 5: 2.53529, 9: 6.36906, 10: 7.36952},
    100: {2: 0.0387388, 3: 0.229389, 5: 1.10906, 9: 3.97173, 10: 4.82356},
    1000: {2: 0.00403619, 3: 0.0522935, 5: 0.468045, 9: 2.47918, 10: 3.13974},
}


def excess(points: np.ndarray, millions: int) -> tuple[float, float]:
    """Percent above the published distortion and its standard error, by NumPy on new samples."""
    (size, dim), random, errors, lengths = points.shape, np.random.default_rng(2024), [], []
    for _ in range(1000 * millions):
        samples = random.normal(size=(1000, dim))
        lengths.append((samples**2).sum(axis=1))
        errors.append(lengths[-1] + ((points**2).sum(axis=1) - 2 * samples @ points.T).min(axis=1))
    # The squared length has a known mean, and takes off some of the noise.
    errors, control = np.concatenate(errors), np.concatenate(lengths) - dim
    ratios = (errors - np.cov(errors, control)[0, 1] / (2 * dim) * control) / PUBLISHED[size][dim]
    return 100 * (ratios.mean() - 1), 100 * ratios.std() / np.sqrt(len(ratios))


def verdict(percent: float, error: float) -> str:
    return "win" if percent < -3 * error else "loss" if percent > 3 * error else "tie"


def run(folder: Path, quick: bool) -> str:
    cases = {100: [2]} if quick else {size: list(dims) for size, dims in PUBLISHED.items()}
    figure, axes = _output.panels(1, len(cases), sharey=True)
    rows = []
    for panel, (size, dims) in zip(axes[0], cases.items(), strict=True):
        found: dict[str, list[tuple[float, float]]] = {"default": [], "record": []}
        for dim in dims:
            for name, results in found.items():
                start = time.process_time()
                training = train(Gaussian(dim), size, record=name == "record")
                seconds = time.process_time() - start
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
        "Seconds are CPU time, and include compiling. The standard error is "
        "that of our measurement: the published figures are taken as exact.",
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
