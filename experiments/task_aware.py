"""A quantizer trained through the exposure engine, against the distortion-optimal one."""

from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxccr as ccr
from experiments import _output
from jaxccr import quantizers

SIZE = 16
TIMES = np.array([0.1, 0.25, 0.5, 1.0])


class Family(NamedTuple):
    """Random books of the same kinds of trade, bought and sold, and the ranges of their terms."""

    kinds: tuple[str, ...] = ("call", "put") * 4
    vol: tuple[float, float] = (0.15, 0.35)
    maturity: tuple[float, float] = (0.5, 3.0)
    quantity: tuple[float, float] = (-1.0, 1.0)

    def draw(self, books: int, seed: int) -> dict[str, np.ndarray]:
        uniform, shape = np.random.default_rng(seed).uniform, (books, len(self.kinds))
        return {
            "spot": uniform(90, 110, books),
            "vol": uniform(*self.vol, books),
            "strike": uniform(70, 130, shape),
            "maturity": uniform(*self.maturity, shape),
            "quantity": uniform(*self.quantity, shape),
        }

    def profile(self, book: dict[str, Any], method: Any) -> ccr.Profile:
        market = ccr.Market(0.03, {"ACME": ccr.Underlying(book["spot"], book["vol"])})
        trades = ccr.European(self.kinds, book["strike"], book["maturity"], book["quantity"])
        return ccr.exposure(market, ccr.NettingSet(trades), TIMES, method=method)

    def judge(self, books: int, seed: int) -> Any:
        """A function from a quantizer to its EE errors, over each book's peak of EE + ENE."""
        drawn = self.draw(books, seed)

        def truth(book: dict[str, Any]) -> tuple[jax.Array, jax.Array]:
            exact = self.profile(book, "auto")
            return exact.ee, jnp.max(exact.ee + exact.ene, keepdims=True)

        exact, scale = jax.lax.map(truth, drawn)

        @jax.jit
        def errors(grid: quantizers.Quantizer) -> jax.Array:
            return (jax.vmap(lambda book: self.profile(book, grid).ee)(drawn) - exact) / scale

        return errors


OPTIONS = Family()
OTHERS = {
    "Bought options, vol 40% to 80%": Family(vol=(0.4, 0.8), quantity=(0.0, 1.0)),
    "Digitals": Family(kinds=("digital_call", "digital_put") * 4),
    "Forwards": Family(kinds=("forward",) * 8),
}


def rivals() -> dict[str, quantizers.Quantizer]:
    optimal = quantizers.gaussian(SIZE)
    deviation = np.sqrt(optimal.weights @ optimal.points**2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(SIZE)
    return {
        "Distortion-optimal": optimal,
        "The same, variance restored": optimal.replace(points=optimal.points / deviation),
        "Gauss-Hermite": quantizers.Quantizer(nodes, weights / weights.sum()),
    }


def root_mean_square(errors: Any) -> jax.Array:
    return jnp.sqrt(jnp.mean(errors**2))


def draw(path: Path, history: Any, grids: dict[str, Any], held_out: Any) -> None:
    figure, ((curve, points, spread),) = _output.panels(1, 3)
    optimal = quantizers.gaussian(SIZE).points[:, 0]
    curve.semilogy(history, color="C3")
    curve.set(xlabel="Step", ylabel="RMS error of EE", title="Training")
    for (name, grid), colour in zip(grids.items(), ["C0", "C1", "C2", "C3"], strict=True):
        if name != "Gauss-Hermite":
            points.plot(optimal, np.sort(grid.points[:, 0]) - optimal, "o-", ms=3, color=colour)
        errors = np.sort(np.sqrt(np.mean(np.square(held_out(grid)), axis=1)))
        spread.semilogx(errors, np.linspace(0, 1, len(errors)), label=name, color=colour)
    points.set(xlabel="Distortion-optimal point", ylabel="Move", title=f"The {SIZE} points")
    spread.set(xlabel="RMS error of a book's EE", ylabel="Share of books", title="Held out")
    spread.set_xlim(1e-6, 1e-1)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path)


def run(folder: Path, quick: bool) -> str:
    books, steps = (48, 60) if quick else (1024, 400)
    training, held_out = OPTIONS.judge(books, seed=0), OPTIONS.judge(books, seed=1)
    grids = rivals()
    trained = quantizers.train_on_task(
        grids["Distortion-optimal"], lambda grid: root_mean_square(training(grid)), steps=steps
    )
    grids["Task-aware"] = trained.quantizer
    judges = {"Options, training": training, "Options, held out": held_out}
    if not quick:
        judges |= {name: family.judge(books // 2, seed=2) for name, family in OTHERS.items()}
    rows = []
    for name, judge in judges.items():
        errors = [float(root_mean_square(judge(grid))) for grid in grids.values()]
        rows.append([name, *(f"{error:.2e}" for error in errors), f"{errors[-1] / errors[0]:.2f}"])
    draw(folder / "task_aware.png", trained.history, grids, held_out)
    header = ["RMS error of EE", *grids, "Task-aware / optimal"]
    return _output.write(folder / "task_aware.md", _output.table(header, rows))


if __name__ == "__main__":
    _output.main(run, __doc__)
