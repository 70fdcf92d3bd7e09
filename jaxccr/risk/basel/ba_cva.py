"""The basic approach to CVA's capital (MAR50.13 to 50.26)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxccr.market.credit import Counterparty
from jaxccr.products.credit_hedges import CreditHedge
from jaxccr.risk.basel import parameters
from jaxccr.risk.basel.classes import credit_weight
from jaxccr.risk.basel.sa_ccr import discounted_years


class Charge(NamedTuple):
    """The capital, and the part of it that each unit of a counterparty's exposure brings."""

    total: float
    slopes: dict[str, float]


def basic_charges(
    exposures: Mapping[str, float],
    counterparties: Mapping[str, Counterparty],
    hedges: Sequence[CreditHedge],
) -> dict[str, Charge]:
    """The `reduced` and the `full` one, from each counterparty's maturity x EAD x discount."""
    names = list(dict.fromkeys([*exposures, *(x.counterparty for x in hedges if x.counterparty)]))
    weights = np.array(
        [credit_weight(counterparties[x].sector, counterparties[x].grade) for x in names]
    )
    weights = weights / parameters.ALPHA
    alone = weights * np.array([exposures.get(name, 0.0) for name in names])
    hedged, index, misaligned = np.zeros(len(names)), 0.0, 0.0
    for hedge in hedges:
        size = _weight(hedge, counterparties) * hedge.bought * discounted_years(hedge.maturity)
        if hedge.relation == "index":
            index += parameters.INDEX_DIVERSIFICATION * size
        else:
            correlation = parameters.HEDGE_CORRELATIONS[hedge.relation]
            hedged[names.index(str(hedge.counterparty))] += correlation * size
            misaligned += (1 - correlation**2) * size**2

    reduced, share = _aggregated(alone, 0.0, 0.0), parameters.UNHEDGED_SHARE
    full = share * reduced + (1 - share) * _aggregated(alone - hedged, index, misaligned)
    return {
        version: Charge(
            float(found[0]), dict(zip(names, (found[1:] * weights).tolist(), strict=True))
        )
        for version, found in (("reduced", reduced), ("full", full))
    }


def _weight(hedge: CreditHedge, counterparties: Mapping[str, Counterparty]) -> float:
    return hedge.risk_weight or credit_weight(*hedge.classes(counterparties))


def _aggregated(net: np.ndarray, index: float, misaligned: float) -> np.ndarray:
    """The capital, and then its derivative in each of the `net` amounts."""
    rho = parameters.SYSTEMATIC
    systematic = rho * net.sum() - index
    root = np.sqrt(systematic**2 + (1 - rho**2) * net @ net + misaligned)
    slopes = (rho * systematic + (1 - rho**2) * net) / (root or 1.0)
    return parameters.DISCOUNT_SCALAR * np.append(root, slopes)
