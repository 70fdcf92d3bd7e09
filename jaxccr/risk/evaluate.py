"""A whole run: every netting set's measures and greeks."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxccr._core.errors import InputError, located, suggest
from jaxccr.engine.methods.monte_carlo import MonteCarlo
from jaxccr.engine.times import Buckets
from jaxccr.risk import rollup
from jaxccr.risk.dispatch import Report, shared
from jaxccr.risk.exposure import setting_of, warn
from jaxccr.risk.inputs import fits_of, inputs_of, left_out_of
from jaxccr.risk.results import FORMAT, Results, provenance
from jaxccr.risk.run import Run
from jaxccr.risk.totals import Parties
from jaxccr.risk.wrong_way import Assessment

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
        devices: Those that share the work, by default all of `jax.devices()`. After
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
    results = results_of(run, functools.partial(report_of, run, ORDERS[greeks]), devices, progress)
    warn(results["warnings"])
    return results


def results_of(
    run: Run,
    work: Callable[[str], Report],
    devices: Sequence[jax.Device],
    progress: Callable[[int, int], None] | None,
    at_once: int = 0,
) -> Results:
    """From the `work` that reports on each netting set. The caller must give their warnings."""
    reports, sizes = {}, {name: len(held) for name, held in run.netting_sets.items()}
    for name, report in shared(work, sizes, devices, at_once):
        reports[name] = report
        if progress:
            progress(len(reports), len(run.netting_sets))
    reports = {name: reports[name] for name in run.netting_sets}
    said = [f"Netting set {name!r}: {x}" for name in reports for x in reports[name].pop("cautions")]
    return Results(
        {
            "format": FORMAT,
            "method": run.method.settings(),
            "total": rollup.total(reports.values()),
            "counterparties": rollup.by_counterparty(reports),
            "netting_sets": reports,
            "inputs": inputs_of(run),
            "warnings": said,
            "left_out": left_out_of(run),
            **fits_of(run),
            **provenance(devices),
        }
    )


def report_of(run: Run, order: int, name: str) -> Report:
    """One netting set's results, with greeks up to that `order`."""
    held = run.netting_sets[name]
    parties = Parties.of(run.counterparties.get(held.counterparty), run.bank, run.funding_spread)  # type: ignore[arg-type]
    with located(f"Netting set {name!r}"):
        market, life, said = setting_of(run.market, held, run.given_times, run.method)
        buckets = Buckets.of(run.times, held, own=life is not None)
        settings = buckets.times, life, run.method, parties, run.pfe, order
        analysis = (assessed := Assessment.of(market, held, *settings)).independent
        found, summary, profile = analysis.buckets.found, assessed.summary, analysis.profile()
    by_level = lambda array: {str(level): array[:, at] for at, level in enumerate(analysis.levels)}
    lines = {"ee": profile.ee, "ene": profile.ene, "eee": profile.eee, "pfe": by_level(found.pfe)}
    given = {"ee_given_default": assessed.ee_given_default.value}
    aligned = functools.partial(_at, buckets.shared)
    totals, errors = summary["totals"], {"ee": profile.ee_error, "pfe": by_level(found.pfe_error)}
    integrators = analysis.buckets.calculation.integrators
    report = {
        "counterparty": held.counterparty,
        "trades": len(held),
        "mtm": found.today[0],
        "current_exposure": found.today[1],
        "times": run.times,
        **aligned(lines),
        "life": _at(buckets.own, {"times": buckets.times} | lines | given),
        "epe": totals["epe"],
        "eepe": totals["eepe"],
        "ead": run.alpha * totals["eepe"],
        "effective_maturity": summary["effective_maturity"],
        **dict.fromkeys(rollup.ADJUSTMENTS),
        **totals,
        "error": aligned(errors) | summary["error"] | {"ead": run.alpha * summary["error"]["eepe"]},
        "scenarios": max(each.scenarios or 0 for each in integrators) or None,
        "cautions": [*said, *assessed.cautions()],
    }
    if isinstance(run.method, MonteCarlo):
        report["standard_error"] = {"ee": aligned(profile.ee_standard_error)} | summary[
            "standard_error"
        ]
    if analysis.order:
        greeks, shares = assessed.greeks, assessed.contributions()
        report["greeks"] = greeks | aligned({key: greeks[key] for key in ("ee", "pfe")})
        report["contributions"] = shares | {"ee": aligned(shares["ee"])}
        if assessed.greek_errors:
            report["error"]["cva_greeks"] = assessed.greek_errors
    report["error"]["ee_given_default"] = aligned(assessed.ee_given_default.error())
    return report | aligned(given) | {"cva_independent": analysis.summary["totals"].get("cva")}


def _at(places: np.ndarray, by_bucket: Any) -> Any:
    """Some buckets of each array. Unlike `jax.tree.map`, this keeps the order of keys."""
    if isinstance(by_bucket, dict):
        return {key: _at(places, each) for key, each in by_bucket.items()}
    return by_bucket[..., places]
