"""`jaxccr hedge`."""

from pathlib import Path
from typing import Annotated

import typer

from jaxccr._core.tenors import years
from jaxccr.cli.options import Json, RunFile, listed
from jaxccr.cli.output import show
from jaxccr.cli.runtime import configure_jax

_NONE = "none"


def hedge(
    run_file: RunFile,
    instruments: Annotated[
        Path | None,
        typer.Option(
            metavar="TRADES.csv", help="Options and swaps to hedge with; a row is one lot."
        ),
    ] = None,
    cds: Annotated[
        str | None,
        typer.Option(
            metavar="1y,5y|none",
            help="CDS tenors. Default: each counterparty's quoted ones, or 5y.",
        ),
    ] = None,
    underlyings: Annotated[
        str | None,
        typer.Option(metavar="A,B|none", help="Underlyings to hedge with. Default: all."),
    ] = None,
    neutralise: Annotated[
        str | None,
        typer.Option(
            metavar="GREEKS",
            help="Among delta, vega, dividend, rho, cs01, gamma, vanna and volga. "
            "Default: delta, vega, cs01, and rho if there are swaps to hedge with.",
        ),
    ] = None,
    as_json: Json = False,
    capital: Annotated[
        bool, typer.Option("--capital", help="Minimise SA-CVA capital, in place of the greeks.")
    ] = False,
) -> None:
    """Find the trades that neutralise the greeks of the total CVA."""
    configure_jax()

    import jaxccr
    from jaxccr.io import cells
    from jaxccr.io.runfile import load_with_instruments
    from jaxccr.report.decisions import print_hedge

    run, trades = (
        load_with_instruments(run_file, instruments)
        if instruments
        else (jaxccr.load_run(run_file), [])
    )
    names = list(run.market._spots())
    if underlyings is not None:
        names = (
            []
            if underlyings == _NONE
            else listed(underlyings, "--underlyings", cells.name_in(run.market._spots()))
        )
    owing = {one.counterparty for one in run.netting_sets.values()}
    swaps = {name: one._tenors for name, one in run.counterparties.items() if name in owing}
    if cds == _NONE:
        swaps = {}
    elif cds is not None:
        tenors = listed(cds, "--cds", lambda text: cells.time(f"{years(text):.17g}", None))
        swaps = dict.fromkeys(swaps, tuple(tenors))
    greeks = None if neutralise is None else listed(neutralise, "--neutralise", cells.keyword)
    found = jaxccr.hedge(
        run, underlyings=names, trades=trades, cds=swaps, neutralise=greeks, capital=capital
    )
    show(found, as_json, print_hedge)
