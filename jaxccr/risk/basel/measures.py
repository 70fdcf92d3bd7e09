"""What capital needs from the engine, for each netting set."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxccr._core.errors import located
from jaxccr.engine.times import last_maturity
from jaxccr.products.netting import NettingSet
from jaxccr.risk.basel.sa_ccr import MarginPeriod
from jaxccr.risk.dispatch import shared
from jaxccr.risk.exposure import setting_of, summed_profile
from jaxccr.risk.run import Run
from jaxccr.risk.wrong_way import cva_analysis, cva_greeks


class InternalModel(NamedTuple):
    """Its `ead` and `maturity`. Today's `values` are the set's, or each trade's if none nets."""

    ead: float
    maturity: float
    error: float
    values: list[float]
    said: list[str]


class CvaAndGreeks(NamedTuple):
    """Of one netting set, with any warnings that have yet to be `said`."""

    cva: float
    greeks: dict[str, Any]
    said: list[str]


def internal_model(run: Run, name: str) -> InternalModel:
    """The EAD is that of `evaluate`. Its maturity is not capped at five years (MAR50.15)."""
    found = _pooled(run, held := run.netting_sets[name])
    if held.netted:
        return found
    trades = (NettingSet(x.trade(row)) for x in held.products for row in range(len(x)))
    alone = [_pooled(run, each) for each in trades]
    eads = [each.ead for each in alone]
    maturity = np.average([each.maturity for each in alone], weights=eads if any(eads) else None)
    return found._replace(maturity=float(maturity), values=[each.values[0] for each in alone])


def _pooled(run: Run, held: NettingSet) -> InternalModel:
    market, _, said = setting = setting_of(run.market, held, run.given_times, run.method)
    profile, more = summed_profile(market, held, setting.life or run.times, run.method)
    before, after = map(float, profile._round_one_year())
    maturity = 1 + after / before if before > 0 else max(last_maturity(held.products), 1.0)
    ead, error = (run.alpha * float(each) for each in (profile.eepe, profile.eepe_error))
    said = [*said, *more, *_short_period(held)]
    return InternalModel(ead, maturity, error, [float(profile.mtm)], said)


def regulatory_cva(run: Run, name: str) -> CvaAndGreeks:
    """With its first-order greeks. It leaves out our own default, and has any wrong-way risk."""
    held = run.netting_sets[name]
    market, life, said = setting_of(run.market, held, run.given_times, run.method)
    party = run.counterparties[str(held.counterparty)]
    analysis = cva_analysis(market, held, life or run.times, run.method, party, 1)
    cva = float(analysis.summary["totals"]["cva"])
    return CvaAndGreeks(cva, cva_greeks(analysis), [*said, *analysis.cautions()])


def for_each(
    measure: Callable[[Run, str], Any],
    run: Run,
    names: Iterable[str],
    progress: Callable[[], None] | None = None,
) -> dict[str, Any]:
    """Netting sets are shared among this host's devices."""

    def work(name: str) -> Any:
        with located(f"Netting set {name!r}"):
            return measure(run, name)

    found, sizes = {}, {name: len(run.netting_sets[name]) for name in names}
    for name, each in shared(work, sizes, jax.local_devices()):
        found[name] = each
        if progress:
            progress()
    return {name: found[name] for name in sizes}


def _short_period(held: NettingSet) -> Iterator[str]:
    """The model adds the wait for a call itself, so its own period has the floor of daily calls."""
    if (period := MarginPeriod.of(held)) is not None and period.own < period.floor:
        yield (
            f"Its margin period of risk is {period.own} business days, below Basel's floor of "
            f"{period.floor}. SA-CCR uses the floor, but the internal model and SA-CVA do not. "
            f'Give mpor = "{period.floor * 7 // 5}d".'
        )
