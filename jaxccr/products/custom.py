"""A user's own trades, from a payoff or a pricing function in JAX."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr

from jaxccr._core.checks import Numbers, Times, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import static
from jaxccr.products.base import Labels, SpotProduct


class Custom(SpotProduct):
    """Trades that pay once, as a function of your own says. Give a `payoff` or a `price`.

    Args:
        maturity, quantity, underlying, id, premium, premium_date,
            premium_currency: As for `European`.
        payoff: `payoff(spot, **parameters)`, the amount paid. It may have kinks and jumps.
        price: `price(forward, variance, **parameters)`, that amount's undiscounted mean, given the
            variance of the log spot that is left. Either takes single numbers, in `jax.numpy`.
        parameters: By name, one value or one per trade.

    >>> ccr.Custom("1y", lambda spot, strike: abs(spot - strike), parameters={"strike": 100})
    Custom(1 trade)
    """

    maturity: Times
    payoff: Callable[..., Any] | None = static(default=None)
    price: Callable[..., Any] | None = static(default=None)
    parameters: Mapping[str, Numbers] | None = None
    quantity: Numbers = 1.0
    underlying: Labels = static(default=None)
    id: Labels = static(default=None)

    def __post_init__(self) -> None:
        if (self.payoff is None) == (self.price is None):
            raise InputError("Custom needs one function. Give payoff=... or price=..., not both.")
        if not isinstance(self.parameters, Mapping | None):
            raise InputError("Custom parameters need names. Give {'strike': 100}, for example.")
        own = {name: f"parameters[{name!r}]" for name in self.parameters or {}}
        self.set_terms(
            **{own[name]: numbers(to, own[name]) for name, to in (self.parameters or {}).items()},
        )
        self._set(parameters={name: vars(self).pop(place) for name, place in own.items()})
        self._check_function()

    def _function(self) -> Any:
        return self.payoff or self.price

    def _program(self) -> ClosedJaxpr:
        """The function as it is now. The lambda keeps JAX from using an earlier trace."""
        market, own = (1.0,) * (1 if self.payoff else 2), dict.fromkeys(self.parameters or {}, 1.0)
        return jax.make_jaxpr(lambda *a, **k: self._function()(*a, **k))(*market, **own)

    def _check_function(self) -> None:
        name = "payoff" if self.payoff else "price"
        try:
            shapes = [result.shape for result in self._program().out_avals]
        except (TypeError, AttributeError) as error:
            raise InputError(
                f"Custom {name} cannot be traced ({str(error).splitlines()[0]}). Match its "
                "arguments to the parameters, and use jax.numpy, with jnp.where for `if`."
            ) from error
        if shapes != [()]:
            found = f"the shape {shapes[0]}" if len(shapes) == 1 else f"{len(shapes)} results"
            raise InputError(f"Custom {name} returns {found}. Return one number.")
