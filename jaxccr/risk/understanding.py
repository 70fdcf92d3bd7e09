"""A run as it was understood, checked as far as it can be without computing it."""

import datetime
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxccr._core.errors import located
from jaxccr._core.pytree import Checked
from jaxccr.engine.calculation import dimensions
from jaxccr.engine.times import last_maturity
from jaxccr.market.wrong_way import unquoted
from jaxccr.products.netting import NettingSet, factor_names
from jaxccr.products.schedule import Schedule
from jaxccr.risk.coverage import served, unmatched_vols
from jaxccr.risk.exposure import defaulting, warn
from jaxccr.risk.inputs import fits_of, inputs_of, left_out_of
from jaxccr.risk.results import FORMAT, plain
from jaxccr.risk.run import Run


def understand(run: Run) -> dict[str, Any]:
    sets = {}
    for name, held in run.netting_sets.items():
        with located(f"Netting set {name!r}"):
            market, said = served(run.market, held, run.method)
            party = defaulting(run.counterparties.get(str(held.counterparty)))
            portfolio, _ = dimensions(market, held, run.times, run.method, party)
        said += unquoted(market, party, factor_names(market, held)) if party else ()
        warn(
            [
                f"Netting set {name!r}: {x}"
                for x in (*said, *unmatched_vols(market, held, portfolio))
            ]
        )
        sets[name] = {
            "counterparty": held.counterparty,
            "factors": factor_names(market, held),
            "last_maturity": last_maturity(held.products),
            "trades": list(_trades(run, held)),
        }
    return {
        "format": FORMAT,
        "method": plain(run.method.settings()),
        "times": run.times.tolist(),
        "pfe": list(run.pfe),
        "inputs": inputs_of(run),
        "netting_sets": sets,
        "left_out": left_out_of(run),
        **fits_of(run),
    }


def _trades(run: Run, held: NettingSet) -> Iterator[dict[str, Any]]:
    ids = iter(held.ids())
    for product in held.products:
        columns = {
            name: column.tolist() if isinstance(column, np.ndarray) else list(map(_shown, column))
            for name, column in vars(product).items()
            if name != "id" and np.iterable(column)
        } | {"underlying": product.factors(run.market)}
        for row in zip(*columns.values(), strict=True):
            named = {"id": next(ids), "product": type(product).__name__}
            yield named | dict(zip(columns, row, strict=True))


def _shown(term: Any) -> Any:
    if isinstance(term, Schedule):
        return term.count or list(term.times)
    if isinstance(term, Checked):
        return {name: _shown(to) for name, to in vars(term).items() if to is not None}
    if isinstance(term, tuple | np.ndarray):
        return term.tolist() if isinstance(term, np.ndarray) else list(map(_shown, term))
    return term.isoformat() if isinstance(term, datetime.date) else term
