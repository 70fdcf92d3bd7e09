"""Accuracy on many correlated underlyings, against a large independent Sobol run."""

from pathlib import Path

import numpy as np

import jaxccr as ccr
from experiments import _output
from tests import joint_oracle
from tests.joint_oracle import TIMES, as_inputs, random_case

# Underlyings, and the reference's points. Its own error is shown beside the results.
SIZES = {3: 2**19, 10: 2**19, 50: 2**18}
HEADER = [
    "Underlyings",
    "Worst EPE error",
    "Median",
    "Estimate covers it",
    "Median estimate / error",
    "Reference's error",
    "Delta",
    "Vega",
    "Gamma",
]


def errors(factors: int, books: int, points: int) -> np.ndarray:
    """Relative to EPE, by book: the error and its estimate."""
    rows = []
    for seed in range(books):
        case = random_case(seed, factors)
        profile, exact = (
            ccr.exposure(*as_inputs(case), TIMES),
            joint_oracle.epe(case, points=points),
        )
        rows.append([abs(profile.epe / exact - 1), profile.epe_error / exact])
    return np.transpose(rows)


def greek_errors(factors: int, points: int) -> list[float]:
    """One book's worst delta, vega and gamma over the largest, on three of its underlyings."""
    case = random_case(0, factors)
    greeks = ccr.greeks(*as_inputs(case), TIMES, order=2)["epe"]
    found = {name: np.array([*greeks[name].values()]) for name in ("delta", "vega", "gamma")}
    largest = sorted({int(np.abs(values).argmax()) for values in found.values()})
    checked = list(dict.fromkeys([*largest, 0, 1, 2]))[:3]
    seeds = range(2024, 2024 + (24 if factors > 10 else 1))
    runs = [joint_oracle.greeks(case, checked, points=points, seed=seed) for seed in seeds]
    exact = {name: np.mean([each[name] for each in runs], axis=0) for name in found}
    return [
        np.abs(found[name][checked] - exact[name]).max() / np.abs(exact[name]).max()
        for name in found
    ]


def run(folder: Path, quick: bool) -> str:
    books, sizes = (3, {3: 2**17}) if quick else (10, SIZES)
    figure, axes = _output.panels(1, 1, size=(5.6, 4.2))
    panel, rows = axes[0, 0], []
    for factors, points in sizes.items():
        error, estimate = errors(factors, books, points)
        first, second = (
            joint_oracle.epe(random_case(0, factors), points=points, seed=seed)
            for seed in (2024, 1)
        )
        rows.append(
            [
                factors,
                f"{error.max():.1e}",
                f"{np.median(error):.1e}",
                f"{np.sum(error <= estimate)} of {books}",
                f"{np.median(estimate / error):.1f}",
                f"{abs(first / second - 1):.0e}",
                *(f"{share:.2%}" for share in greek_errors(factors, points // 2)),
            ]
        )
        panel.loglog(error, estimate, "o", label=f"{factors} underlyings")
    panel.axline((1e-4, 1e-4), (1e-3, 1e-3), color="0.5", lw=1, label="estimate = error")
    panel.set(xlabel="Relative error of EPE", ylabel="Its estimate", title="One point per book")
    panel.legend(frameon=False)
    figure.savefig(folder / "joint.png")
    return _output.write(
        folder / "joint.md",
        _output.table(HEADER, rows),
        "The reference's error is the gap between two seeds on the first book. Greeks are that "
        "book's, on three underlyings that include the largest of each, as a share of the largest.",
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
