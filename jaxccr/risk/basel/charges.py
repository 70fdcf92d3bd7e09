"""A run's capital: its netting sets' EADs, and the three charges for CVA."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxccr._core.arrays import on_host
from jaxccr._core.errors import InputError, located
from jaxccr._core.tenors import label
from jaxccr.products.netting import NettingSet
from jaxccr.risk.basel import sa_ccr
from jaxccr.risk.basel.ba_cva import basic_charges
from jaxccr.risk.basel.classes import check_counterparties, code_of
from jaxccr.risk.basel.factors import of_credit_hedge, on_basel_tenors, sensitivities_of
from jaxccr.risk.basel.measures import (
    CvaAndGreeks,
    InternalModel,
    for_each,
    internal_model,
    regulatory_cva,
)
from jaxccr.risk.basel.rate_positions import shifts_of, with_delta
from jaxccr.risk.basel.sa_cva import Aggregation, Sensitivities
from jaxccr.risk.exposure import warn
from jaxccr.risk.inputs import inputs_of, left_out_of
from jaxccr.risk.instruments import trade_instruments
from jaxccr.risk.results import FORMAT, plain, provenance
from jaxccr.risk.run import Run

_EADS = ("sa_ccr", "imm")


class Measured(NamedTuple):
    """By netting set. Only those with a counterparty have a CVA."""

    models: dict[str, InternalModel]
    cvas: dict[str, CvaAndGreeks]

    @classmethod
    def of(
        cls, run: Run, names: Collection[str], progress: Callable[[int, int], None] | None = None
    ) -> Self:
        check_counterparties(run)
        risky = [name for name in names if run.netting_sets[name].counterparty is not None]
        done, total = itertools.count(1), len(names) + len(risky)
        step = (lambda: progress(next(done), total)) if progress else None
        models = for_each(internal_model, run, names, step)
        return cls(models, for_each(regulatory_cva, on_basel_tenors(run), risky, step))

    def cautions(self) -> Iterator[str]:
        for name, model in self.models.items():
            lacking = ["It has no counterparty, so it is in no charge for CVA."]
            said = [*model.said, *(self.cvas[name].said if name in self.cvas else lacking)]
            yield from (f"Netting set {name!r}: {each}" for each in dict.fromkeys(said))


def capital(run: Run, *, progress: Callable[[int, int], None] | None = None) -> dict[str, Any]:
    """Basel's exposure at default of each netting set, and the capital for the run's CVA.

    Args:
        run: Each counterparty needs its `sector` and `grade`. The charges are net of the run's
            `credit_hedges` and `market_hedges`.
        progress: Called with the number of steps done, and their total.

    Returns:
        What `jaxccr capital --json` prints, in the reporting currency. Each of the `netting_sets`
        has `sa_ccr`, `imm` and its `share` of the charges, which are `ba_cva` and `sa_cva`.

    >>> bank = credit.replace(sector="financial", grade="investment")
    >>> found = ccr.capital(ccr.Run(market, sets, counterparties={"BANK": bank}))
    >>> print(f"{found['netting_sets']['NS1']['sa_ccr']['ead']:.2f}")
    48.77
    """
    if not isinstance(run, Run):
        raise InputError(f"run is a {type(run).__name__}. Give a Run, such as load_run gives.")
    measured = Measured.of(run, run.netting_sets, progress)
    warn(said := list(measured.cautions()))
    about = {"inputs": inputs_of(run), "warnings": said, "left_out": left_out_of(run)}
    about |= {"method": run.method.settings(), **provenance(jax.local_devices())}
    return plain({"format": FORMAT, **_charges(run, measured), **about})  # type: ignore[no-any-return]


def added_capital(run: Run, proposed: Mapping[str, NettingSet]) -> dict[str, Any]:
    """The charges, and the EADs of the sets that gain trades, `before` and `after` they do."""
    booked = {
        name: (held := run.netting_sets[name]).replace(
            trades=[*held.products, *(product.replace(id=None) for product in new.products)]
        )
        for name, new in proposed.items()
    }
    later = dataclasses.replace(run, netting_sets={**run.netting_sets, **booked})
    before, changed = Measured.of(run, run.netting_sets), Measured.of(later, booked)
    after = Measured(before.models | changed.models, before.cvas | changed.cvas)
    warn(list(after.cautions()))

    def figures(run: Run, measured: Measured) -> dict[str, Any]:
        found = _charges(run, measured)
        eads = {x: {key: found["netting_sets"][x][key]["ead"] for key in _EADS} for x in booked}
        return {"ba_cva": found["ba_cva"], "sa_cva": found["sa_cva"]["total"], "ead": eads}

    first, second = figures(run, before), figures(later, after)
    added = jax.tree.map(lambda old, new: new - old, first, second)
    return plain({"before": first, "after": second, "incremental": added})  # type: ignore[no-any-return]


def hedge_sensitivities(run: Run) -> list[Sensitivities]:
    """Of the hedges that a run holds, once it is `on_basel_tenors`."""
    with located("market_hedges"):
        traded = list(trade_instruments(run.market, list(run.market_hedges), 1))
    found = [sensitivities_of(run, each.greeks, None) for each in traded]
    return found + [of_credit_hedge(run, each) for each in run.credit_hedges]


def _charges(run: Run, measured: Measured) -> dict[str, Any]:
    market, sets = on_host(run.market), {}
    positions = {
        x: sa_ccr.positions_of(market, on_host(one)) for x, one in run.netting_sets.items()
    }
    shifts = shifts_of(itertools.chain(*positions.values()))
    exposures: dict[str, dict[str, float]] = {key: {} for key in _EADS}
    for name, held in run.netting_sets.items():
        model, own = measured.models[name], [with_delta(x, shifts) for x in positions[name]]
        standard, discounted = sa_ccr.exposure_at_default(on_host(held), own, model.values)
        imm = {"ead": model.ead, "maturity": model.maturity, "error": model.error}
        cva = measured.cvas[name].cva if name in measured.cvas else None
        sets[name] = {"counterparty": held.counterparty, "sa_ccr": standard, "imm": imm, "cva": cva}
        if held.counterparty is not None:
            exposures["sa_ccr"][name], exposures["imm"][name] = (
                discounted,
                model.ead * model.maturity,
            )

    basic = {key: _basic(run, exposures[key]) for key in _EADS}
    standardised, parts = _standardised(on_basel_tenors(run), measured.cvas)

    def share(name: str | None) -> dict[str, Any]:
        own = {x: {y: z[1].get(name, 0.0) for y, z in each.items()} for x, each in basic.items()}
        return {"ba_cva": own, "sa_cva": parts.get(name, 0.0)}

    return {
        "netting_sets": {name: one | {"share": share(name)} for name, one in sets.items()},
        "ba_cva": {x: {y: z[0] for y, z in each.items()} for x, each in basic.items()},
        "sa_cva": standardised,
        "hedges": {"credit": [vars(x) for x in run.credit_hedges], "share": share(None)},
        "rate_shifts": {code_of(market, code): shift for code, shift in shifts.items()},
    }


_Shares = dict[str | None, float]
"""Euler's, by netting set, and under None that of the hedges. They add up to the charge."""


def _basic(run: Run, exposures: dict[str, float]) -> dict[str, tuple[float, _Shares]]:
    """Each version of BA-CVA, from the netting sets' maturity x EAD x discount."""
    party = {name: str(run.netting_sets[name].counterparty) for name in exposures}
    summed: dict[str, float] = defaultdict(float)
    for name, exposure in exposures.items():
        summed[party[name]] += exposure
    found = {}
    for key, (total, slopes) in basic_charges(
        summed, run.counterparties, run.credit_hedges
    ).items():
        shares: _Shares = {name: x * slopes[party[name]] for name, x in exposures.items()}
        hedged = bool(run.credit_hedges) and key == "full"
        found[key] = total, shares | {None: (total - sum(shares.values())) * hedged}
    return found


def _standardised(run: Run, cvas: Mapping[str, CvaAndGreeks]) -> tuple[dict[str, Any], _Shares]:
    by_set = {
        name: sensitivities_of(run, each.greeks, run.netting_sets[name].counterparty)
        for name, each in cvas.items()
    }
    held = hedge_sensitivities(run)
    aggregation = Aggregation([*by_set.values(), *held])
    cva, hedges = aggregation.joined(by_set.values()), aggregation.joined(held)
    total, in_cva, in_hedges = aggregation.slopes(cva, hedges)
    found: dict[str, Any] = {"total": total, "delta": {}, "vega": {}}
    for (greek, risk_class), charge in aggregation.by_class(cva, hedges).items():
        found[greek][risk_class] = float(charge)
    found["sensitivities"] = [
        {key: getattr(factor, key) for key in ("greek", "risk_class", "bucket")}
        | {
            "name": factor.name or None,
            "tenor": label(factor.tenors[at]) if factor.tenors else None,
        }
        | {"risk_weight": factor.weights[at], "cva": cva[place], "hedges": hedges[place]}
        for factor, places in aggregation.places.items()
        for at, place in enumerate(places)
    ]
    share = lambda own: sum(float(x @ in_cva[aggregation.places[at]]) for at, x in own.items())
    shares: _Shares = {name: share(each) for name, each in by_set.items()}
    return found, shares | {None: float(np.dot(hedges, in_hedges))}
