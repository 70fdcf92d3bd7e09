"""Everything that a run needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxccr._core import limits
from jaxccr._core.checks import Numbers, Times, increasing_times, number, numbers
from jaxccr._core.errors import InputError, located, suggest
from jaxccr._core.pytree import brief
from jaxccr._core.reuse import reusing
from jaxccr.engine.methods.auto import Auto
from jaxccr.engine.methods.base import AbstractMethod
from jaxccr.engine.methods.choice import as_method
from jaxccr.engine.times import default_times
from jaxccr.market.correlation import matrix_of
from jaxccr.market.credit import Counterparty, as_counterparty
from jaxccr.market.curves import Knots, Quotes
from jaxccr.market.market import Market
from jaxccr.market.wrong_way import check_wrong_way
from jaxccr.products.base import AbstractProduct
from jaxccr.products.credit_hedges import CreditHedge
from jaxccr.products.netting import NettingSet, factor_names, needs_of
from jaxccr.risk.totals import Parties


class LeftOut(NamedTuple):
    """A trade that was read but cannot be priced."""

    id: str
    type: str
    reason: str


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A market, named netting sets and settings: what a run file holds, and `evaluate` takes.

    Args:
        market, netting_sets, counterparties: Today's quotes, and the other two by name.
        times: Years or tenors. EPE, EAD and CVA are sums over them. Left out, those are integrals
            over each netting set's own life, and profiles get buckets that are dense early.
        pfe, method, alpha: The levels of PFE, as for `exposure`, and EAD over Effective EPE.
        bank, funding_spread: Our own credit, for DVA, and the spread for `fca` and `fba`.
        left_out: The id, type and reason of each unsupported trade, which the results then name.
        credit_hedges, market_hedges: Each `CreditHedge`, and products that are held against CVA.
            They lower `capital`, and nothing else.

    >>> ccr.Run(market, {"NS": call}, ["6m", "1y"])
    Run(1 netting sets, 1 trades, 2 buckets, method='auto')
    """

    market: Market
    netting_sets: Mapping[str, NettingSet]
    times: Times = None
    counterparties: Mapping[str, Counterparty] = field(default_factory=dict)
    pfe: Sequence[float] = (0.95,)
    method: AbstractMethod = field(default_factory=Auto)
    alpha: float = 1.4
    bank: Counterparty | None = None
    funding_spread: Quotes | None = None
    left_out: Sequence[LeftOut] = field(default=(), kw_only=True)
    credit_hedges: Sequence[CreditHedge] = field(default=(), kw_only=True)
    market_hedges: Sequence[AbstractProduct] = field(default=(), kw_only=True)
    # `dataclasses.replace` passes on the chosen times, which this tells apart from given ones.
    _chosen: Times = field(default=None, kw_only=True)

    @reusing()
    def __post_init__(self) -> None:
        if not isinstance(self.netting_sets, Mapping) or not self.netting_sets:
            raise InputError("netting_sets must map one or more names to NettingSet objects.")
        for name, netting_set in self.netting_sets.items():
            with located(f"Netting set {name!r}"):
                self._check(netting_set)
        chosen = self.times is None or self.times is self._chosen
        times = default_times(self.netting_sets.values()) if chosen else self.times
        times = increasing_times(times, "times")
        self._check_credit()
        self._check_hedges()
        vars(self).update(
            times=times,
            _chosen=times if chosen else None,
            pfe=pfe_levels(self.pfe),
            method=as_method(self.method),
            alpha=float(number(self.alpha, "alpha", above=0)),
        )
        self._check_sizes()

    @property
    def given_times(self) -> Times:
        """The `times`, or None if they were left out. Pass it on to `exposure` or `greeks`."""
        return self.times if self._chosen is None else None

    def _check_sizes(self) -> None:
        # Each trade has a contribution at each bucket, and so has each pair of factors a slope.
        sets = self.netting_sets.values()
        pairs = max(len(factor_names(self.market, each)) for each in sets) ** 2
        entries = len(self.times) * (sum(map(len, sets)) + pairs)
        what = "results by bucket, for the trades and the pairs of factors"
        limits.within(entries, limits.NUMBERS, what, "Give fewer times, or split the run.")

    def _check(self, netting_set: NettingSet) -> None:
        needs = needs_of(self.market, netting_set)
        if netting_set.netted:
            matrix_of(self.market.correlation, needs.factors(self.market), needs.optional())
        name = netting_set.counterparty
        if name is not None and name not in self.counterparties:
            raise InputError(
                f"counterparty {name!r} is unknown. {suggest(name, self.counterparties)}"
            )

    def _check_credit(self) -> None:
        names = {f"Counterparty {name!r}": each for name, each in self.counterparties.items()}
        for place, each in (names | ({} if self.bank is None else {"bank": self.bank})).items():
            with located(place):
                Parties.of(each, None, self.funding_spread).credits(Knots.of(self.market.rate))
                check_wrong_way(self.market, as_counterparty(each, place))

    def _check_hedges(self) -> None:
        for key, kind in (("credit_hedges", CreditHedge), ("market_hedges", AbstractProduct)):
            given = vars(self)[key]
            listed = tuple(given) if isinstance(given, list | tuple) else (given,)
            if not all(isinstance(each, kind) for each in listed):
                wanted = "CreditHedge objects" if kind is CreditHedge else "products"
                raise InputError(f"{key} is {brief(given)}. Give a list of {wanted}.")
            vars(self)[key] = listed
        for name in (hedge.counterparty for hedge in self.credit_hedges):
            if name is not None and name not in self.counterparties:
                remedy = suggest(name, self.counterparties)
                raise InputError(f"credit_hedges: counterparty {name!r} is unknown. {remedy}")

    def __repr__(self) -> str:
        trades = sum(map(len, self.netting_sets.values()))
        return (
            f"Run({len(self.netting_sets)} netting sets, {trades} trades, "
            f"{len(self.times)} buckets, method={self.method.name!r})"
        )


def pfe_levels(levels: Numbers) -> tuple[float, ...]:
    listed = numbers(levels, "pfe", above=0, below=1).reshape(-1).tolist()
    limits.within(len(listed), limits.PFE_LEVELS, "levels of pfe", "Give fewer.")
    return tuple(dict.fromkeys(listed))
