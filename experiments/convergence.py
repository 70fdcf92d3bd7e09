"""Error against pricing points for every method: fitted rates, and effort at equal accuracy.

The error is the relative EPE error of the paper's netting set, as a root mean square over its nine
cases and, for random methods, over seeds. Gauss-Hermite is counted at its full size, although the
engine skips its far nodes, which have no weight.
"""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jaxccr as ccr
from experiments import _output, cases

TARGETS = (1e-3, 1e-4, 1e-5)
BASELINE = "Quantization"
BUCKET_STUDY_SIZE = 64


class Sweep(NamedTuple):
    method: Callable[..., Any]
    sizes: Sequence[int]
    random: bool = False


def _pathwise(size: int, seed: int) -> ccr.MonteCarlo:
    return ccr.MonteCarlo(size, seed=seed, pathwise=True)


DOUBLING = [16, 32, 64, 128, 256, 512, 1024, 2048]
QUADRUPLING = [64, 256, 1024, 4096, 16384, 65536]
SWEEPS = {
    "Auto": Sweep(ccr.Auto, [16, 24, 32, 48, 64, 128]),
    "Quantization": Sweep(ccr.Quantization, DOUBLING),
    "Rectangle": Sweep(ccr.Rectangle, DOUBLING),
    "Gauss-Hermite": Sweep(ccr.GaussHermite, DOUBLING),
    "Sobol": Sweep(ccr.Sobol, QUADRUPLING, random=True),
    "Monte Carlo": Sweep(ccr.MonteCarlo, QUADRUPLING, random=True),
    "Monte Carlo, path-wise": Sweep(_pathwise, QUADRUPLING, random=True),
}


class Curve(NamedTuple):
    sizes: np.ndarray
    errors: np.ndarray

    @property
    def order(self) -> float:
        """The p of a least-squares fit of error = c / points^p."""
        return -float(np.polyfit(np.log(self.sizes), np.log(self.errors), 1)[0])

    def points_for(self, target: float) -> tuple[float, bool] | None:
        """The points from which the error stays under `target`, and whether that is extrapolated.

        None for a method whose error has stopped falling above the target.
        """
        above = np.flatnonzero(self.errors > target)
        if not above.size:
            return float(self.sizes[0]), False
        last = above[-1]
        if last + 1 < len(self.sizes):
            step = Curve(self.sizes[last : last + 2], self.errors[last : last + 2])
            return self.sizes[last] * (self.errors[last] / target) ** (1 / step.order), False
        if Curve(self.sizes[-3:], self.errors[-3:]).order < 0.2:
            return None
        reach = self.sizes * (self.errors / target) ** (1 / self.order)
        return float(np.exp(np.log(reach).mean())), True


def measure(sweep: Sweep, seeds: int) -> Curve:
    book, exact = cases.netting_set("portfolio"), cases.exact("portfolio")[:, -1]
    markets = [cases.market(*case) for case in cases.CASES]
    errors = []
    for size in sweep.sizes:
        draws = [{"seed": seed} for seed in range(seeds)] if sweep.random else [{}]
        methods = [sweep.method(size, **draw) for draw in draws]
        # Small sizes are poor on purpose here.
        with warnings.catch_warnings(action="ignore", category=ccr.AccuracyWarning):
            epes = [
                [ccr.exposure(market, book, cases.TIMES, method=method).epe for market in markets]
                for method in methods
            ]
        errors.append(np.sqrt(np.mean((np.array(epes) / exact - 1) ** 2)))
    return Curve(np.array(sweep.sizes), np.array(errors))


def _two_digits(number: float) -> str:
    rounded = float(f"{number:.2g}")
    if rounded >= 1e6:
        return f"{rounded:.1e}"
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:.2g}"


def effort(curves: dict[str, Curve]) -> str:
    """Each method's order, and the pricing points that it needs for each target."""

    def cell(name: str, target: float) -> str:
        needed, baseline = curves[name].points_for(target), curves[BASELINE].points_for(target)
        if needed is None:
            return "not reached"
        points, extrapolated = needed
        if points == curves[name].sizes[0]:
            return f"at most {points:.0f}"
        text = ("~" if extrapolated else "") + _two_digits(points)
        if name == BASELINE or baseline is None:
            return text
        return f"{text} ({_two_digits(points / baseline[0])}x)"

    return _output.table(
        ["Method", "Fitted order", *(f"Points for {target:.0e}" for target in TARGETS)],
        [
            [name, f"{curve.order:.2f}", *(cell(name, target) for target in TARGETS)]
            for name, curve in curves.items()
        ],
    )


def by_buckets(counts: Sequence[int]) -> str:
    """The quantizer's EPE error on the bought call, as even buckets are added."""
    market, book = cases.market(100.0, 0.25), cases.netting_set("single_option")
    price = float(ccr.value(market, book))
    errors = []
    for count in counts:
        times = np.arange(1, count + 1) / count
        epe = ccr.exposure(market, book, times, method=ccr.Quantization(BUCKET_STUDY_SIZE)).epe
        errors.append(f"{epe / np.mean(price * np.exp(cases.RATE * times)) - 1:.1e}")
    return _output.table(
        ["Buckets", *map(str, counts)],
        [[f"Relative EPE error, {BUCKET_STUDY_SIZE} points", *errors]],
    )


def draw(path: Path, curves: dict[str, Curve]) -> None:
    figure, axes = _output.panels(1, 1, (8.5, 4.4))
    for name, curve in curves.items():
        axes[0, 0].loglog(*curve, marker="o", markersize=4, label=name)
    axes[0, 0].set(xlabel="Pricing points per date", ylabel="Relative EPE error, RMS")
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig(path)


def run(folder: Path, quick: bool) -> str:
    curves = {
        name: measure(sweep._replace(sizes=sweep.sizes[:3:2]), 2) if quick else measure(sweep, 16)
        for name, sweep in SWEEPS.items()
    }
    draw(folder / "convergence.png", curves)
    _output.write(
        folder / "convergence_errors.md",
        _output.table(
            ["Method", "Points", "Relative EPE error, RMS"],
            [
                [name, size, f"{error:.2e}"]
                for name, curve in curves.items()
                for size, error in zip(*curve, strict=True)
            ],
        ),
    )
    return _output.write(
        folder / "convergence.md",
        effort(curves),
        "In brackets: the multiple of the quantizer's points. ~: extrapolated along the fit.",
        by_buckets([9] if quick else [4, 16, 64, 256]),
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
