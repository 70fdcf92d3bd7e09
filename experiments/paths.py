"""Direct jumps (DJS) against quantized paths (PDS), on the paper's eighteen cases."""

from pathlib import Path
from typing import Any

import numpy as np

import jaxccr as ccr
from experiments import _output, cases


def methods(size: int) -> dict[str, Any]:
    components = ccr.Vector(size, construction="principal-components", dim=3)
    return {
        "DJS": ccr.Quantization(size),
        "PDS": ccr.Vector(size),
        "PDS, restored": ccr.Vector(size, restore_covariance=True),
        "PDS, 3 principal components": components,
        "PDS, 3 components, restored": components.replace(restore_covariance=True),
        "Sobol": ccr.Sobol(size),
    }


def errors_and_estimates(book: str, method: Any) -> tuple[np.ndarray, np.ndarray]:
    """The errors of `cases.ee_and_epe`, and the engine's own estimate of the last, for EPE."""
    trades = cases.netting_set(book)

    def measures(market: ccr.Market) -> tuple[Any, ...]:
        profile = ccr.exposure(market, trades, cases.TIMES, method=method)
        return profile.ee, profile.epe, profile.epe_error

    ee, epe, estimate = cases.over_cases(measures)
    return np.abs(np.column_stack([ee, epe]) - cases.exact(book)), estimate


def run(folder: Path, quick: bool) -> str:
    size, books = (32, ["portfolio"]) if quick else (1000, list(cases.TRADES))
    figure, axes = _output.panels(1, len(books), (5.2, 4.0), sharey=True)
    rows = []
    for name, method in methods(size).items():
        worst, covered = [], []
        for panel, book in zip(axes.flat, books, strict=True):
            (errors, estimate), exact = errors_and_estimates(book, method), cases.exact(book)
            worst.append(f"{np.max(errors[:, -1] / exact[:, -1]):.1e}")
            covered += list(errors[:, -1] <= estimate)
            by_bucket = np.max(errors[:, :-1] / exact[:, :-1].max(axis=1, keepdims=True), axis=0)
            panel.loglog(cases.TIMES, by_bucket, "o-", ms=3, label=name)
            panel.set(xlabel="Years", title=f"{cases.TITLES[book]}, {size:,} points")
        rows.append([name, *worst, f"{sum(covered)} of {len(covered)}"])
    axes[0, 0].set_ylabel("Worst EE error over peak EE")
    lines, names = axes[0, 0].get_legend_handles_labels()
    figure.legend(lines, names, loc="outside lower center", ncols=len(books) + 1, frameon=False)
    figure.savefig(folder / "paths.png")
    header = ["Worst relative EPE error", *map(cases.TITLES.get, books), "Within `epe_error`"]
    return _output.write(folder / "paths.md", _output.table(header, rows))


if __name__ == "__main__":
    _output.main(run, __doc__)
