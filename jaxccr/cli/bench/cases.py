"""What is timed, and how each result is judged. Calls go through the public API."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxccr as ccr
from jaxccr.cli.bench import references
from jaxccr.cli.bench.book import (
    CORRELATION,
    DAYS,
    HESTON,
    HULL_WHITE,
    PERIOD,
    RATE,
    Book,
    Trades,
    bank_book,
    swap_book,
)

_SPOT, _VOL = 100.0, 0.25
_QUARTERS = [91 * quarter for quarter in range(1, 17)]
_PUBLISHED_DISTORTION = 0.0387388
"""Of 100 points for N(0, I) in the plane: the grid database of Pagès, Printems and Corlay."""


class Case(NamedTuple):
    """`call` does `work` of its `unit`, and `error` gives the relative error of its result.

    `tolerances` names the precisions in which it can run.
    """

    size: dict[str, int]
    call: Callable[[], Any]
    error: Callable[[Any], float]
    tolerances: dict[str, float]
    work: int
    unit: str


def kernel(quick: bool) -> Case:
    count, points = 1_000 if quick else 20_000, 1000
    drawn = _options(count)
    # All are bought and outlive the buckets, so EE is today's value grown at the rate.
    trades = drawn._replace(days=drawn.days + DAYS[-1], quantity=np.abs(drawn.quantity))
    run, method = _run(_book_of(trades), DAYS), ccr.Quantization(points)
    today = references.value(trades, 0, np.array([_SPOT]), _VOL, RATE)
    expected, exposure = today * np.exp(RATE * run.times), ccr.exposure
    ccr.quantizers.gaussian(points)  # trained now, outside the timing
    return Case(
        {"options": count, "dates": len(DAYS), "points": points},
        lambda: exposure(run.market, run.netting_sets["NS0"], run.times, method),
        lambda profile: _relative(profile.ee, expected),
        {"float32": 1e-4, "float64": 1e-5},
        count * len(DAYS) * points,
        "valuations",
    )


def netting_set(quick: bool, with_greeks: bool = False) -> Case:
    trades = _options(200 if quick else 1000)
    market = {"spot": _SPOT, "vol": _VOL, "rate": RATE}

    def slope(name: str, step: float) -> np.ndarray:
        up, down = (
            references.ee(trades, _QUARTERS, **market | {name: market[name] + move})
            for move in (step, -step)
        )
        return (up - down) / (2 * step)

    expected = [references.ee(trades, _QUARTERS, **market)]
    if with_greeks:
        expected += [slope("spot", 0.02), slope("vol", 2e-4), slope("rate", 1e-4)]

    def error(results: Any) -> float:
        one = results["netting_sets"]["NS0"]
        found = [one["ee"]]
        if with_greeks:
            greeks = one["greeks"]["ee"]
            found += [greeks["delta"]["U0"], greeks["vega"]["U0"], greeks["rho"]]
        return _relative(found, expected)

    return Case(
        {"options": len(trades.days), "dates": len(_QUARTERS)},
        _evaluation(_run(_book_of(trades), _QUARTERS), "first" if with_greeks else "none"),
        error,
        {"float32": 1e-3, "float64": 1e-4} if with_greeks else {"float32": 1e-4, "float64": 1e-5},
        len(trades.days),
        "trades",
    )


def bank(quick: bool) -> Case:
    book = bank_book(4, narrowest=2, widest=16) if quick else bank_book()
    expected = [
        references.joint_exposures(trades, DAYS, book.spots, book.vols).ravel()
        for trades in book.sets
    ]
    traded = np.concatenate([trades.underlying for trades in book.sets])
    size = {"trades": traded.size, "underlyings": np.unique(traded).size, "sets": len(book.sets)}
    return Case(
        size | {"dates": len(DAYS)},
        _evaluation(_run(book, DAYS), "none"),
        lambda results: _relative(_profiles(results, "ee", "ene"), expected),
        {"float32": 1e-2, "float64": 1e-2},
        traded.size,
        "trades",
    )


def tree(quick: bool) -> Case:
    strikes, maturity, dates = np.linspace(85, 115, 4 if quick else 64), 1.0, 12
    market = ccr.Market(RATE, {"U0": ccr.Underlying(_SPOT, _VOL)})
    puts, value = ccr.NettingSet(ccr.Bermudan("put", strikes, maturity, dates)), ccr.value
    expected = sum(references.bermudan_put(each, maturity, dates, _SPOT, _VOL) for each in strikes)
    return Case(
        {"options": strikes.size, "dates": dates},
        lambda: value(market, puts),
        lambda found: _relative([found], [expected]),
        {"float32": 1e-4, "float64": 1e-4},
        strikes.size,
        "trades",
    )


def grid(quick: bool) -> Case:
    # With the default steps, it would share its program with the kernel's quantizer.
    points, steps = 100, 40
    return Case(
        {"points": points, "steps": steps},
        _training(1, points, steps=steps),
        lambda found: references.distance_from_stationary(found.quantizer.points[:, 0]),
        {"float32": 1e-4, "float64": 1e-10},
        steps,
        "steps",
    )


def training(quick: bool) -> Case:
    points, dim, steps, batch = 100, 2, 500 if quick else 10_000, 1600
    return Case(
        {"points": points, "dimensions": dim, "steps": steps, "batch": batch},
        _training(dim, points, steps=steps, batch_size=batch, restarts=1),
        lambda found: _relative(
            [references.distortion(found.quantizer.points)], [_PUBLISHED_DISTORTION]
        ),
        {"float32": 2e-2},  # training from samples has no other precision
        steps * batch,
        "samples",
    )


def ladder(quick: bool) -> Case:
    trades = _options(100)
    spots = np.linspace(-0.2, 0.2, 5 if quick else 21)
    vols = np.linspace(-0.05, 0.05, 3 if quick else 5)
    run, stress = _run(_book_of(trades), _QUARTERS), ccr.stress
    expected = [
        [references.ee(trades, _QUARTERS, _SPOT * (1 + spot), _VOL + vol).mean() for vol in vols]
        for spot in spots
    ]
    return Case(
        {"options": len(trades.days), "dates": len(_QUARTERS), "markets": spots.size * vols.size},
        lambda: stress(run.market, run.netting_sets["NS0"], run.times, spot=spots, vol=vols),
        lambda found: _relative(found["epe"], expected),
        {"float32": 1e-4, "float64": 1e-5},
        spots.size * vols.size,
        "markets",
    )


def swaps(quick: bool) -> Case:
    # The default method would price on so few nodes that the device had little to do.
    sets, count, years, points = (2, 100, 10, 2**14) if quick else (2, 1000, 30, 2**16)
    book, times = swap_book(sets, count, years), np.arange(PERIOD / 2, years, PERIOD)
    expected = [
        np.column_stack([references.swap_exposures(each, time) for time in times]).ravel()
        for each in book
    ]
    market, held = ccr.Market(RATE, hull_white=ccr.HullWhite(**HULL_WHITE)), {}
    for at, each in enumerate(book):
        held[f"NS{at}"] = ccr.NettingSet(ccr.Swap("payer", *each, frequency=PERIOD, stub="back"))
    return Case(
        {"swaps": sets * count, "sets": sets, "dates": times.size, "points": points},
        _evaluation(ccr.Run(market, held, times, method=ccr.Sobol(points)), "none"),
        lambda results: _relative(_profiles(results, "ee", "ene"), expected),
        {"float32": 5e-4, "float64": 5e-4},
        sets * times.size * points,
        "scenarios",
    )


def heston(quick: bool) -> Case:
    _, kind, strike, days, quantity = _options(8 if quick else 256)
    times, ends, bought = np.array(_QUARTERS) / 365, days / 365, np.abs(quantity)
    # Bought options' EE is today's value of those that are left, grown at the rate.
    parity = np.where(kind == "put", strike * np.exp(-RATE * ends) - _SPOT, 0)
    prices = references.heston_calls(_SPOT, strike, ends) + parity
    # That tests only a mean. A forward's EE, a call on its discounted strike, tests the law.
    last = DAYS[-1] / 365
    calls = references.heston_calls(_SPOT, _SPOT * np.exp(-RATE * (last - times)), times)
    expected = np.exp(RATE * times) * [(ends > times[:, None]) @ (bought * prices), calls]
    market = ccr.Market(RATE, {"U0": ccr.Underlying(_SPOT, ccr.Heston(**HESTON))})
    held = {
        "options": ccr.NettingSet(ccr.European(kind.tolist(), strike, ends, bought)),
        "forward": ccr.NettingSet(ccr.European("forward", _SPOT, last)),
    }
    return Case(
        {"trades": strike.size + 1, "sets": len(held), "dates": times.size},
        _evaluation(ccr.Run(market, held, times), "none"),
        lambda results: _relative(_profiles(results, "ee"), expected),
        {"float32": 1e-3, "float64": 1e-3},
        strike.size + 1,
        "trades",
    )


def recursion(quick: bool) -> Case:
    points, dates, steps = (100, 12, 12) if quick else (500, 48, 12)
    times, strikes = np.arange(1, dates + 1) / 12, np.linspace(70, 130, 13)
    sigma, recursive = _VOL * _SPOT**0.5, ccr.quantizers.recursive
    drift, diffusion = lambda _, spot: RATE * spot, lambda _, spot: sigma * jnp.sqrt(spot)
    expected = references.cev_calls(_SPOT, strikes, times, sigma)

    @jax.jit  # without it, each call would compile the recursion again
    def train(spot: float) -> Any:
        return recursive(drift, diffusion, spot, times, points, boundary="absorbing", steps=steps)

    def error(found: Any) -> float:
        payoffs = np.maximum(np.asarray(found.points, float)[..., None] - strikes, 0)
        return _relative(np.einsum("kn,kns->ks", np.asarray(found.weights), payoffs), expected)

    return Case(
        {"points": points, "dates": dates, "steps": steps},
        lambda: train(_SPOT),
        error,
        {"float32": 1e-3, "float64": 1e-3},
        dates * steps,
        "steps",
    )


CASES: dict[str, Callable[[bool], Case]] = {
    "kernel": kernel,
    "set": netting_set,
    "greeks": lambda quick: netting_set(quick, with_greeks=True),
    "bank": bank,
    "tree": tree,
    "grid": grid,
    "training": training,
    "ladder": ladder,
    "swaps": swaps,
    "heston": heston,
    "recursion": recursion,
}


def _profiles(results: Any, *keys: str) -> list[np.ndarray]:
    """A row for each netting set, with these profiles end to end."""
    return [np.concatenate([one[key] for key in keys]) for one in results["netting_sets"].values()]


def _relative(found: Any, expected: Any) -> float:
    """The worst difference in any row, over that row's largest expected number. NaN stays NaN."""
    differences = np.abs(np.asarray(found, float) - expected)
    return float(np.max(differences.max(axis=-1) / np.abs(expected).max(axis=-1)))


def _options(count: int) -> Trades:
    """Bought and sold calls and puts on one underlying, which end midway between quarters."""
    rng = np.random.default_rng(0)
    return Trades(
        np.zeros(count, int),
        rng.choice(["call", "put"], count),
        _SPOT * rng.lognormal(0, 0.15, count),
        rng.choice(_QUARTERS, count) - 45,
        rng.choice([-1, 1], count) * rng.integers(1, 100, count),
    )


def _book_of(trades: Trades) -> Book:
    return Book(np.array([_SPOT]), np.array([_VOL]), [trades], np.array([0.02]))


def _run(book: Book, days: list[int]) -> "ccr.Run":
    quotes = enumerate(zip(book.spots, book.vols, strict=True))
    market = ccr.Market(
        RATE, {f"U{at}": ccr.Underlying(*quote) for at, quote in quotes}, CORRELATION
    )
    sets = {}
    for at, (underlying, kind, strike, ends, quantity) in enumerate(book.sets):
        names = [f"U{each}" for each in underlying]
        trades = ccr.European(kind.tolist(), strike, ends / 365, quantity, names)
        sets[f"NS{at}"] = ccr.NettingSet(trades, counterparty=f"C{at}")
    credit = {f"C{at}": ccr.Counterparty(hazard) for at, hazard in enumerate(book.hazards)}
    return ccr.Run(market, sets, np.array(days) / 365, credit)


def _evaluation(run: "ccr.Run", greeks: str) -> Callable[[], Any]:
    evaluate = ccr.evaluate  # names load on first use, which must not be timed
    return lambda: evaluate(run, greeks, devices=jax.devices()[:1])


def _training(dim: int, points: int, **options: Any) -> Callable[[], Any]:
    import optax  # noqa: F401  (train would import it on the clock)

    train, law = ccr.quantizers.train, ccr.quantizers.Gaussian(dim)
    return lambda: train(law, points, **options)
