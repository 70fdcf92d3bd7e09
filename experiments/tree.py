"""A Bermudan put's error against CPU time by four methods, and the effect of pruning the tree.

Needs QuantLib, of the `test` extra, for the reference.
"""

import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import QuantLib

import jaxccr as ccr
from experiments import _output
from jaxccr.quantizers import Tree, gaussian, tree

SPOTS, STRIKE, RATE, VOL = (36.0, 40.0, 44.0), 40.0, 0.06, 0.2
DATES, STEP = 50, 7 / 365
TIMES = STEP * np.arange(1, DATES + 1)
DISTANCES = (2, 3, 4, 5, 6)

Pricer = Callable[[float], Any]


def finite_differences(spot: float, size: int) -> float:
    today, days = QuantLib.Settings.instance().evaluationDate, QuantLib.Actual365Fixed()
    process = QuantLib.BlackScholesProcess(
        QuantLib.QuoteHandle(QuantLib.SimpleQuote(spot)),
        QuantLib.YieldTermStructureHandle(QuantLib.FlatForward(today, RATE, days)),
        QuantLib.BlackVolTermStructureHandle(
            QuantLib.BlackConstantVol(today, QuantLib.NullCalendar(), VOL, days)
        ),
    )
    option = QuantLib.VanillaOption(
        QuantLib.PlainVanillaPayoff(QuantLib.Option.Put, STRIKE),
        QuantLib.BermudanExercise([today + round(365 * date) for date in TIMES]),
    )
    option.setPricingEngine(QuantLib.FdBlackScholesVanillaEngine(process, size, size))
    return option.NPV()


def payoff(spot: Any, date: Any, brownian: Any, xp: Any = jnp) -> Any:
    """Discounted to today."""
    stock = spot * xp.exp(VOL * brownian - VOL**2 * date / 2)
    return xp.maximum(STRIKE * xp.exp(-RATE * date) - stock, 0)


@jax.jit
def on_cells(cells: Tree, spot: float) -> jax.Array:
    values = cells.backward(
        payoff(spot, cells.times[-1], cells.points[-1]),
        lambda date, points, held: jnp.maximum(held, payoff(spot, date, points)),
    )
    return cells.weights[0] @ values[0]


def on_polylines(spot: float) -> jax.Array:
    put = ccr.Bermudan("put", STRIKE, TIMES[-1], dates=DATES)
    return ccr.value(ccr.Market(RATE, {"S": ccr.Underlying(spot, VOL)}), ccr.NettingSet(put))


@functools.partial(jax.jit, static_argnums=0)
def binomial(steps: int, spot: float) -> jax.Array:
    """With equal probabilities, and a whole number of steps between dates."""
    between, move = steps // DATES, np.sqrt(TIMES[-1] / steps)

    def halve(_: int, values: jax.Array) -> jax.Array:
        return (values + jnp.roll(values, -1)) / 2

    def back(values: jax.Array, date: jax.Array) -> tuple[jax.Array, None]:
        brownian = move * (2 * jnp.arange(steps + 1) - date * between)
        values = jnp.maximum(values, payoff(spot, date * STEP, brownian))
        return jax.lax.fori_loop(0, between, halve, values), None

    return jax.lax.scan(back, jnp.zeros(steps + 1), jnp.arange(DATES, 0, -1))[0][0]


def regression(paths: int, spot: float) -> float:
    """Longstaff and Schwartz (2001): a cubic on antithetic paths, drawn back by the bridge."""
    rng, brownian, cash = np.random.default_rng(int(spot)), np.zeros(paths), np.zeros(paths)
    for date in range(DATES, 0, -1):
        noise = np.outer([1, -1], rng.standard_normal(paths // 2)).ravel()
        shrink = date / (date + 1)
        brownian = shrink * brownian + np.sqrt(STEP * (date if date == DATES else shrink)) * noise
        now = payoff(spot, date * STEP, brownian, np)
        paying = np.flatnonzero(now > 0)
        basis = np.vander(now[paying] / STRIKE, 4)
        held = basis @ np.linalg.lstsq(basis.T @ basis, basis.T @ cash[paying], rcond=None)[0]
        stopping = paying[now[paying] > held]
        cash[stopping] = now[stopping]
    return cash.mean()


def worst_error(price: Pricer, reference: np.ndarray) -> float:
    return np.abs(np.array([price(spot) for spot in SPOTS]) / reference - 1).max()


def warm_seconds(price: Pricer) -> float:
    start, calls = time.process_time(), 0
    while (spent := time.process_time() - start) < 0.2:
        float(price(SPOTS[calls % len(SPOTS)]))
        calls += 1
    return spent / calls


def run(folder: Path, quick: bool) -> str:
    few, grid = slice(2 if quick else None), 1000 if quick else 4000
    coarse, reference = (
        np.array([finite_differences(spot, size) for spot in SPOTS]) for size in (grid // 2, grid)
    )
    trees, built = {}, {}
    for size in (50, 100, 200, 400)[few]:
        gaussian(size)
        start = time.process_time()
        trees[size] = jax.device_put(tree(TIMES, size))
        built[size] = f"{size} nodes in {time.process_time() - start:.2f} s"
    methods: dict[str, dict[str, Pricer]] = {
        "Cell tree": {f"{n} nodes": functools.partial(on_cells, trees[n]) for n in trees},
        "ccr.Bermudan": {"default": on_polylines},
        "Binomial tree": {
            f"{n:,} steps": functools.partial(binomial, n) for n in (100, 500, 2500, 12_500)[few]
        },
        "Regression Monte Carlo": {
            f"{n:,} paths": functools.partial(regression, n) for n in (1000, 10_000, 100_000)[few]
        },
    }
    figure, axes = _output.panels(1, 2, (5.0, 3.8))
    race, pruning = axes[0]
    rows = []
    for name, pricers in methods.items():
        errors = [worst_error(price, reference) for price in pricers.values()]
        costs = [1e3 * warm_seconds(price) for price in pricers.values()]
        race.loglog(costs, errors, "o-", label=name)
        for label, error, cost in zip(pricers, errors, costs, strict=True):
            rows.append([name, label, f"{error:.1e}", f"{cost:.2f}"])
    race.set(xlabel="Warm CPU milliseconds a price", ylabel="Worst relative error")
    race.legend(fontsize="small")

    size = min(200, max(trees))
    whole, effects = np.array([on_cells(trees[size], spot) for spot in SPOTS]), []
    for distance in DISTANCES:
        pruned, dropped = trees[size].pruned(distance)
        change = worst_error(functools.partial(on_cells, pruned), whole)
        effects.append([np.mean(np.asarray(pruned.transitions) > 0), float(dropped[-1]), change])
    labels = ["Share of transitions kept", "Mass dropped", "Relative change in price"]
    pruning.semilogy(DISTANCES, effects, "o-", label=labels)
    pruning.set(xlabel=f"Pruning distance, with {size} nodes", xticks=DISTANCES)
    pruning.legend(fontsize="small")
    figure.savefig(folder / "tree.png")
    return _output.write(
        folder / "tree.md",
        _output.table(["Method", "Size", "Worst relative error", "Warm CPU ms"], rows),
        f"Halving the reference's grid moves it by {np.abs(coarse / reference - 1).max():.0e}. "
        f"Cell trees are built once: {', '.join(built.values())}.",
        _output.table(
            ["Distance", *labels],
            [
                [distance, f"{kept:.0%}", f"{lost:.1e}", f"{change:.1e}"]
                for distance, (kept, lost, change) in zip(DISTANCES, effects, strict=True)
            ],
        ),
    )


if __name__ == "__main__":
    _output.main(run, __doc__)
