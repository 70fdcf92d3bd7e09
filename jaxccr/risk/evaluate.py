"""A whole run: every netting set's measures and greeks."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxccr._errors import AccuracyWarning, InputError, suggest
from jaxccr._tenors import SAME_DATE
from jaxccr.engine.methods import MonteCarlo
from jaxccr.engine.problem import Problem
from jaxccr.risk.analysis import Analysis, on_host
from jaxccr.risk.results import FORMAT, Results, provenance
from jaxccr.risk.run import Run
from jaxccr.risk.sweep import sweep
from jaxccr.risk.totals import Parties

ORDERS = {"none": 0, "first": 1, "second": 2}


def evaluate(
    run: Run, greeks: str = "first", progress: Callable[[int, int], None] | None = None
) -> Results:
    """Compute a `Run`. `greeks` is `none`, `first` or `second`.

    `progress` is called with the number of netting sets done, and their total.
    """
    if greeks not in ORDERS:
        raise InputError(f"greeks is {greeks!r}. {suggest(greeks, ORDERS)}")
    reports, cautions = {}, []
    for done, (name, netting_set) in enumerate(run.netting_sets.items(), start=1):
        try:
            problem = Problem.of(run.market, netting_set, run.times, run.method)
            counterparty = run.counterparties.get(netting_set.counterparty)  # type: ignore[arg-type]
            parties = Parties(counterparty, run.bank, run.funding_spread)
            swept = on_host(sweep(problem, np.array(run.pfe), ORDERS[greeks], parties.own_credit))
            analysis = Analysis(run.market, netting_set, parties, run.pfe, problem, swept)
            reports[name] = _report(run, analysis)
        except InputError as error:
            raise InputError(f"Netting set {name!r}: {error}") from None
        cautions += [f"Netting set {name!r}: {caution}" for caution in _cautions(run, analysis)]
        if progress:
            progress(done, len(run.netting_sets))
    for caution in cautions:
        warnings.warn(caution, AccuracyWarning, stacklevel=2)
    return Results(
        {
            "format": FORMAT,
            "method": run.method.settings(),
            "netting_sets": reports,
            "warnings": cautions,
            **provenance(),
        }
    )


def _report(run: Run, analysis: Analysis) -> dict[str, Any]:
    swept, summary = analysis.swept, analysis.summary
    report = {
        "counterparty": analysis.netting_set.counterparty,
        "trades": len(analysis.netting_set),
        "mtm": swept.mtm,
        "current_exposure": swept.current_exposure,
        "times": run.times,
        "ee": swept.exposures.ee.value,
        "ene": swept.exposures.ene.value,
        "eee": summary["eee"],
        "pfe": {str(level): swept.pfe[:, column] for column, level in enumerate(run.pfe)},
        "epe": summary["totals"]["epe"],
        "eepe": summary["totals"]["eepe"],
        "ead": run.alpha * summary["totals"]["eepe"],
        "effective_maturity": summary["effective_maturity"],
        **dict.fromkeys(("cva", "dva", "fca", "fba")),
        **summary["totals"],
        "error": summary["error"],
    }
    if isinstance(run.method, MonteCarlo):
        report["standard_error"] = summary["standard_error"]
    if analysis.order:
        report["greeks"] = analysis.greeks()
        report["contributions"] = analysis.contributions()
    return report


def _cautions(run: Run, analysis: Analysis) -> Iterator[str]:
    swept = analysis.swept
    if run.times[-1] < swept.last_maturity * (1 - 1e-6) - SAME_DATE:
        yield (
            f"the buckets end at {run.times[-1]:g} years and the trades at "
            f"{swept.last_maturity:g}, so the measures leave the rest out. Add later times."
        )
    yield from analysis.problem.cautions(swept.exposures)
