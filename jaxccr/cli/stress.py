"""`jaxccr stress`."""

from typing import Annotated, Any

import typer

from jaxccr._core.errors import located
from jaxccr.cli.messages import in_netting_set
from jaxccr.cli.options import Json, RunFile, listed
from jaxccr.cli.output import show
from jaxccr.cli.runtime import configure_jax


def stress(
    run_file: RunFile,
    spot: Annotated[
        str, typer.Option(metavar="SHIFTS", help="Relative: -0.1 is 10% down.")
    ] = "-0.2,-0.1,0,0.1,0.2",
    vol: Annotated[
        str, typer.Option(metavar="SHIFTS", help="Added at every tenor: 0.05 is 5 points up.")
    ] = "0,0.05",
    underlying: Annotated[
        str | None, typer.Option(metavar="NAME", help="The one to move. Default: all together.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Compute value, exposure and CVA over a ladder of spots and vols."""
    configure_jax()

    import jaxccr
    from jaxccr.io import cells
    from jaxccr.report.decisions import print_stress
    from jaxccr.risk.results import FORMAT, plain

    run = jaxccr.load_run(run_file)
    if underlying is not None:
        with located("--underlying"):
            cells.name_in(run.market._spots())(underlying)
    shifts: dict[str, Any] = {
        "underlying": underlying,
        "spot": sorted(set(listed(spot, "--spot", cells.shift))),
        "vol": sorted(set(listed(vol, "--vol", cells.shift))),
    }
    sets = {}
    for name, held in run.netting_sets.items():
        credit = None if held.counterparty is None else run.counterparties[held.counterparty]
        with in_netting_set(name):
            ladders = jaxccr.stress(
                run.market, held, run.given_times, credit, **shifts, method=run.method
            )
        sets[name] = {key: ladders.get(key) for key in ("mtm", "epe", "eepe", "cva")}
    cvas = [one["cva"] for one in sets.values() if one["cva"] is not None]
    found = {"format": FORMAT, **shifts, "cva": sum(cvas) if cvas else None, "netting_sets": sets}
    show(plain(found), as_json, print_stress)
