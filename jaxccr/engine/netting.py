"""Trades that are closed out together."""

from collections import Counter
from collections.abc import Sequence

from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Checked, static
from jaxccr.engine.collateral import Collateral
from jaxccr.products.base import Product


class NettingSet(Checked):
    """Trades whose values offset at default: one product such as `European`, or a list of them.

    `counterparty` names an entry of `Run.counterparties`. If not `netted`, each trade stands alone
    and their exposures add up.

    >>> trades = [ccr.European("forward", [95, 105], "1y"), ccr.American("put", 100, "6m")]
    >>> len(ccr.NettingSet(trades, collateral=ccr.Collateral(threshold=5, mpor="14d")))
    3
    """

    trades: Product | Sequence[Product]
    counterparty: str | None = static(default=None)
    collateral: Collateral | None = None
    netted: bool = static(default=True)

    def __post_init__(self) -> None:
        trades = self.trades if isinstance(self.trades, list | tuple) else [self.trades]
        if not trades or not all(isinstance(product, Product) for product in trades):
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
    def products(self) -> Sequence[Product]:
        return self.trades  # type: ignore[return-value]

    def ids(self) -> list[str]:
        """Each trade's id. Those without are numbered from 1."""
        given = [name for each in self.products for name in vars(each)["id"] or (None,) * len(each)]
        return [f"trade {row}" if name is None else name for row, name in enumerate(given, 1)]

    def __len__(self) -> int:
        return sum(map(len, self.products))
