"""What the engine needs from trades whose value depends on the path.

Such a trade is a European part, which may be nothing, and a part that follows the path. The
second is priced once by induction over its own dates, and each bucket reads the result.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxccr._core.math import dot
from jaxccr._core.pytree import Record
from jaxccr.market.model import Model
from jaxccr.market.paths import Track
from jaxccr.products.base import Quote, Terms, Use, is_due
from jaxccr.products.european import EuropeanTerms


class Induced(Record):
    """Each trade's named results by date, and maybe their `slopes` in its model's `dials`.

    With slopes, a bucket's derivatives need not run back through the induction.
    """

    values: dict[str, Any]
    slopes: dict[str, Any] | None


class PathTerms(Terms):
    """Methods other than `quote`, `prepared` and `value` are for one unit of one trade.

    They take the model of its factor alone. `vanilla` is the share of a European option.
    """

    strike: Array
    side: Array
    vanilla: Array
    dates: Array
    induced: Induced | None

    usual_count: ClassVar[int] = 1

    def induct(self, model: Model, forks: bool) -> dict[str, Any]:
        """Results with dates on the first axis. If `forks`, also those that `survival` needs."""
        raise TypeError(f"{type(self).__name__} must define induct")

    def price(self, model: Model) -> Array:
        """Today's value of the part that follows the path."""
        raise TypeError(f"{type(self).__name__} must define price")

    def along(self, track: Track) -> Array:
        """Values (2, looks, paths): as they are, and as they are differentiated at their jumps.

        The looks are at the track's end and, if it is lagged, at the last margin call.
        """
        raise TypeError(f"{type(self).__name__} must define along")

    def quote(self, model: Model, time: Array, due: Array) -> Quote:
        common = self.factor, self.quantity, self.maturity, self.strike, self.side
        none = jnp.zeros_like(self.vanilla)
        return EuropeanTerms(*common, self.vanilla, none, none).quote(model, time, due)

    def prepared(self, model: Model, use: Use) -> Self:
        """With the induction done, and for a `linear` use its slopes too."""

        def results(trade: Self, single: Model) -> dict[str, Any]:
            values = trade.induct(single, use.forks)
            ready = trade.replace(induced=Induced(values, None))
            return values | {"price": ready.price(single)}

        def induct(trade: Self) -> Induced:
            single = model.single(trade.factor)
            if not use.linear:
                return Induced(results(trade, single), None)
            start, rebuild = ravel_pytree(single.dials())
            twice = lambda dials: (results(trade, single.with_dials(rebuild(dials))),) * 2
            slopes, values = jax.jacfwd(twice, has_aux=True)(start)
            return Induced(values, slopes)

        return self.replace(induced=jax.lax.map(induct, self))

    def one(self, row: Any) -> Self:
        return jax.tree.map(
            lambda column: jax.lax.dynamic_index_in_dim(column, row, 0, False), self
        )

    def value(self, model: Model) -> Array:
        """Today's value of all trades' parts that follow the path."""
        ready = self if self.induced else self.prepared(model, Use(times=None))
        prices = jax.vmap(lambda trade: trade._read(model.single(trade.factor), "price"))(ready)
        return jnp.sum(jnp.where(self.maturity >= 0, self.quantity * prices, 0.0))

    def _read(self, model: Model, name: str, *date: Array) -> Any:
        induced: Any = self.induced
        found = jax.tree.map(lambda array: array[date], induced.values[name])
        if induced.slopes is None:
            return found
        dials = ravel_pytree(model.dials())[0]
        moved = dials - jax.lax.stop_gradient(dials)
        shifted = lambda value, slopes: value + dot(slopes[date], moved)
        return jax.tree.map(shifted, found, induced.slopes[name])

    def _before(self, time: Array) -> Array:
        """How many of the dates lie before `time`."""
        return jnp.sum(~is_due(self.dates, time))

    def _until(self, time: Array) -> Array:
        """How many of the dates lie before `time` or on it."""
        return jnp.sum(is_due(time, self.dates))

    def _next(self, time: Array) -> Array:
        return jnp.minimum(self._until(time), self.dates.shape[0] - 1)


def backwards(
    step: Callable[[Any, Array, Array], Any], last: Any, dates: Array, active: Array
) -> Any:
    """The results on `dates`: `step` (next result, date, next date) if `active`, else `last`."""

    def advance(carry: Any, event: Any) -> Any:
        (later, end), (date, used) = carry, event
        now = jax.lax.cond(used, lambda: step(later, date, end), lambda: later)
        return (now, jnp.where(used, date, end)), now

    advance = jax.checkpoint(advance, prevent_cse=False)
    return jax.lax.scan(advance, (last, dates[-1]), (dates, active), reverse=True)[1]
