"""The quantities of some instruments that leave the least SA-CVA capital."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxccr.risk.basel.charges import hedge_sensitivities
from jaxccr.risk.basel.factors import sensitivities_of
from jaxccr.risk.basel.measures import CvaAndGreeks
from jaxccr.risk.basel.sa_cva import Aggregation
from jaxccr.risk.instruments import Instrument
from jaxccr.risk.run import Run

_BLURS = 1e-2, 1e-4, 1e-6
"""As shares of the charge. It has a corner wherever a class nets to 0. Each search rounds less."""


def least_capital(
    run: Run, cvas: Mapping[str, CvaAndGreeks], instruments: Sequence[Instrument]
) -> tuple[np.ndarray, dict[str, float]]:
    """For a run that is `on_basel_tenors`, with the charge `before` and `after`.

    The hedges that the run already holds stay as they are.
    """
    from scipy import optimize, sparse

    party = lambda name: run.netting_sets[name].counterparty
    by_set = [sensitivities_of(run, each.greeks, party(name)) for name, each in cvas.items()]
    lots = [sensitivities_of(run, each.greeks, each.counterparty) for each in instruments]
    aggregation = Aggregation([*by_set, *lots, *(held := hedge_sensitivities(run))])
    cva, hedged = aggregation.joined(by_set), aggregation.joined(held)
    per_lot = sparse.vstack([sparse.csr_array(aggregation.joined([x])[None]) for x in lots]).tocsr()
    before = aggregation.slopes(cva, hedged)[0]
    # Each unit then has weighted sensitivities as large as the whole charge.
    sizes = np.sqrt(per_lot.power(2) @ aggregation.weights**2)
    units = before / np.where(sizes > 1e-14 * sizes.max(), sizes, np.inf)

    def charge(amounts: np.ndarray, blur: float) -> tuple[float, np.ndarray]:
        total, _, slopes = aggregation.slopes(
            cva, hedged + (amounts * units) @ per_lot, blur * before
        )
        return total / before, units * (per_lot @ slopes) / before

    amounts, options = (
        np.zeros(len(lots)),
        {"maxiter": 1000, "ftol": 1e-14, "gtol": 1e-9, "maxcor": 40},
    )
    for blur in _BLURS if before else ():
        amounts = optimize.minimize(charge, amounts, (blur,), "L-BFGS-B", True, options=options).x
    after = aggregation.slopes(cva, hedged + (amounts * units) @ per_lot)[0]
    if after >= before:  # nothing helps, and rounding the corners has left a trace
        amounts, after = 0 * amounts, before
    return amounts * units, {"before": before, "after": after}
