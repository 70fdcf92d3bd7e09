"""Trades that are closed out together, and their collateral agreement."""

from collections import Counter
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import is_traced
from jaxccr._core.checks import Numbers, Times, in_years, number
from jaxccr._core.errors import InputError
from jaxccr._core.math import unreached
from jaxccr._core.pytree import Checked, static
from jaxccr._core.reuse import reused
from jaxccr.market.market import Market
from jaxccr.market.needs import Needs
from jaxccr.products.base import AbstractProduct

DAY = 1 / 365


class Collateral(Checked):
    """Variation margin, called on the netted value V, and a fixed amount on top of it.

    The thresholds require (V - threshold)⁺ - (-V - own_threshold)⁺. A default at t finds the margin
    of the last call at or before t - mpor, at which V counts only what is still to be paid at t.

    Args:
        held: A fixed amount of money, which is negative if we have posted it.
        threshold, own_threshold: The values past which they post, and we do. None is never.
        minimum_transfer: A call moves the margin to what is required only by at least this much.
        mpor: The margin period of risk in calendar time, as years or a tenor. Basel's ten business
            days are "14d".
        balance: The variation margin that we hold today, which later calls replace. By default,
            what the thresholds require today.
        call_frequency: The calendar time between calls, which is rounded to whole days.

    >>> ccr.Collateral(threshold=5, mpor=0.04).mpor
    0.04
    """

    held: Numbers = 0.0
    threshold: Numbers | None = None
    own_threshold: Numbers | None = None
    minimum_transfer: Numbers = 0.0
    mpor: Times = static(default=0.0)
    balance: Numbers | None = None
    call_frequency: Times = static(default="1d")

    def __post_init__(self) -> None:
        for name in ("threshold", "own_threshold"):
            given = vars(self)[name]
            given = jnp.minimum(given, unreached()) if is_traced(given) else given
            never = given is None or (isinstance(given, float) and given == np.inf)
            self._set(**{name: None if never else number(given, name, at_least=0)})
        self._set(
            held=number(self.held, "held"),
            minimum_transfer=number(self.minimum_transfer, "minimum_transfer", at_least=0),
            mpor=float(number(in_years(self.mpor, "mpor"), "mpor in years", at_least=0, below=1)),
            balance=None if self.balance is None else number(self.balance, "balance"),
        )
        period = in_years(self.call_frequency, "call_frequency")
        period = number(period, "call_frequency in years", at_least=DAY / 2, at_most=1)
        self._set(call_frequency=max(round(float(period) / DAY), 1) * DAY)
        if self.balance is not None and not self.is_called:
            raise InputError(
                "A balance is variation margin, which needs a threshold to be called on. Give "
                "threshold or own_threshold, or give a fixed amount as held."
            )

    @property
    def is_called(self) -> bool:
        """Whether either side ever posts variation margin."""
        return not (self.threshold is None and self.own_threshold is None)


class NettingSet(Checked):
    """Trades whose values offset at default.

    Args:
        trades: One product such as `European`, or a list of them.
        counterparty: The name of an entry of `Run.counterparties`.
        collateral: The agreement that margins the netted value.
        netted: If false, each trade stands alone, and their exposures add up.

    >>> trades = [ccr.European("forward", [95, 105], "1y"), ccr.American("put", 100, "6m")]
    >>> len(ccr.NettingSet(trades, collateral=ccr.Collateral(threshold=5, mpor="14d")))
    3
    """

    trades: AbstractProduct | Sequence[AbstractProduct]
    counterparty: str | None = static(default=None)
    collateral: Collateral | None = None
    netted: bool = static(default=True)

    def __post_init__(self) -> None:
        trades = self.trades if isinstance(self.trades, list | tuple) else [self.trades]
        if not trades or not all(isinstance(product, AbstractProduct) for product in trades):
            raise InputError(
                "NettingSet trades must be a product such as European(...), or a list of them."
            )
        if not isinstance(self.collateral, Collateral | None):
            raise InputError(f"collateral is {self.collateral!r}. Give Collateral(...).")
        if self.collateral is not None and not self.netted:
            raise InputError(
                "Collateral is called on a netted value. Remove it, or net the trades."
            )
        self._set(trades=tuple(trades))
        given = Counter(name for product in self.products for name in vars(product)["id"] or ())
        for name in (name for name, uses in given.items() if uses > 1):
            raise InputError(f"Trade id {name!r} is used {given[name]} times. Make ids unique.")

    @property
    def products(self) -> Sequence[AbstractProduct]:
        return self.trades  # type: ignore[return-value]

    def ids(self) -> list[str]:
        """Each trade's id. Those without are numbered from 1."""
        given = [name for each in self.products for name in vars(each)["id"] or (None,) * len(each)]
        return [f"trade {row}" if name is None else name for row, name in enumerate(given, 1)]

    def __len__(self) -> int:
        return sum(map(len, self.products))


def factor_names(market: Market, netting_set: NettingSet) -> list[str]:
    """The factors that the trades depend on, in the order of the engine's arrays."""
    return needs_of(market, netting_set).factors(market)


@reused
def needs_of(market: Market, netting_set: NettingSet) -> Needs:
    if not isinstance(market, Market):
        raise InputError(f"market is a {type(market).__name__}. Give a Market.")
    if not isinstance(netting_set, NettingSet):
        wrap = isinstance(netting_set, AbstractProduct)
        remedy = "Wrap it: NettingSet(trades)" if wrap else "Give one"
        raise InputError(f"netting_set is a {type(netting_set).__name__}, no NettingSet. {remedy}.")
    own = [product.needs(market) for product in netting_set.products]
    paid = (x.premium_currencies(market) for x in netting_set.products if x.premium_currency)
    needs = Needs.joined([*own, Needs(discounted=frozenset().union(*paid))])
    needs.check_smiles(market)
    return needs
