"""A currency's curve, the model of its rates, and its exchange rate."""

from jaxccr._core.checks import Numbers, number
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Checked
from jaxccr.market.curves import Quotes, as_quotes
from jaxccr.market.spots import ExchangeRate


class HullWhite(Checked):
    """Rates that follow dr = (θ(t) - a r) dt + σ(t) dW, where θ fits today's zero curve.

    Args:
        vol: σ, which is absolute: 0.01 is 100 basis points a year. A `Curve` is constant up to
            each tenor, and its last vol goes on.
        reversion: a, a rate a year. It may be 0, or negative.

    >>> ccr.HullWhite(vol=0.01, reversion=0.03)
    HullWhite(vol=0.01, reversion=0.03)
    """

    vol: Quotes
    reversion: Numbers = 0.0

    def __post_init__(self) -> None:
        self._set(
            vol=as_quotes(self.vol, "Hull-White vol (0.01 is 100 bp)", at_least=0, at_most=0.1),
            reversion=number(self.reversion, "reversion", at_least=-0.2, at_most=2),
        )


class Currency(Checked):
    """A currency other than the reporting one.

    Args:
        rate: Its zero rate, continuously compounded: a number or a `Curve`.
        fx: Its `ExchangeRate` against the reporting currency.
        hull_white: The model of its rates. Without one, they do not move at random.

    >>> ccr.Currency(0.04, ccr.ExchangeRate("EURUSD", 1.10, 0.10)).fx.pair
    'EURUSD'
    """

    rate: Quotes
    fx: ExchangeRate
    hull_white: HullWhite | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.fx, ExchangeRate):
            raise InputError(f"fx is {self.fx!r}. Give ExchangeRate(pair, spot, vol).")
        check_model(self.hull_white)
        self._set(rate=as_quotes(self.rate, "rate"))


def check_model(hull_white: object) -> None:
    if not isinstance(hull_white, HullWhite | None):
        raise InputError(f"hull_white is {hull_white!r}. Give HullWhite(vol, reversion).")
