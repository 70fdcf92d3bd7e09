"""Trades that are priced once, by induction over their own dates. Each bucket reads the result.

Abstract methods run in stages. They see one unit of one trade, and the model of its factor alone.
"""

import abc
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, extended, gather, is_traced, xp
from jaxccr._core.derivatives import derivative_only, is_differentiated
from jaxccr._core.loops import concatenated
from jaxccr._core.math import round_up
from jaxccr._core.stages import Rows, over_rows, rows_of
from jaxccr.models.base import AbstractModel, Parameters, select
from jaxccr.pricers.base import AbstractFormula, AbstractPricer, Model, Use, is_due

Induced = dict[str, Any]
"""An induction's results by name: arrays, or dicts of them, with any dates on the first axis."""
USUAL_DATES, _DIRECTIONS_PER_ROW = 128, 5


class AbstractInducedPricer(AbstractPricer[Model]):
    """`dates` end with the maturity.

    With `derivatives` of what was `induced`, a bucket's greeks need not run back through it.
    """

    dates: Array
    induced: Induced
    derivatives: Induced | None

    @abc.abstractmethod
    def induct(self, model: Model, survival: bool) -> Induced:
        """The results on every date. With `survival`, also those that its chance needs."""

    @abc.abstractmethod
    def entries(self, model: Model, time: Array) -> dict[str, Array | None]:
        """The results that a value at `time` reads, each with its date, or None for all of it."""

    @abc.abstractmethod
    def price(self, model: Model) -> Array:
        """Today's value, from today's entries."""

    def formula(self, model: Model, time: Array, due: Array) -> AbstractFormula | None:
        return None

    def tree_error(self, model: Model) -> Array:
        """The allowance for each trade's induction, as a share of the value that it gives."""
        return np.array(1e-4)

    def room(self, model: Model) -> Array:
        """How far today's state may move before each trade's terms change, as at a barrier."""
        return np.full(self.factor.shape, np.inf)

    def prepared(self, model: Model, use: Use) -> Self:
        traced = is_traced(self, model)
        stage = _induct_with_survival if use.survival else _induct

        def induct(row: Array) -> tuple[Induced, Induced | None]:
            trade = select(self, row)
            own = select(model, trade.factor)
            directions = _directions(own, traced) if use.linear else None
            first = np.zeros(len(directions["theta"].array) if directions else 1, int)
            rows = rows_of((trade._padded(), own.padded()), first, first)
            values, slopes = over_rows(stage, *rows, directions, tile=1)
            count, dates = _flat(own.parameters()).shape[-1], slice(self.dates.shape[-1])
            trim = lambda x: x[:, dates] if x.ndim > 1 else x
            last = lambda x: xp.moveaxis(trim(x.reshape(-1, *x.shape[2:])[:count]), 0, -1)[None]
            return jax.tree.map(lambda x: trim(x[:1]), values), jax.tree.map(last, slopes)

        found = concatenated(induct, self.factor.size, 1, traced)
        induced, derivatives = jax.tree.map(lambda array: array[None], found)
        return self.replace(induced=induced, derivatives=derivatives)

    def at(self, model: Model, time: Array) -> Self:
        """With only the entries for `time` (dates, 1), in shapes that stages share."""
        dates = self.entries(model, time)
        entries = {name: self._read(model, name, date) for name, date in dates.items()}
        return self.replace(induced=entries, derivatives=None)._padded()

    def prices(self, model: Model) -> Array:
        """Today's value of each trade, but for its formula."""
        return self.quantity * self._read(model, "price", None)

    def _read(self, model: Model, name: str, date: Array | None) -> Any:
        index = 0, np.arange(self.factor.size), date
        on_date = lambda array: array if date is None else gather(array, index)  # type: ignore[arg-type]
        found = jax.tree.map(on_date, self.induced[name])
        if self.derivatives is None or not is_differentiated(model):
            return found
        moves = column(derivative_only(_flat(select(model, self.factor).parameters())))

        def moved(values: Array, slopes: Array) -> Array:
            change = dot(on_date(slopes).reshape(*values.shape[:2], -1, moves.shape[2]), moves)
            return values + change.reshape(-1, *values.shape[1:])

        return jax.tree.map(moved, found, self.derivatives[name])

    def _padded(self) -> Self:
        """On the host, with one of a few numbers of dates, in the results by date too."""
        if is_traced(self):
            return self
        size = USUAL_DATES * round_up(math.ceil(self.dates.shape[-1] / USUAL_DATES), 8)
        pad = lambda x: extended(x, size, 2) if getattr(x, "ndim", 0) > 2 else x
        induced = {name: pad(result) for name, result in self.induced.items()}
        return self.replace(dates=pad(self.dates), induced=induced)

    def _before(self, time: Array) -> Array:
        """How many of the dates lie before `time`."""
        return xp.sum(~is_due(self.dates, column(time)), axis=-1)

    def _until(self, time: Array) -> Array:
        """How many of the dates lie before `time` or on it."""
        return xp.sum(is_due(column(time), self.dates), axis=-1)

    def _next(self, time: Array) -> Array:
        return xp.minimum(self._until(time), self.dates.shape[-1] - 1)


def _induct(
    trade: AbstractInducedPricer,
    model: Model,
    directions: Parameters | None,
    survival: bool = False,
) -> tuple[Induced, Induced | None]:
    def results(parameters: Parameters) -> Induced:
        own = model.with_parameters(parameters)
        found, today = trade.induct(own, survival), trade.entries(own, jnp.zeros(()))
        read = lambda at: lambda array: array if at is None else array[at]
        entries = {name: jax.tree.map(read(at), found[name]) for name, at in today.items()}
        return found | {"price": trade.replace(induced=entries).price(own)}

    if directions is None:
        return results(model.parameters()), None
    along = lambda direction: jax.jvp(results, (model.parameters(),), (direction,))
    return jax.vmap(along, out_axes=(None, 0))(directions)


def _induct_with_survival(*arguments: Any) -> tuple[Induced, Induced | None]:
    return _induct(*arguments, survival=True)  # type: ignore[misc]


def _flat(parameters: Parameters) -> Array:
    """Each factor's parameters as one vector, (dates, factors, parameters)."""
    zeros = np.zeros((*np.broadcast_shapes(*(x.shape[:2] for x in parameters.values())), 1))
    vectors = [array.reshape(*array.shape[:2], -1) + zeros for array in parameters.values()]
    return xp.concatenate(vectors, axis=2)


def _directions(model: AbstractModel, traced: bool) -> dict[str, Rows]:
    """A unit move in each of one factor's parameters, so many to a row."""
    parameters = model.parameters()
    ends = np.cumsum([array.size for array in parameters.values()])
    per_row = ends[-1] if traced else _DIRECTIONS_PER_ROW
    units = np.split(np.eye(-(-ends[-1] // per_row) * per_row, ends[-1]), ends[:-1], axis=1)
    shaped = zip(parameters.items(), units, strict=True)
    moves: Parameters = {
        name: unit.reshape(-1, 1, *array.shape[2:]) for (name, array), unit in shaped
    }
    moves = moves if traced else model.with_parameters(moves).padded().parameters()
    return {name: Rows(x.reshape(-1, per_row, *x.shape[2:])) for name, x in moves.items()}
