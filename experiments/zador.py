"""Zador's rate: the distortion of trained Gaussian quantizers against their size, by dimension."""

from pathlib import Path

import numpy as np

from experiments import _output
from jaxccr.quantizers import Gaussian, plot_cells, plot_zador, train, zador_distortion

DIMS = (1, 2, 3, 5)
SIZES = (16, 32, 64, 128)


def run(folder: Path, quick: bool) -> str:
    sizes = np.array(SIZES[:2] if quick else SIZES)
    figure, axes = _output.panels(1, 2, (5.0, 4.2))
    rates, cells = axes[0]
    rows = []
    for dim in DIMS[:2] if quick else DIMS:
        steps = 200 if quick and dim > 1 else None
        trainings = [train(Gaussian(dim), int(size), steps=steps) for size in sizes]
        distortions = np.array([training.distortion for training in trainings])
        order = -np.polyfit(np.log(sizes), np.log(distortions), 1)[0]
        ratios = distortions / zador_distortion(sizes, dim)
        rows.append([dim, f"{2 / dim:.3f}", *(f"{each:.3f}" for each in (order, *ratios))])
        plot_zador(sizes, distortions, dim, ax=rates)
        if dim == 2:
            plot_cells(trainings[-1].quantizer, ax=cells).grid(False)
    figure.savefig(folder / "zador.png")
    header = ["d", "Zador's order, 2/d", "Fitted order", *(f"Ratio, N = {size}" for size in sizes)]
    return _output.write(
        folder / "zador.md",
        _output.table(header, rows),
        "Ratio: the trained quantizer's distortion over Zador's asymptote.",
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
