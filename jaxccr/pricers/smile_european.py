"""Trades under a smile that pay once, on the spot at maturity."""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import between, positive
from jaxccr._core.programs import heavy
from jaxccr._core.pytree import static
from jaxccr._core.stages import Into, Rows, every, over_rows, rows_of
from jaxccr.models.smile import AbstractSmileModel
from jaxccr.models.smile_paths import SmilePaths
from jaxccr.pricers.base import is_due
from jaxccr.pricers.smile import AbstractSmilePricer, Mesh, half_widths, law_nodes, smoothed
from jaxccr.quantizers.differences import cubic, interpolation_matrix

_SAMPLES_PER_CELL = 64


class SmileEuropeanPricer(AbstractSmilePricer):
    """Each trade is so much of an `option`, a `digital` and a `forward`, or a user's `function`."""

    option: Array
    digital: Array
    forward: Array
    parameters: dict[str, Array]
    function: Callable[..., Array] | None = static()

    def pays_at_maturity(self) -> Array:
        return np.ones(np.shape(self.factor), bool)

    def tree_error(self, model: AbstractSmileModel) -> Array:
        return np.array(1e-3)

    def on_grid(self, due: Array, states: Array, spots: Array) -> Array:
        """After `at`, the sum of what is paid from `due` on, (dates, states, spots)."""
        assert self.mesh is not None
        date, trade = every(len(due), self.factor.size)
        alive = is_due(self.maturity, stop_gradient(due))
        own = self.quantity, self.mesh.states, self.mesh.prices, self.induced["values"]
        return over_rows(
            _carried,
            *rows_of(own, date, trade),
            *(Rows(each, date) for each in (states, spots)),
            tile=1,
            into=Into(len(due), date),
            live=alive.ravel(),
        )

    def summed(self, model: AbstractSmileModel, time: Array, due: Array) -> Self:
        assert self.size is not None
        size = self.size._replace(spots=4 * self.size.spots - 3)
        states, spots = law_nodes(model, time, size)
        spots = spots * stop_gradient(xp.exp(model.excess_growth(time)))
        values = self.on_grid(due, states, spots)
        first = jax.tree.map(lambda array: array[:1, :1], self.replace(induced={}, parameters={}))
        return first.replace(
            quantity=np.ones((1, 1)),
            maturity=xp.max(self.maturity, axis=1, keepdims=True),
            mesh=Mesh(states[:, None], spots[:, None], *first.mesh[2:]),  # type: ignore[index]
            induced={"values": xp.expand_dims(values, 1)},
            function=None,
        )

    def _payoff(self, model: AbstractSmileModel, prices: Array) -> Array:
        half = half_widths(prices)
        if self.function is not None:
            offsets = (2 * np.arange(_SAMPLES_PER_CELL) + 1) / _SAMPLES_PER_CELL - 1
            spots = jnp.maximum(column(prices) + column(half) * offsets, 1e-8 * model.spot)
            paid = jax.vmap(lambda spot: self.function(spot, **self.parameters))(spots.ravel())  # type: ignore[misc]
            return paid.astype(float).reshape(spots.shape).mean(axis=1, keepdims=True)
        option, digital = smoothed(self.side * (prices - self.strike), half)
        forward = prices - self.strike
        return column(self.option * option + self.digital * digital + self.forward * forward)

    def _correction(self, model: AbstractSmileModel, price: Array) -> Array:
        """An option takes any closed form, unless that is so far off that it must have failed."""
        found, (smile, scale) = super()._correction(model, price), model.smile()
        forward, time = model.forward(self.maturity), model.curve.clock(self.maturity)
        if (
            self.function is not None
            or (calls := smile._calls(time, (self.strike / forward)[None], scale)) is None
        ):
            return found
        discount = model.curve.discount(0.0, self.maturity)
        exact = discount * (forward * calls[0] + (self.side < 0) * (self.strike - forward)) - price
        near = jnp.abs(exact - found) < 3 * jnp.abs(found) + 3e-3 * discount * forward
        return jnp.where(near & (self.option > 0), exact, found)

    def _bounded(self, model: AbstractSmileModel, price: Array) -> Array:
        return jnp.where(self.option + self.digital > 0, positive(price), price)

    def _along(self, paths: SmilePaths, at_call: Self | None) -> Array:
        trades = [self] if at_call is None else [self, at_call]
        values = jnp.stack([x._on_paths(paths, -1 - at) for at, x in enumerate(trades)])
        return jnp.stack([values, stop_gradient(values)])


@heavy
def _carried(
    quantity: Array, own_states: Array, own_spots: Array, values: Array, states: Array, spots: Array
) -> Array:
    """One trade's values, on other nodes. None overshoots the two nodes that it lies between."""
    states = between(states, own_states[0], own_states[-1])
    values = dot(interpolation_matrix(own_states, states), values[..., 0]).T
    places, weights = cubic(own_spots, spots)
    found, sides = jnp.sum(column(weights) * values[places], axis=0), values[places[1:3]]
    inner = column((spots >= own_spots[1]) & (spots <= own_spots[-2]))
    return (
        quantity * jnp.where(inner, between(found, sides.min(axis=0), sides.max(axis=0)), found).T
    )
