"""Everything that a run needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxccr._core import limits
from jaxccr._core.checks import increasing_times, number, numbers
from jaxccr._core.errors import InputError, located, suggest
from jaxccr.engine.methods import Auto, Method, as_method
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.position import factor_names
from jaxccr.market.correlation import matrix_of
from jaxccr.market.credit import Counterparty
from jaxccr.market.curves import Knots
from jaxccr.market.market import Market
from jaxccr.risk.buckets import default_times
from jaxccr.risk.totals import Parties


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
            with located(f"Netting set {name!r}"):
                self._check(netting_set)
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
        limits.within(entries, limits.NUMBERS, what, "Give fewer times, or split the run.")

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
            with located(place):
                Parties(each, funding_spread=self.funding_spread).check(Knots.of(self.market.rate))

    def __repr__(self) -> str:
        trades = sum(map(len, self.netting_sets.values()))
        return (
            f"Run({len(self.netting_sets)} netting sets, {trades} trades, "
            f"{len(self.times)} buckets, method={self.method.name!r})"
        )


def pfe_levels(levels: Any) -> tuple[float, ...]:
    listed = numbers(levels, "pfe", above=0, below=1).reshape(-1).tolist()
    limits.within(len(listed), limits.PFE_LEVELS, "levels of pfe", "Give fewer.")
    return tuple(dict.fromkeys(listed))
