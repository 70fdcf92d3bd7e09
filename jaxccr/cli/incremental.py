"""`jaxccr incremental`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxccr.cli.messages import in_netting_set
from jaxccr.cli.options import Json, RunFile
from jaxccr.cli.output import show
from jaxccr.cli.runtime import configure_jax


def incremental(
    run_file: RunFile,
    new_trades: Annotated[
        Path, typer.Argument(metavar="NEW_TRADES.csv", help="The proposed trades.")
    ],
    as_json: Json = False,
    capital: Annotated[
        bool, typer.Option("--capital", help="Also compute the EAD and the capital that they add.")
    ] = False,
) -> None:
    """Compute how much proposed trades add to CVA."""
    configure_jax()

    from jaxccr import incremental_cva
    from jaxccr.io.runfile import load_proposal
    from jaxccr.report.decisions import print_incremental
    from jaxccr.risk.basel.charges import added_capital
    from jaxccr.risk.exposure import defaulting, setting_of, summed_profile
    from jaxccr.risk.results import FORMAT
    from jaxccr.risk.xva import expected_loss

    run, proposed, times = load_proposal(run_file, new_trades)
    added_charges = {"capital": added_capital(run, proposed)} if capital else {}
    sets: dict[str, Any] = {}
    for name, new in proposed.items():
        held = run.netting_sets[name]
        credit = run.counterparties[str(held.counterparty)]
        with in_netting_set(name):
            given, method = run.given_times, run.method
            added = float(
                incremental_cva(run.market, held, given, credit, new.products, method=method)
            )
            setting = setting_of(run.market, held, given, method)
            dates = setting.summed_dates(held, given)
            profile, _ = summed_profile(setting.market, held, dates, method, defaulting(credit))
            before = float(expected_loss(profile, credit))
        sets[name] = {
            "counterparty": held.counterparty,
            "new_trades": len(new),
            "before": before,
            "after": before + added,
            "incremental": added,
        }
    total = sum(one["incremental"] for one in sets.values())
    found = {"format": FORMAT, "times": times.tolist(), "incremental": total, "netting_sets": sets}
    show(
        found | {"integrated": run.given_times is None} | added_charges, as_json, print_incremental
    )
