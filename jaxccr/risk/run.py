"""Everything that a run needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxccr import _limits
from jaxccr._checks import increasing_times, number, numbers
from jaxccr._errors import InputError, suggest
from jaxccr._tenors import SAME_DATE
from jaxccr.engine.methods import Auto, Method, as_method
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.position import factor_names
from jaxccr.market.correlation import matrix_of
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import Knots
from jaxccr.market.market import Market
from jaxccr.products.base import Product
from jaxccr.risk.totals import Parties

_MOST_TRADE_DATES = 24
_MOST_PAYMENT_DATES = 120


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A market, named netting sets and settings: what a run file holds, and `evaluate` takes.

    `times` default to buckets that are dense early and reach the last maturity. `pfe` lists
    quantile levels, and `alpha` scales Effective EPE to EAD. The `bank`'s own credit gives DVA, and
    `funding_spread` the funding cost and benefit.
    """

    market: Market
    netting_sets: Mapping[str, NettingSet]
    times: Any = None
    counterparties: Mapping[str, Counterparty] = field(default_factory=dict)
    pfe: Sequence[float] = (0.95,)
    method: Method = field(default_factory=Auto)
    alpha: float = 1.4
    bank: Counterparty | None = None
    funding_spread: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.netting_sets, Mapping) or not self.netting_sets:
            raise InputError("netting_sets must map one or more names to NettingSet objects.")
        for name, netting_set in self.netting_sets.items():
            try:
                self._check(netting_set)
            except InputError as error:
                raise InputError(f"Netting set {name!r}: {error}") from None
        times = default_times(self.netting_sets) if self.times is None else self.times
        self._check_credit()
        vars(self).update(
            times=increasing_times(times, "times"),
            pfe=pfe_levels(self.pfe),
            method=as_method(self.method),
            alpha=float(number(self.alpha, "alpha", above=0)),
        )
        self._check_sizes()

    def _check_sizes(self) -> None:
        # Each trade has a contribution at each bucket, and so has each pair of factors a slope.
        sets = self.netting_sets.values()
        pairs = max(len(factor_names(self.market, each)) for each in sets) ** 2
        entries = len(self.times) * (sum(map(len, sets)) + pairs)
        what = "results by bucket, for the trades and the pairs of factors"
        _limits.within(entries, _limits.NUMBERS, what, "Give fewer times, or split the run.")

    def _check(self, netting_set: NettingSet) -> None:
        factors = factor_names(self.market, netting_set)
        if netting_set.netted:
            matrix_of(self.market.correlation, factors, len(factors))
        name = netting_set.counterparty
        if name is not None and name not in self.counterparties:
            raise InputError(
                f"counterparty {name!r} is unknown. {suggest(name, self.counterparties)}"
            )

    def _check_credit(self) -> None:
        names = {f"Counterparty {name!r}": each for name, each in self.counterparties.items()}
        for place, each in (names | ({} if self.bank is None else {"bank": self.bank})).items():
            try:
                Parties(each, funding_spread=self.funding_spread).check(Knots.of(self.market.rate))
            except InputError as error:
                raise InputError(f"{place}: {error}") from None

    def __repr__(self) -> str:
        trades = sum(map(len, self.netting_sets.values()))
        return (
            f"Run({len(self.netting_sets)} netting sets, {trades} trades, "
            f"{len(self.times)} buckets, method={self.method.name!r})"
        )


def pfe_levels(levels: Any) -> tuple[float, ...]:
    listed = numbers(levels, "pfe", above=0, below=1).reshape(-1).tolist()
    _limits.within(len(listed), _limits.PFE_LEVELS, "levels of pfe", "Give fewer.")
    return tuple(dict.fromkeys(listed))


def default_times(netting_sets: Mapping[str, NettingSet]) -> np.ndarray:
    """Weeks, months to 1y, quarters to 5y, half years to 10y, years; and maturities, if few.

    Swaps add their payment dates and the day after each.
    """
    products = [product for each in netting_sets.values() for product in each.products]
    maturities = np.unique(np.concatenate([product.maturities() for product in products]))
    last = maturities[-1]
    if last <= SAME_DATE:
        raise InputError("Every trade matures today, so no bucket follows. Give times.")
    times = np.concatenate(
        [
            np.array([1, 2]) / 52,
            np.arange(1, 13) / 12,
            np.arange(5, 21) / 4,
            np.arange(11, 21) / 2,
            np.arange(11, min(last, 200)),
            last * np.arange(1, 4) / 4 if last < 0.25 else [],
            maturities if maturities.size <= _MOST_TRADE_DATES else [last],
            _teeth(products),
        ]
    )
    times = np.sort(times[times <= last])
    return times[np.diff(times, prepend=0.0) > SAME_DATE]


def _teeth(products: Sequence[Product]) -> np.ndarray:
    """Each side of the payments, from the largest trade down while they are few."""
    trades = [
        (-abs(size), len(dates), dates)
        for product in products
        for size, dates in zip(vars(product)["quantity"], product.payments(), strict=False)
    ]
    chosen = np.zeros(0)
    for *_, dates in sorted(trades, key=lambda trade: trade[:2]):
        if (more := np.union1d(chosen, dates)).size <= _MOST_PAYMENT_DATES:
            chosen = more
    return np.append(chosen, chosen + 1 / 365)
