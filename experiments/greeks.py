"""The error of three ways to get EPE's greeks, against the number of pricing points."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr

import jaxccr as ccr
from experiments import _output, cases
from jaxccr.quantizers import gaussian

GREEKS = ("delta", "vega", "gamma")
SPOT_BUMP, VOL_BUMP = 0.01, 0.001
SEEDS = 8


def plain_epe(spot: Any, vol: Any, scores: Any, weights: Any) -> jax.Array:
    """Σ pᵢ V(xᵢ)⁺ as one would first write it, with points that move with the market."""
    times = cases.TIMES[:, None]
    spots = spot * jnp.exp((cases.RATE - vol**2 / 2) * times + vol * np.sqrt(times) * scores)
    kinds, *columns = zip(*cases.TRADES["portfolio"], strict=True)
    side, strike, quantity = np.array([np.where(np.array(kinds) == "call", 1, -1), *columns])
    left = 1 - times[:-1, None]
    early, deviation = spots[:-1, :, None], vol * np.sqrt(left)
    discounted = strike * np.exp(-cases.RATE * left)
    d1 = jnp.log(early / discounted) / deviation + deviation / 2
    prices = side * (early * ndtr(side * d1) - discounted * ndtr(side * (d1 - deviation)))
    payoffs = jnp.maximum(side * (spots[-1:, :, None] - strike), 0)
    return cases.EPE_WEIGHTS @ jnp.maximum(jnp.vstack([prices, payoffs]) @ quantity, 0) @ weights


@jax.jit
def _differentiated(*arguments: Any) -> jax.Array:
    return jnp.stack([*jax.grad(plain_epe, (0, 1))(*arguments), jax.hessian(plain_epe)(*arguments)])


@jax.jit
def _bumped(spot: Any, vol: Any, scores: Any, weights: Any) -> jax.Array:
    step = SPOT_BUMP * spot
    spots, vols = (
        spot + step * np.array([0, 1, -1, 0, 0]),
        vol + VOL_BUMP * np.array([0, 0, 0, 1, -1]),
    )
    here, up, down, more, less = jax.vmap(plain_epe, (0, 0, None, None))(
        spots, vols, scores, weights
    )
    gamma = (up - 2 * here + down) / step**2
    return jnp.stack([(up - down) / (2 * step), (more - less) / (2 * VOL_BUMP), gamma])


def plain_autodiff(size: int) -> Any:
    grid = gaussian(size)
    return [[_differentiated(*case, grid.points[:, 0], grid.weights) for case in cases.CASES]]


def bumped_monte_carlo(size: int) -> Any:
    """Central differences on common random numbers. Each greek costs several revaluations."""
    draws = np.random.default_rng(0).standard_normal((SEEDS, len(cases.TIMES), size))
    weights = np.full(size, 1 / size)
    return [[_bumped(*case, scores, weights) for case in cases.CASES] for scores in draws]


def library(size: int) -> Any:
    book, method = cases.netting_set("portfolio"), ccr.Auto(size)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ccr.AccuracyWarning)  # too few nodes, on purpose
        found = [
            ccr.greeks(cases.market(*case), book, cases.TIMES, order=2, method=method)["epe"]
            for case in cases.CASES
        ]
    return [[[each[greek]["ACME"] for greek in GREEKS] for each in found]]


# Each gives greeks by repeat and case. Its first size is the quick version's only one.
ESTIMATORS: dict[str, tuple[Callable[[int], Any], list[int]]] = {
    "Plain autodiff": (plain_autodiff, [128, 32, 512, 2048]),
    "Bumped Monte Carlo": (bumped_monte_carlo, [2048, 128, 32_768]),
    "jaxccr": (library, [128, 32, 64]),
}


def errors(estimates: Any) -> np.ndarray:
    """For each greek, the worst case's relative error: a root mean square over the repeats."""
    exact = [[case["epe_greeks"][greek] for greek in GREEKS] for case in cases.exact_portfolio()]
    return np.sqrt(np.mean((np.array(estimates) / exact - 1) ** 2, axis=0)).max(axis=0)


def run(folder: Path, quick: bool) -> str:
    figure, (axes,) = _output.panels(1, len(GREEKS), size=(3.6, 3.4), sharey=True)
    rows = []
    for name, (estimate, sizes) in ESTIMATORS.items():
        sizes = sizes[:1] if quick else sorted(sizes)
        found = np.array([errors(estimate(size)) for size in sizes])
        for size, row in zip(sizes, found, strict=True):
            rows.append([name, f"{size:,}", *(f"{error:.1e}" for error in row)])
        for panel, greek, column in zip(axes, GREEKS, found.T, strict=True):
            panel.loglog(sizes, column, "o-", label=name)
            panel.set(title=f"EPE's {greek}", xlabel="Pricing points a date")
    axes[0].set_ylabel("Worst relative error of nine cases")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(folder / "greeks.png")
    return _output.write(
        folder / "greeks.md",
        _output.table(["Method", "Points", *map(str.capitalize, GREEKS)], rows),
        f"Monte Carlo bumps the spot by {SPOT_BUMP:.0%} and the vol by {VOL_BUMP}, and its error "
        f"is a root mean square over {SEEDS} samples. The reference is good to about 1e-5.",
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
