"""A record of a run's inputs, to keep with its results."""

import copy
import datetime
from dataclasses import fields
from typing import Any

import numpy as np

from jaxccr._core.pytree import Checked
from jaxccr._core.tenors import label
from jaxccr.market.correlation import Correlation
from jaxccr.market.curves import Curve, as_quotes
from jaxccr.market.indices import Fixings
from jaxccr.market.smiles import AbstractSmileQuotes
from jaxccr.market.spots import smile_of
from jaxccr.products.netting import factor_names
from jaxccr.risk.run import LeftOut, Run
from jaxccr.risk.smiles import surfaces_of


def inputs_of(run: Run) -> dict[str, Any]:
    """All but the trades, as plain values. A correlation matrix is only summed up."""
    spread = run.funding_spread
    return {
        "market": _recorded(run.market),
        "counterparties": _recorded(dict(run.counterparties)),
        "bank": _recorded(run.bank),
        "funding_spread": _recorded(
            None if spread is None else as_quotes(spread, "funding_spread")
        ),
        "netting_sets": {
            name: {"netted": bool(each.netted), "collateral": _recorded(each.collateral)}
            for name, each in run.netting_sets.items()
        },
        "alpha": run.alpha,
        "integrated": run.given_times is None,
    }


def fits_of(run: Run) -> dict[str, Any]:
    """Under `surfaces`, how the local vols fit, if the trades need any."""
    if not any(map(smile_of, run.market._spots().values())):
        return {}
    names = {name for each in run.netting_sets.values() for name in factor_names(run.market, each)}
    found = surfaces_of(run.market, sorted(names))
    return {"surfaces": copy.deepcopy(found)} if found else {}


def left_out_of(run: Run) -> list[dict[str, str]]:
    return [LeftOut(*each)._asdict() for each in run.left_out]


def _recorded(given: Any) -> Any:
    if given is None or isinstance(given, str | int):
        return given
    if isinstance(given, Fixings | datetime.date):
        return str(given)
    if isinstance(given, Curve):
        return dict(zip(map(label, given.times), np.asarray(given.values).tolist(), strict=True))
    if isinstance(given, Correlation):
        return _summary(np.asarray(given.matrix))
    if isinstance(given, AbstractSmileQuotes):
        return dict(zip(given._labels(), given._values().tolist(), strict=True))
    if isinstance(given, Checked):
        given = {field.name: getattr(given, field.name) for field in fields(given)}
        if isinstance(smile := given.get("vol"), AbstractSmileQuotes):
            given |= {"vol": None, "smile": {"model": type(smile).__name__, "values": smile}}
    if isinstance(given, dict):
        return {str(key): _recorded(value) for key, value in given.items()}
    return float(given)


def _summary(matrix: np.ndarray) -> dict[str, Any] | None:
    pairs = matrix[np.tri(len(matrix), k=-1, dtype=bool)]
    if not pairs.size:
        return None
    lowest, mean, highest = map(float, (pairs.min(), pairs.mean(), pairs.max()))
    return {"factors": len(matrix), "lowest": lowest, "mean": mean, "highest": highest}
