"""A whole run: every netting set's measures and greeks."""

from collections.abc import Callable, Sequence

import jax

from jaxccr._core.errors import FIRST_ORDER_ONLY, InputError, located, suggest
from jaxccr.engine.methods.monte_carlo import MonteCarlo
from jaxccr.risk import rollup
from jaxccr.risk.analysis import Analysis
from jaxccr.risk.dispatch import Report, shared
from jaxccr.risk.exposure import warn
from jaxccr.risk.inputs import inputs_of
from jaxccr.risk.results import FORMAT, Results, provenance
from jaxccr.risk.run import Run
from jaxccr.risk.totals import Parties

ORDERS = {"none": 0, "first": 1, "second": 2}


def evaluate(
    run: Run,
    greeks: str = "first",
    *,
    devices: Sequence[jax.Device] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Compute every netting set of a run.

    Args:
        run, greeks: What to compute, and `none`, `first` or `second`.
        devices: Those that share the netting sets, by default all of `jax.devices()`. After
            `jax.distributed.initialize`, every process makes the same call.
        progress: Called with the number of netting sets done, and their total.

    Returns:
        `Results` with the keys and units of the command's JSON, in every process.

    >>> print(f"{ccr.evaluate(run)['total']['cva']:.4f}")
    0.1348
    """
    if greeks not in ORDERS:
        raise InputError(f"greeks is {greeks!r}. {suggest(greeks, ORDERS)}")
    devices = jax.devices() if devices is None else list(devices)
    if not devices:
        raise InputError("devices is empty. Give some of jax.devices(), or leave it out.")
    reports = {}
    work = lambda name: _report(run, name, ORDERS[greeks])
    for name, report in shared(work, list(run.netting_sets), devices):
        reports[name] = report
        if progress:
            progress(len(reports), len(run.netting_sets))
    reports = {name: reports[name] for name in run.netting_sets}
    said = [f"Netting set {name!r}: {x}" for name in reports for x in reports[name].pop("cautions")]
    warn(said)
    return Results(
        {
            "format": FORMAT,
            "method": run.method.settings(),
            "total": rollup.total(reports.values()),
            "counterparties": rollup.by_counterparty(reports),
            "netting_sets": reports,
            "inputs": inputs_of(run),
            "warnings": said,
            **provenance(devices),
        }
    )


def _report(run: Run, name: str, order: int) -> Report:
    held = run.netting_sets[name]
    parties = Parties.of(run.counterparties.get(held.counterparty), run.bank, run.funding_spread)  # type: ignore[arg-type]
    with located(f"Netting set {name!r}"):
        settings = run.times, run.method, parties, run.pfe, order, len(run.netting_sets)
        analysis = Analysis.of(run.market, held, *settings)
        found, summary = analysis.found, analysis.summary
    report = {
        "counterparty": held.counterparty,
        "trades": len(held),
        "mtm": found.today[0],
        "current_exposure": found.today[1],
        "times": run.times,
        "ee": found.expected.ee.value,
        "ene": found.expected.ene.value,
        "eee": summary["eee"],
        "pfe": {str(level): found.pfe[:, at] for at, level in enumerate(analysis.levels)},
        "epe": summary["totals"]["epe"],
        "eepe": summary["totals"]["eepe"],
        "ead": run.alpha * summary["totals"]["eepe"],
        "effective_maturity": summary["effective_maturity"],
        **dict.fromkeys(rollup.ADJUSTMENTS),
        **summary["totals"],
        "error": summary["error"],
        "scenarios": max(x.scenarios or 0 for x in analysis.calculation.integrators) or None,
        "cautions": [*analysis.cautions],
    }
    if analysis.order < order:
        report["cautions"].append(f"{FIRST_ORDER_ONLY} Totals leave the second order out too.")
    if isinstance(run.method, MonteCarlo):
        report["standard_error"] = summary["standard_error"]
    if analysis.order:
        report["greeks"] = analysis.greeks()
        report["contributions"] = analysis.contributions()
    return report
