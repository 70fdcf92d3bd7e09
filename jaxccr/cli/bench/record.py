"""The JSON of a benchmark, and reading it back. Needs no JAX."""

import json
from pathlib import Path
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from jaxccr._core.errors import InputError
from jaxccr.io.text import decoded, read_bytes

FORMAT = 1
_REMEDY = "Give a file that jaxccr bench --out wrote, or write it again."

_Seconds = Annotated[float, Field(ge=1e-12, le=1e12)]
_Amount = Annotated[float, Field(ge=0)]


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class Timing(_Strict):
    compile: Annotated[float, Field(ge=0, le=1e12)]
    median: _Seconds
    min: _Seconds
    max: _Seconds

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.min <= self.median <= self.max:
            raise ValueError("the median is not between min and max")
        return self


class Measurement(_Strict):
    """One case in one precision. A case that stopped has a `problem`, and no figures."""

    case: str
    precision: str
    size: dict[str, int]
    repeats: int
    seconds: Timing | None = None
    throughput: _Amount | None = None
    unit: str
    program_bytes: int | None = None
    device_peak_bytes: int | None = None
    error: _Amount | None = None
    tolerance: Annotated[float, Field(gt=0)]
    ok: bool
    problem: str | None = None

    @model_validator(mode="after")
    def _earned(self) -> Self:
        if self.ok and (self.seconds is None or self.error is None or self.error > self.tolerance):
            raise ValueError("ok needs seconds, and an error within the tolerance")
        return self

    @property
    def label(self) -> str:
        return f"{self.case}, {self.precision}"

    @property
    def size_words(self) -> str:
        return ", ".join(f"{count:,} {name}" for name, count in self.size.items())


class Machine(_Strict):
    device: str
    platform: str
    devices: int
    cpu: str
    threads: int

    @property
    def words(self) -> str:
        return f"{self.cpu}, {self.threads} threads" if self.platform == "cpu" else self.device


class Record(_Strict):
    format: int = FORMAT
    quick: bool
    machine: Machine
    versions: dict[str, str]
    cases: list[Measurement]
    skipped: list[str]

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        if len({each.label for each in self.cases}) < len(self.cases):
            raise ValueError("a case is listed twice")
        return self


def read_record(file: Path) -> Record:
    raw = read_bytes(file)
    try:
        content = json.loads(decoded(raw, file))
    except InputError:
        raise InputError(f"{file} is not JSON. {_REMEDY}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is damaged, or is not JSON: {error}. {_REMEDY}") from None
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is int and version > FORMAT:
        raise InputError(f"{file} has format {version}, newer than {FORMAT}. Upgrade jaxccr.")
    if version != FORMAT or "cases" not in content:
        raise InputError(f"{file} does not hold a benchmark. {_REMEDY}")
    try:
        return Record.model_validate(content)
    except ValidationError as error:
        where, what = (error.errors()[0][key] for key in ("loc", "msg"))
        place = ".".join(map(str, where)) or "cases"
        raise InputError(f"{file} is damaged at {place!r}: {what}. {_REMEDY}") from None
