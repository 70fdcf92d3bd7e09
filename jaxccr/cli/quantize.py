"""`jaxccr quantize`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxccr._core.errors import InputError, located
from jaxccr._core.files import check_writable
from jaxccr.cli.messages import progress_bar, say
from jaxccr.cli.options import Json
from jaxccr.cli.output import show
from jaxccr.cli.runtime import configure_jax


def quantize(
    size: Annotated[int, typer.Option(metavar="N", min=1, help="The number of points.")],
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="Where to save the quantizer.")],
    dim: Annotated[int, typer.Option(metavar="D", min=1, help="The dimension.")] = 1,
    algorithm: Annotated[
        str | None, typer.Option(metavar="NAME", help="gradient (the default), lloyd or clvq.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(metavar="K", min=1, help="Updates. More train for longer.")
    ] = None,
    restarts: Annotated[
        int | None, typer.Option(metavar="R", min=1, help="Train R times, and keep the best.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", min=0, help="The random seed.")] = 0,
    as_json: Json = False,
    record: Annotated[
        bool, typer.Option("--record", help="Anneal ten times as long, for the lowest distortion.")
    ] = False,
) -> None:
    """Train a quantizer of the standard normal law, and save it."""
    with located("--out"):
        if out.suffix.lower() != ".npz":
            raise InputError(f"{out} does not end in .npz. Give a name such as grid.npz.")
        check_writable(out.parent, out.name)
    configure_jax(stages=False)

    from jaxccr.quantizers import Gaussian, save, train, zador_distortion
    from jaxccr.quantizers.storage import FORMAT, check_storable, describe

    check_storable(size, dim)
    options = {"algorithm": algorithm, "steps": steps, "restarts": restarts, "seed": seed}
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    with progress_bar() as progress:
        training = train(Gaussian(dim), size, progress=progress, record=record, **given)
    save(out, training)
    if not training.converged:
        say("Warning: the points have not settled on the means of their cells. Raise --steps.")
    say(f"Wrote {out}")
    found = {"format": FORMAT, "size": size, "dim": dim, **describe(training)}
    found["zador_ratio"] = found["distortion"] / float(zador_distortion(size, dim))
    show(found, as_json, _print_summary)


def _print_summary(found: dict[str, Any], console: Any) -> None:
    from jaxccr.report.tables import print_table

    columns = {
        "Points": [f"{found['size']:,}"],
        "Dimension": [str(found["dim"])],
        "Distortion": [f"{found['distortion']:.6g}"],
        "Standard error": [f"{found['standard_error']:.2g}"],
        "Ratio to Zador's rate": [f"{found['zador_ratio']:.3f}"],
    }
    print_table(console, "Quantizer of N(0, I)", columns, names=0)
