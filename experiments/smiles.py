"""The paper's netting set under Heston beside Sobol paths with regression, and recursive trees."""

import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from scipy import stats

import jaxccr as ccr
from experiments import _output, cases
from jaxccr.quantizers import recursive

HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.5, "rho": -0.7}
SPOT, TARGET, SEEDS = 100.0, 5e-3, 5
STEPS = np.union1d(cases.TIMES, np.arange(1, 13) / 12)
KINDS, STRIKES, QUANTITIES = map(np.array, zip(*cases.TRADES["portfolio"], strict=True))
BASES = {"cubic": 3, "splines": 8, "fine splines": 16}


def market(spot: Any) -> ccr.Market:
    return ccr.Market(cases.RATE, {"ACME": ccr.Underlying(spot, ccr.Heston(**HESTON))})


def ours(nodes: int) -> Callable[[float], jax.Array]:
    book, method = cases.netting_set("portfolio"), ccr.Auto(nodes)
    return jax.jit(lambda spot: ccr.exposure(market(spot), book, cases.TIMES, method).ee)


def sobol_normals(paths: int, seed: int) -> jax.Array:
    """(steps, 2, paths), along the principal components of the two Brownian motions."""
    variances, axes = np.linalg.eigh(np.minimum.outer(STEPS, STEPS))
    points = stats.norm.ppf(stats.qmc.Sobol(2 * len(STEPS), seed=seed).random(paths) + 2.0**-31)
    motions = np.tensordot((axes * variances**0.5)[:, ::-1], points.T.reshape(len(STEPS), 2, -1), 1)
    spans = np.diff(STEPS, prepend=0)[:, None, None]
    return jnp.asarray(np.diff(motions, axis=0, prepend=0) / spans**0.5)


@functools.partial(jax.jit, static_argnames="knots")
def regression(spot: float, normals: jax.Array, knots: int) -> jax.Array:
    """Andersen's QE steps, and least squares of the payoff on splines in both states."""
    v0, kappa, theta, sigma, rho = HESTON.values()

    def step(state: tuple, row: tuple) -> tuple:
        (log, v), (span, (own, other)) = state, row
        kept, apart = jnp.exp(-kappa * span), (1 - rho**2) ** 0.5
        z, mean = rho * own + apart * other, theta + (v - theta) * kept
        psi = sigma**2 * (1 - kept) / kappa * (v * kept + theta * (1 - kept) / 2) / mean**2
        inverse, alive = 2 / jnp.minimum(psi, 1.5), 2 / (1 + psi)
        b2 = inverse - 1 + jnp.sqrt(inverse * (inverse - 1))
        tail = jnp.maximum(jnp.log(alive / ndtr(-z)), 0) / alive
        later = mean * jnp.where(psi > 1.5, tail, (jnp.sqrt(b2) + z) ** 2 / (1 + b2))
        total = span * (v + later) / 2
        shared = rho / sigma * (later - v - kappa * (theta * span - total))
        log += (
            cases.RATE * span
            - total / 2
            + shared
            + apart * jnp.sqrt(total) * (apart * own - rho * other)
        )
        return (log, later), (log, later)

    first = jnp.full(normals.shape[2], jnp.log(spot)), jnp.full(normals.shape[2], v0)
    logs, variances = jax.lax.scan(step, first, (np.diff(STEPS, prepend=0), normals))[1]
    sides = np.where(KINDS == "call", 1.0, -1.0)
    paid = jnp.maximum(sides * (jnp.exp(logs[-1])[:, None] - STRIKES), 0) @ QUANTITIES

    def expected_exposure(row: tuple) -> jax.Array:
        x, v = ((each - each.mean()) / each.std() for each in row)
        powers = [1 + 0 * x, x, v, x * x, x * v, v * v, x**3, x * x * v]
        bends = [jnp.maximum(x - knot, 0) for knot in np.linspace(-2.5, 2, knots)] * (knots > 3)
        basis = jnp.stack([*powers, *bends, *(v * each for each in bends[::2])])
        gram = basis @ basis.T
        fitted = jnp.linalg.solve(gram + 1e-9 * jnp.diag(jnp.diag(gram) + 1), basis @ paid) @ basis
        return jnp.maximum(fitted, 0).mean()

    buckets = np.searchsorted(STEPS, cases.TIMES[:-1])
    early = jax.lax.map(expected_exposure, (logs[buckets], variances[buckets]))
    return jnp.append(early, jnp.maximum(paid, 0).mean()) * np.exp(cases.RATE * (cases.TIMES - 1))


def warm(work: Callable[[], jax.Array]) -> float:
    """The least of five runs after the first, in milliseconds."""
    seconds = []
    for _ in range(6):
        start = time.perf_counter()
        work().block_until_ready()
        seconds.append(time.perf_counter() - start)
    return 1e3 * min(seconds[1:])


def race(quick: bool) -> dict[str, list[tuple[str, float, float]]]:
    """Each method's sizes, with their errors over the peak of EE and their times."""
    right = np.asarray(ours(128 if quick else 512)(SPOT))
    error = lambda found: float(np.abs(found - right).max() / right.max())
    found: dict[str, list[tuple[str, float, float]]] = {"jaxccr": []}
    for nodes in (32,) if quick else (16, 32, 48, 64, 128):
        work = functools.partial(ours(nodes), SPOT)
        found["jaxccr"].append((f"{nodes} nodes", error(work()), warm(work)))
    for power in (12,) if quick else range(11, 20, 2):
        draws = [sobol_normals(2**power, seed) for seed in range(SEEDS)]
        for name, knots in BASES.items():
            errors = [error(regression(SPOT, each, knots)) for each in draws]
            work = functools.partial(regression, SPOT, draws[0], knots)
            row = f"{2**power:,} paths", float(np.sqrt(np.mean(np.square(errors)))), warm(work)
            found.setdefault(f"Regression, {name}", []).append(row)
    return found


def time_to(rows: list[tuple[str, float, float]], target: float) -> float:
    """Between the last size that misses the `target` and the first that meets it."""
    errors, times = np.log([row[1:] for row in rows]).T
    if not (met := np.flatnonzero(errors <= np.log(target))).size:
        return np.inf
    near = slice(max(met[0] - 1, 0), met[0] + 1)
    return float(np.exp(np.interp(-np.log(target), -errors[near], times[near])))


def orders(quick: bool) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The error of the second moment of a log-normal spot after a year, by size and by steps."""
    rate, vol = 0.4, 0.3

    def moment(size: int, steps: int, scheme: str) -> float:
        times = np.arange(1, steps + 1) / steps
        tree = recursive(lambda t, x: rate * x, lambda t, x: vol * x, 1, times, size, scheme=scheme)
        return float(tree.weights[-1] @ tree.points[-1] ** 2)

    exact, sizes, steps = (
        np.exp(2 * rate + vol**2),
        np.array([10, 20, 40, 80]),
        np.array([1, 2, 4, 8]),
    )
    sizes, steps, most = (sizes[:2], steps[1:3], 200) if quick else (sizes, steps, 800)
    limit = moment(most, 4, "weak2")
    found = {"Nodes": (sizes, np.abs([moment(x, 4, "weak2") / limit - 1 for x in sizes]))}
    for scheme in ("euler", "weak2"):
        found[f"Steps, {scheme}"] = (
            steps,
            np.abs([moment(most, x, scheme) / exact - 1 for x in steps]),
        )
    return found


def run(folder: Path, quick: bool) -> str:
    raced, converged = race(quick), orders(quick)
    figure, ((left, right),) = _output.panels(1, 2)
    for name, rows in raced.items():
        left.loglog([row[2] for row in rows], [row[1] for row in rows], "o-", label=name)
    left.axhline(TARGET, color="0.3", linewidth=1, linestyle="--")
    left.set(xlabel="Warm milliseconds", ylabel="Largest error of EE, over its peak")
    for name, (counts, errors) in converged.items():
        right.loglog(counts, errors, "o-", label=name)
    right.set(xlabel="Nodes or steps of a recursive tree", ylabel="Error of the second moment")
    left.legend(loc="lower left", fontsize="x-small"), right.legend()
    figure.savefig(folder / "smiles.png")

    rows = [(name, x, f"{y:.1e}", f"{z:.1f}") for name, each in raced.items() for x, y, z in each]
    reached = [(name, f"{time_to(each, TARGET):.1f}") for name, each in raced.items()]
    slopes = [
        (name, f"{-np.diff(np.log(y))[-1] / np.diff(np.log(x))[-1]:.2f}")
        for name, (x, y) in converged.items()
    ]
    return _output.write(
        folder / "smiles.md",
        _output.table(["Method", "Size", "Error", "Warm ms"], rows),
        _output.table(["Method", f"Warm ms to {TARGET:g}"], reached),
        _output.table(["Recursive tree", "Order at the finest"], slopes),
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
