"""Check the default settings on random books, against a simulation that shares none of our code."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from experiments import _output
from experiments.validation.books import Book, random_book
from experiments.validation.comparison import Figure, compared, compared_given_default, in_company
from experiments.validation.currency_books import random_currency_book
from experiments.validation.smile_books import random_smile_book

SEEDS = (*range(28), 29, 36, 41)
"""The last three add lives of a few days, and of 30 years."""
_HEADER = ["Figures", "Worst error", "Beyond the noise", "Covered", "Stated / real"]
_KINDS = ("One currency", "Several currencies", "Smiles")
_WORK = 2**17
"""Paths times the trades' cost, in Europeans."""


def paths_for(book: Book) -> int:
    flows = (
        (x.maturity - x.start) / x.period / 6 if x.factor == "rates" else 1 for x in book.trades
    )
    daily = book.terms is not None and (
        book.terms.minimum_transfer or book.terms.call_frequency > 1
    )
    cost = sum(max(each, 1) for each in flows) * (max(book.life / 250, 1) if daily else 1)
    return 2 ** int(np.clip(np.log2(_WORK / cost), 12, 16))


def order_for(book: Book) -> int:
    """Second-order greeks are checked where they take seconds, not minutes."""
    on_paths = any(each.dates or each.barrier or each.kind == "american" for each in book.trades)
    return 1 if len(book.factors) > 2 or (on_paths and (book.terms or book.trades[1:])) else 2


def row(name: str, figures: list[Figure]) -> list[str]:
    error, stated, noise = np.abs([each[1:] for each in figures]).T
    clear = (stated > noise) & (error > 0)
    ratio = f"{np.median(stated[clear] / error[clear]):.1f}" if clear.any() else ""
    worst = (f"{x:.2%}" for x in (error.max(), np.maximum(error - noise, 0).max()))
    return [name, str(len(figures)), *worst, f"{np.mean([x.covered for x in figures]):.1%}", ratio]


def in_currencies(seeds: Iterable[int], paths: int, order: int) -> str:
    """The table of books in several currencies."""
    figures = defaultdict(list)
    for seed in seeds:
        for figure in compared(random_currency_book(seed), paths, order)[0]:
            figures[figure.name].append(figure)
    return _output.table(["Several currencies", *_HEADER], [row(*x) for x in figures.items()])


def under_smiles(seeds: Iterable[int], paths: int, order: int) -> str:
    """The table of books on a spot with a smile. The simulation cannot hold a surface's quotes."""
    figures = defaultdict(list)
    for seed in seeds:
        for figure in compared(random_smile_book(seed), paths, order * (seed % 3 < 2))[0]:
            figures[figure.name].append(figure)
    return _output.table(["Smiles", *_HEADER], [row(*x) for x in figures.items()])


def given_default(seeds: Iterable[int], paths: int) -> str:
    """The table of books with wrong-way risk, of each of the three kinds."""
    figures, kinds = defaultdict(list), (random_book, random_currency_book, random_smile_book)
    for seed, (name, kind) in itertools.product(seeds, zip(_KINDS, kinds, strict=True)):
        if name == "Smiles" and seed % 4:
            continue
        book = kind(seed)
        minimum = book.terms is not None and book.terms.minimum_transfer > 0
        found = compared_given_default(book, seed, paths // (8 if name == "Smiles" else 1))
        figures["A minimum transfer" if minimum else name] += found
    return _output.table(["EE given default", *_HEADER], [row(*x) for x in figures.items()])


def run(folder: Path, quick: bool) -> str:
    plain, sticky, changes = defaultdict(list), defaultdict(list), []
    for seed in SEEDS[:3] if quick else SEEDS:
        book = random_book(seed)
        figures, _ = compared(book, *((2**11, 0) if quick else (paths_for(book), order_for(book))))
        minimum = book.terms is not None and book.terms.minimum_transfer > 0
        for figure in figures:
            (sticky if minimum else plain)[figure.name].append(figure)
        if quick or order_for(book) == 2:
            changes.append(in_company(book, 2 if quick else 33))
    tables = (
        _output.table([title, *_HEADER], [row(*each) for each in group.items()])
        for title, group in (("No minimum transfer", plain), ("A minimum transfer", sticky))
    )
    company = f"Other netting sets in the run changed a total by {max(changes):.0e} at most."
    currencies = in_currencies(range(1), 2**10, 0) if quick else in_currencies(range(16), 2**12, 1)
    smiles = under_smiles([1], 2**10, 0) if quick else under_smiles(range(12), 2**14, 1)
    wrong_way = given_default([1], 2**10) if quick else given_default(range(24), 2**18)
    return _output.write(folder / "validation.md", *tables, company, currencies, smiles, wrong_way)


if __name__ == "__main__":
    _output.main(run, __doc__)
