"""Regenerate the paper's 18 tables beside its printed figures and exact values, and its plots."""

from pathlib import Path

import jax
import numpy as np
from matplotlib.colors import LogNorm

import jaxccr as ccr
from experiments import _output, cases

POINTS = 1000
METHODS = {
    "Quantization": ccr.Quantization(POINTS),
    "Rectangle": ccr.Rectangle(POINTS),
    "Monte Carlo": ccr.MonteCarlo(POINTS),
    "Sobol": ccr.Sobol(POINTS),
    "Auto": ccr.Auto(),
}
# The CSV column that holds what the paper prints for each of ours.
PRINTED = {
    "single_option": {
        "Exact": "analytic",
        "Quantization": "quantization",
        "Rectangle": "numerical",
        "Monte Carlo": "mc",
        "Sobol": "sobol",
    },
    "portfolio": {
        "Exact": "sobol_1e6",
        "Quantization": "quantization",
        "Monte Carlo": "mc",
        "Sobol": "sobol_1e3",
    },
}
SURFACE_REFERENCE = ccr.Quantization(10_000)

Results = dict[str, dict[str, np.ndarray]]


def case_tables(book: str, results: dict[str, np.ndarray]) -> list[str]:
    """A heading and a table for each of the nine cases."""
    blocks = []
    columns = {"Exact": cases.exact(book), **results}
    for index, rows in enumerate(cases.printed(book)):
        cells = {"Bucket": [row["bucket"] for row in rows]}
        for name, values in columns.items():
            cells[name] = [f"{value:.6f}" for value in values[index]]
            if name in PRINTED[book]:
                label = "Benchmark" if name == "Exact" else name
                cells[f"{label}, printed"] = [row[PRINTED[book][name]] for row in rows]
        spot, vol = cases.CASES[index]
        blocks.append(f"## {cases.TITLES[book]}, spot {spot:g}, vol {vol:.0%}")
        blocks.append(_output.table(list(cells), zip(*cells.values(), strict=True)))
    return blocks


def agreement(results: Results) -> str:
    """How many of the paper's quantization cells come out, to one unit of their last digit."""
    rows = []
    for book, by_method in results.items():
        cells = [row["quantization"] for rows in cases.printed(book) for row in rows]
        gaps = np.abs(by_method["Quantization"].ravel() - np.array(cells, float))
        units = gaps / [cases.last_digit(cell) for cell in cells]
        rows.append([cases.TITLES[book], len(cells), np.sum(units <= 1), f"{units.max():.2f}"])
    return _output.table(["Book", "Cells", "Reproduced", "Largest gap, in last digits"], rows)


def worst_errors(results: Results) -> str:
    """The worst relative EPE error over the nine cases, of each method and of the benchmark."""
    errors: dict[str, list[str]] = {}
    for book, by_method in results.items():
        epes = {name: values[:, -1] for name, values in by_method.items()}
        benchmark = [rows[-1][PRINTED[book]["Exact"]] for rows in cases.printed(book)]
        epes["The paper's benchmark, as printed"] = np.array(benchmark, float)
        for name, epe in epes.items():
            worst = np.abs(epe / cases.exact(book)[:, -1] - 1).max()
            errors.setdefault(name, []).append(f"{worst:.1e}")
    header = ["Worst relative EPE error", *(cases.TITLES[book] for book in results)]
    return _output.table(header, [[name, *row] for name, row in errors.items()])


def draw_errors(path: Path, results: Results, spots: np.ndarray, vols: np.ndarray) -> None:
    """Each method's relative EPE error over spot and vol."""
    figure, axes = _output.panels(2, len(METHODS), (2.2, 2.4), sharex=True, sharey=True)
    grid = [(spot, vol) for spot in spots for vol in vols]
    truths = {
        "single_option": cases.exact_call(grid),
        "portfolio": cases.ee_and_epe("portfolio", SURFACE_REFERENCE, grid),
    }
    scale = LogNorm(1e-7, 1e-1)
    for row, (book, by_method) in zip(axes, results.items(), strict=True):
        for panel, (name, values) in zip(row, by_method.items(), strict=True):
            error = np.abs(values[:, -1] / truths[book][:, -1] - 1).reshape(len(spots), len(vols))
            mesh = panel.pcolormesh(spots, 100 * vols, error.T.clip(scale.vmin), norm=scale)
            panel.set_title(f"{name}\nworst {error.max():.1e}", fontsize=10)
        row[0].set_ylabel(f"{cases.TITLES[book]}\nVol, %")
    figure.supxlabel("Spot", fontsize=10)
    figure.colorbar(mesh, ax=axes, label="Relative EPE error", extend="both")
    figure.savefig(path)


def draw_netting_set(path: Path) -> None:
    """Today's value and delta of the netting set against spot."""
    book = cases.netting_set("portfolio")
    spots, vols = np.linspace(50, 150, 101), sorted({vol for _, vol in cases.CASES})

    def value_and_delta(market: ccr.Market) -> tuple[jax.Array, jax.Array]:
        value, slopes = jax.value_and_grad(ccr.value)(market, book)
        return value, slopes.underlyings["ACME"].spot

    curves = cases.over_cases(value_and_delta, [(spot, vol) for vol in vols for spot in spots])
    figure, axes = _output.panels(1, 2)
    for panel, name, values in zip(axes.flat, ["Value", "Delta"], curves, strict=True):
        for vol, curve in zip(vols, values.reshape(len(vols), -1), strict=True):
            panel.plot(spots, curve, label=f"vol {vol:.0%}")
        panel.set(xlabel="Spot", title=f"{name} of the netting set today")
    axes[0, 0].legend(frameon=False)
    figure.savefig(path)


def run(folder: Path, quick: bool) -> str:
    spots = np.linspace(80, 120, 3 if quick else 17)
    vols = np.linspace(0.1, 0.4, 3 if quick else 13)
    pairs = cases.CASES + [(spot, vol) for spot in spots for vol in vols]
    tables: Results = {book: {} for book in cases.TRADES}
    surfaces: Results = {book: {} for book in cases.TRADES}
    for book in cases.TRADES:
        for name, method in METHODS.items():
            values = cases.ee_and_epe(book, method, pairs)
            tables[book][name], surfaces[book][name] = np.split(values, [len(cases.CASES)])

    draw_errors(folder / "paper_errors.png", surfaces, spots, vols)
    draw_netting_set(folder / "paper_netting_set.png")
    _output.write(
        folder / "paper_tables.md",
        "# The paper's tables",
        f"Expected exposure. Auto prices on 128 nodes, every other method on {POINTS:,} points. "
        "Monte Carlo and Sobol are single draws, so their digits differ from the printed ones.",
        *(block for book in tables for block in case_tables(book, tables[book])),
    )
    return _output.write(folder / "paper.md", agreement(tables), worst_errors(tables))


if __name__ == "__main__":
    _output.main(run, __doc__)
