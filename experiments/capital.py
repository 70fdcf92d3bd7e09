"""Time wrong-way risk and capital, each beside a plain run of the same book."""

import dataclasses
import functools
import timeit
import warnings
from collections.abc import Callable
from pathlib import Path

import jaxccr as ccr
from experiments import _output, bank
from jaxccr.products.netting import factor_names

STARTER = Path(ccr.__file__).parent / "io" / "examples" / "starter" / "run.toml"


def books(folder: Path, quick: bool) -> dict[str, ccr.Run]:
    market, party = ccr.Market(0.03, hull_white=ccr.HullWhite(0.01, 0.03)), ccr.Counterparty(0.02)
    swaps = ccr.Swap(["payer", "receiver"] * 50, 0.03, [1 + at % 30 for at in range(100)], 1e6)
    margin = ccr.Collateral(threshold=1e5, own_threshold=1e5, mpor="14d")
    found = {
        name: ccr.Run(market, {"S": ccr.NettingSet(swaps, "X", terms)}, None, {"X": party})
        for name, terms in {"100 swaps": None, "The same, margined": margin}.items()
    }
    if quick:
        return dict(list(found.items())[:1])
    banks = ccr.load_run(bank.write_book(folder / "bank"))
    return {"The starter book": ccr.load_run(STARTER), **found, "The bank's book": banks}


def with_terms(run: ccr.Run, wrong_way: bool) -> ccr.Run:
    """Each counterparty gets its classes, and perhaps both terms in its set's first factor."""
    parties = {}
    for held in run.netting_sets.values():
        factor = factor_names(run.market, held)[0]
        jump = 0.01 if factor == "rates" else -0.1
        terms = {"credit_correlation": {factor: 0.3}, "jump_at_default": {factor: jump}}
        parties[held.counterparty] = run.counterparties[held.counterparty].replace(
            sector="financial", grade="investment", **terms if wrong_way else {}
        )
    return dataclasses.replace(run, counterparties=parties)


def warm(jobs: list[Callable[[], object]], repeats: int) -> list[float]:
    """Each one's least time. They take turns, so that a drift in speed touches all alike."""
    rounds = [[timeit.timeit(job, number=1) for job in jobs] for _ in range(1 + repeats)]
    return [min(each) for each in zip(*rounds[1:], strict=True)]


def run(folder: Path, quick: bool) -> str:
    rows = []
    for name, book in books(folder, quick).items():
        plain, wrong_way = with_terms(book, False), with_terms(book, True)
        jobs = [
            functools.partial(ccr.evaluate, x, y)
            for y in ("none", "first")
            for x in (plain, wrong_way)
        ]
        with warnings.catch_warnings(action="ignore", category=ccr.AccuracyWarning):
            value, given, greeks, both, capital = warm(
                [*jobs, functools.partial(ccr.capital, plain)],
                1 if quick else 2 if len(book.netting_sets) > 9 else 7,
            )
        figures = value, given / value, greeks, both / greeks, capital / greeks
        rows.append([name, *(f"{each:.2f}" for each in figures)])
    header = ["Book", "No greeks, s", "With wrong-way risk, times that"]
    header += ["Greeks, s", "With wrong-way risk, times that", "`capital`, times that"]
    return _output.write(folder / "capital.md", _output.table(header, rows))


if __name__ == "__main__":
    _output.main(run, __doc__)
