"""Reading a stored results.json."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, ValidationError

from jaxccr._core.errors import InputError
from jaxccr.risk.columns import HEADINGS
from jaxccr.risk.results import FORMAT, Results

_REMEDY = "Give the results.json that jaxccr run --out writes, or write it again."


class _Part(BaseModel):
    """Unknown keys pass, since a later version may add some to the same format."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class _Errors(_Part):
    ee: list[float]
    epe: float
    cva: float | None = None


class _Shares(_Part):
    id: list[str]
    epe: list[float]
    cva: list[float] = []


class _Sums(_Part):
    trades: int
    mtm: float
    current_exposure: float
    ee: list[float]
    ene: list[float]
    epe: float
    eepe: float
    ead: float
    cva: float | None
    dva: float | None
    fca: float | None
    fba: float | None
    error: _Errors
    greeks: dict[str, dict[str, float | list[float] | dict[str, Any]]] = {}


class _NettingSet(_Sums):
    counterparty: str | None
    times: list[float]
    eee: list[float]
    pfe: dict[str, list[float]]
    effective_maturity: float
    contributions: _Shares | None = None


class _LeftOut(_Part):
    id: str
    type: str
    reason: str


class _Stored(_Part):
    method: dict[str, Any]
    total: _Sums
    counterparties: dict[str, _Sums]
    netting_sets: dict[str, _NettingSet]
    warnings: list[str]
    left_out: list[_LeftOut] = []
    precision: str
    device: str
    devices: int
    versions: dict[str, str]


def load_results(path: str | os.PathLike[str]) -> Results:
    """Read stored results.

    Args:
        path: A file from `jaxccr run --out` or `--json`, or the folder of `--out`.

    Returns:
        The `Results`, in the units that `evaluate` gives.

    >>> list(ccr.load_results("results.json")["netting_sets"])
    ['NS1']
    """
    file = Path(path, "results.json") if os.path.isdir(path) else Path(path)
    content = _parsed(file)
    found = content.get("format") if isinstance(content, dict) else None
    if type(found) is int and found > FORMAT:
        raise InputError(
            f"{file} has format {found}, and this jaxccr reads format {FORMAT}. Upgrade jaxccr."
        )
    if found != FORMAT or "total" not in content:
        raise InputError(f"{file} does not hold the results of a run. {_REMEDY}")
    try:
        _Stored.model_validate(content)
        results = Results(_with_arrays(content))
        for table in HEADINGS:
            results.columns(table)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"{file} is damaged at {place!r}: {first['msg']}. {_REMEDY}") from None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{file} is damaged: its parts do not fit together. {_REMEDY}") from None
    return results


def _parsed(file: Path) -> Any:
    try:
        return json.loads(file.read_bytes(), parse_constant=_refuse)
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}. {_REMEDY}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is damaged, or is not JSON: {error}. {_REMEDY}") from None


def _refuse(constant: str) -> None:
    raise ValueError(f"it holds {constant}")


def _with_arrays(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _with_arrays(item) for key, item in content.items()}
    if isinstance(content, list) and content and not isinstance(content[0], str | dict):
        content = np.array(content, float)
    if isinstance(content, np.ndarray | float) and not np.isfinite(content).all():
        _refuse("a number that is not finite")
    return content
