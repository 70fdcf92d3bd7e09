"""What all experiments share: their command line, Markdown tables and the look of plots."""

import argparse
import compileall
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
DEFAULT_FOLDER = ROOT / "experiments" / "out"


def main(run: Callable[[Path, bool], str], description: str | None) -> None:
    """Call `run(folder, quick)` in float64 and print the summary that it returns."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small version, for a first look")
    parser.add_argument(
        "--out", type=Path, default=DEFAULT_FOLDER, metavar="DIR", help="default: experiments/out"
    )
    options = parser.parse_args()
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot create {options.out} ({error.strerror}): give --out another folder")
    jax.config.update("jax_enable_x64", True)
    # As pip does on installing. Otherwise each process that is timed may compile the source again.
    compileall.compile_dir(ROOT / "jaxccr", quiet=2)
    print(run(options.out, options.quick))
    print(f"Tables and figures are in {options.out}")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table, with every column but the first aligned right."""
    rule = ["---"] + ["---:"] * (len(header) - 1)
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [header, rule, *rows])


def write(path: Path, *blocks: str) -> str:
    """Write Markdown blocks with a blank line between them, and return the text."""
    text = "\n\n".join(block.rstrip() for block in blocks) + "\n"
    path.write_text(text, encoding="utf-8")
    return text


def panels(
    rows: int, columns: int, size: tuple[float, float] = (4.6, 3.4), **options: Any
) -> tuple[Figure, Any]:
    """A figure and its 2-D array of axes. `size` is one panel's, in inches."""
    figure = Figure(figsize=(columns * size[0], rows * size[1]), dpi=90, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="0.9")
        panel.set_axisbelow(True)
    return figure, axes
