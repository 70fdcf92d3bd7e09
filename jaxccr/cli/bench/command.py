"""`jaxccr bench`."""

import enum
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxccr._core.errors import InputError, located, suggest
from jaxccr._core.files import check_writable, write_files
from jaxccr.cli.messages import say
from jaxccr.cli.options import Json, listed
from jaxccr.cli.output import show

WRONG_RESULT = 1


class Precision(enum.StrEnum):
    FLOAT32 = "float32"
    FLOAT64 = "float64"
    BOTH = "both"


def bench(
    quick: Annotated[bool, typer.Option("--quick", help="Smaller cases, fewer repeats.")] = False,
    cases: Annotated[
        str | None,
        typer.Option(
            metavar="NAMES",
            help="Some of kernel, set, greeks, bank, tree, grid, training, ladder, swaps, heston, "
            "recursion. Default: all.",
        ),
    ] = None,
    precision: Annotated[Precision | None, typer.Option(help="Default: both.")] = None,
    repeats: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Warm calls. Default: 5, or 3 with --quick."),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.json", help="Save the JSON.")] = None,
    compare: Annotated[
        tuple[Path, Path] | None,
        typer.Option(metavar="A.json B.json", help="Compare two saved files, and run nothing."),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the comparison.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Measure speed, memory and error on this device, or compare two such measurements."""
    if compare is None:
        if plot is not None:
            raise InputError("--plot draws a comparison. Add --compare A.json B.json.")
        _measure(quick, cases, precision, repeats or (3 if quick else 5), out, as_json)
    elif quick or any(each is not None for each in (cases, precision, repeats, out)):
        raise InputError("--compare runs nothing. Give it no option but --plot and --json.")
    else:
        _compare(compare, plot, as_json)


def _measure(
    quick: bool,
    cases: str | None,
    precision: Precision | None,
    repeats: int,
    out: Path | None,
    as_json: bool,
) -> None:
    _check_target(out, "--out", ".json")

    from jaxccr.cli.bench.cases import CASES
    from jaxccr.cli.bench.measuring import measure_all
    from jaxccr.cli.bench.tables import print_record
    from jaxccr.io.output import to_json

    def known(name: str) -> str:
        if name not in CASES:
            raise InputError(f"{name!r} is no case. {suggest(name, CASES)}")
        return name

    names = list(CASES if cases is None else dict.fromkeys(listed(cases, "--cases", known)))
    precisions = [each for each in ("float32", "float64") if precision in (None, "both", each)]
    record = measure_all(names, precisions, quick, repeats, say)
    content = record.model_dump()
    if out is not None:
        _write(out, to_json(content))
    show(content, as_json, print_record)
    for reason in record.skipped:
        say(f"Skipped {reason}")
    _fail_if_wrong({"": content["cases"]})


def _compare(files: tuple[Path, Path], plot: Path | None, as_json: bool) -> None:
    from jaxccr.cli.bench.comparing import compare, picture
    from jaxccr.cli.bench.tables import print_comparison

    _check_target(plot, "--plot", ".png")
    found = compare(*files)
    if plot is not None:
        _write(plot, picture(found))
    show(found, as_json, print_comparison)
    _fail_if_wrong(
        {f" in {side.upper()}": [pair[side] for pair in found["pairs"]] for side in "ab"}
    )


def _check_target(file: Path | None, option: str, suffix: str) -> None:
    if file is not None:
        with located(option):
            if file.suffix.lower() != suffix:
                raise InputError(f"{file} does not end in {suffix}. Give one like bench{suffix}.")
            check_writable(file.parent, file.name)


def _write(file: Path, content: str | bytes) -> None:
    write_files(file.parent, {file.name: content})
    say(f"Wrote {file}")


def _fail_if_wrong(cases_by_place: Mapping[str, list[dict[str, Any]]]) -> None:
    complaints = [
        f"WRONG{place}: {each['case']}, {each['precision']}. {each['problem'] or ''}"
        for place, cases in cases_by_place.items()
        for each in cases
        if not each["ok"]
    ]
    if complaints:
        say("\n".join(complaints))
        raise typer.Exit(WRONG_RESULT)
