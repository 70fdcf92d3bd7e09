"""Calls, puts, forwards and cash digitals."""

import numpy as np

from jaxccr._core.arrays import is_traced
from jaxccr._core.checks import Numbers, Times, numbers
from jaxccr._core.pytree import static
from jaxccr.products.base import Labels, SpotProduct, labels

KINDS = ("call", "put", "forward", "digital_call", "digital_put")


class European(SpotProduct):
    """Trades that pay once, on the spot S at maturity. Each argument is one value or an array.

    Args:
        kind: `call` (S - strike)⁺, `put` (strike - S)⁺, `forward` S - strike, or `digital_call`
            and `digital_put`, which pay 1 above or below the strike.
        strike, maturity: In the units of the spot, and in years or as a tenor.
        quantity: The number of units, which is negative if they are sold.
        underlying, id: Names. The first may be left out where the market has only one. On a pair
            such as EURUSD, the quantity is in the first currency and the strike in the second.
        premium, premium_date, premium_currency: The whole amount that the buyer has yet to pay,
            when, and in what if not in the trade's own currency.

    >>> ccr.European(["call", "put"], strike=[105, 95], maturity="1y", quantity=[10, -10])
    European(2 trades)
    """

    kind: Labels = static()
    strike: Numbers
    maturity: Times
    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        kind = labels(self.kind, "kind", KINDS)
        self.set_terms(kind=kind, strike=numbers(self.strike, "strike", at_least=0))

    def _sizes(self) -> np.ndarray:
        sizes, digital = super()._sizes(), np.char.startswith(self.kind, "digital")
        return sizes if is_traced(self) else np.where(digital, 0.5 * np.abs(self.quantity), sizes)
