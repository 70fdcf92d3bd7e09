"""A factor's state at earlier times, as loadings on the drivers of the scenarios."""

import numpy as np

from jaxccr._core.arrays import Array, column, dot, pick, scatter, take, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import safe_divide, safe_sqrt
from jaxccr._core.pytree import Record, static
from jaxccr.models.base import AbstractModel, expanded

SHARED, OWN = 2, 4
"""A factor's spare drivers: before and after the last margin call, and for single dates."""


class Past(Record):
    """The state less its mean has `loadings` (dates, times, drivers) at some `times`.

    These run from today to the valuation. Between two, the state is a Brownian bridge, whose noise
    goes to the drivers from `spare` on. Any margin `call` is among the times.
    """

    model: AbstractModel
    times: Array
    loadings: Array
    call: Array | None
    spare: int = static()

    def now(self) -> Array:
        """The loadings at the valuation, (dates, 1, drivers)."""
        return take(self.loadings, np.array([-1]))

    def at(self, times: Array) -> Array:
        """At times (dates, rows), of which none is after the valuation."""
        return self.sums(column(times), np.ones((1, 1, 1)), shared=False)

    def sums(self, times: Array, weights: Array, shared: bool = True) -> Array:
        """The loadings (dates, rows, drivers) of sums of the state, with `weights` at `times`.

        Each has the noise that it should. Rows that are not `shared` take theirs by their time.
        """
        model, knots = expanded(self.model), self.times.reshape(len(self.times), 1, 1, -1)
        weights, count = weights + 0 * times, knots.shape[-1]
        if times.shape[2] > 1:
            order = xp.argsort(stop_gradient(times), axis=2)
            times, weights = (pick(xp.expand_dims(x, 2), order) for x in (times, weights))
        step = xp.sum(stop_gradient(knots)[..., 1:-1] < column(stop_gradient(times)), axis=-1)
        start, end = pick(knots, step), pick(knots, step + 1)
        passed, left = model.variance(start, times), model.variance(times, end)
        kept = model.persistence(times, end)
        whole = passed * kept * kept + left
        on_end = safe_divide(passed * kept, whole, 1.0)
        on_start = model.persistence(start, times) * (1 - on_end * kept)

        date, row = np.indices((*times.shape[:2], 1))[:2]
        by_step = lambda x, at: scatter(x, (date, row, at), (*times.shape[:2], count))
        on_knots = by_step(weights * on_start, step) + by_step(weights * on_end, step + 1)
        variances = weights * weights * (bridge := safe_divide(passed * left, whole))
        if times.shape[2] > 1:
            earlier = weights * passed * kept
            opened = xp.cumsum(totals := by_step(earlier, step), axis=2) - totals
            before = xp.cumsum(earlier, axis=2) - earlier - pick(xp.expand_dims(opened, 2), step)
            variances = variances + 2 * before * weights * safe_divide(left, kept * whole)

        drivers, found = np.arange(self.loadings.shape[2]), dot(on_knots, self.loadings)
        sizes = stop_gradient(weights * safe_sqrt(bridge))
        late: Array = (
            np.array(False) if self.call is None else stop_gradient(times > column(self.call))
        )
        own = self.spare + SHARED + (stop_gradient(times)[..., :1] * 365.25).astype(int) % OWN
        parts = [(late, self.spare + 1)] * (self.call is not None)
        for counted, driver in [(~late, self.spare if shared else own), *parts]:
            total = lambda x, counted=counted: xp.sum(x * counted, axis=2, keepdims=True)
            sign = xp.where(total(sizes) < 0, -1.0, 1.0)
            found = found + sign * safe_sqrt(total(variances)) * (drivers == driver)
        return found
