"""A whole run: every netting set's measures and greeks."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxccr._core.errors import FIRST_ORDER_ONLY, AccuracyWarning, InputError, located, suggest
from jaxccr.engine.methods import Method, MonteCarlo
from jaxccr.engine.plans import OnScenarios
from jaxccr.engine.problem import Problem
from jaxccr.risk import rollup
from jaxccr.risk.analysis import Analysis, on_host
from jaxccr.risk.buckets import left_out
from jaxccr.risk.dispatch import sweep_all
from jaxccr.risk.inputs import inputs_of
from jaxccr.risk.results import FORMAT, Results, provenance
from jaxccr.risk.run import Run
from jaxccr.risk.sweep import Sweep, Sweeper, away_from_singular
from jaxccr.risk.totals import Parties

ORDERS = {"none": 0, "first": 1, "second": 2}


def evaluate(
    run: Run,
    greeks: str = "first",
    *,
    devices: Sequence[Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Compute a `Run`. `greeks` is `none`, `first` or `second`.

    Netting sets are shared among `devices`, by default all of `jax.devices()`. After
    `jax.distributed.initialize`, every process makes the same call and gets all the results.
    `progress` is called with the number of netting sets done, and their total.
    """
    if greeks not in ORDERS:
        raise InputError(f"greeks is {greeks!r}. {suggest(greeks, ORDERS)}")
    devices = jax.devices() if devices is None else list(devices)
    if not devices:
        raise InputError("devices is empty. Give some of jax.devices(), or leave it out.")
    reports, cautions = {}, {}
    for name, method, analysis in _analyses(run, ORDERS[greeks], devices):
        with located(f"Netting set {name!r}"):
            reports[name] = _report(run, analysis)
        cautions[name] = list(_cautions(run, method, analysis))
        if analysis.order < ORDERS[greeks]:
            cautions[name].append(f"{FIRST_ORDER_ONLY} Totals leave the second order out too.")
        if progress:
            progress(len(reports), len(run.netting_sets))
    reports = {name: reports[name] for name in run.netting_sets}
    said = [f"Netting set {name!r}: {caution}" for name in reports for caution in cautions[name]]
    for caution in said:
        warnings.warn(caution, AccuracyWarning, stacklevel=2)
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


def _analyses(
    run: Run, order: int, devices: Sequence[Any]
) -> Iterator[tuple[str, Method, Analysis]]:
    """Each netting set's analysis, in rounds: one that misses its tolerance goes into the next."""
    ours = Parties(None, run.bank, run.funding_spread)
    sweeper = Sweeper(np.array(run.pfe), order, ours.own_credit)

    def analysed(name: str, swept: Sweep) -> Analysis:
        netting_set = run.netting_sets[name]
        parties = ours.replace(counterparty=run.counterparties.get(netting_set.counterparty))  # type: ignore[arg-type]
        return Analysis(run.market, netting_set, parties, run.pfe, problems[name], swept)

    rehearse = lambda name, blank: analysed(name, blank).rehearse()
    problems: dict[str, Problem]
    among = len(run.netting_sets)
    methods = dict.fromkeys(run.netting_sets, run.method)
    while methods:
        problems, finer = {}, {}
        for name, method in methods.items():
            with located(f"Netting set {name!r}"):
                netting_set = run.netting_sets[name]
                problems[name] = Problem.of(run.market, netting_set, run.times, method, among)
        inside = {name: away_from_singular(each) for name, each in problems.items() if order}
        singular = {name: each for name, each in inside.items() if each is not None}
        shrunk = dict(sweep_all(sweeper, singular, devices))
        for name, swept in sweep_all(sweeper, problems, devices, rehearse):
            with located(f"Netting set {name!r}"):
                swept = on_host(swept)
            if (better := problems[name].next_method(swept.exposures, methods[name])) is not None:
                finer[name] = better
                continue
            if name in shrunk:
                swept = swept.with_correlation_slopes(shrunk.pop(name))
            yield name, methods[name], analysed(name, swept)
        methods = finer


def _report(run: Run, analysis: Analysis) -> dict[str, Any]:
    swept, summary, plan = analysis.swept, analysis.summary, analysis.problem.plan
    report = {
        "counterparty": analysis.netting_set.counterparty,
        "trades": len(analysis.netting_set),
        "mtm": swept.mtm,
        "current_exposure": swept.current_exposure,
        "times": run.times,
        "ee": swept.exposures.ee.value,
        "ene": swept.exposures.ene.value,
        "eee": summary["eee"],
        "pfe": {str(level): swept.pfe[:, column] for column, level in enumerate(analysis.levels)},
        "epe": summary["totals"]["epe"],
        "eepe": summary["totals"]["eepe"],
        "ead": run.alpha * summary["totals"]["eepe"],
        "effective_maturity": summary["effective_maturity"],
        **dict.fromkeys(rollup.ADJUSTMENTS),
        **summary["totals"],
        "error": summary["error"],
        "scenarios": plan.scores.shape[-1] if isinstance(plan, OnScenarios) else None,
    }
    if isinstance(run.method, MonteCarlo):
        report["standard_error"] = summary["standard_error"]
    if analysis.order:
        report["greeks"] = analysis.greeks()
        report["contributions"] = analysis.contributions()
    return report


def _cautions(run: Run, method: Method, analysis: Analysis) -> Iterator[str]:
    yield from left_out(run.times, analysis.netting_set.products)
    yield from analysis.problem.cautions(analysis.swept.exposures, method)
