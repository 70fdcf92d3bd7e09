"""The part of a netting set's value that depends on the factors' states alone, at any scenario."""

from typing import NamedTuple, Self

from jaxccr._core.arrays import Array, column
from jaxccr._core.derivatives import stop_gradient
from jaxccr.engine.grids import LEAST_WIDTH, Axis, Stencil
from jaxccr.engine.jumps import NARROW, Jumps
from jaxccr.engine.pricing import at_points, by_row
from jaxccr.engine.tables import Tables
from jaxccr.pricers.base import AbstractFormula


class Values(NamedTuple):
    """Trades are read from `tables`, or priced `directly`. Any `jumps` are kept apart."""

    mean: Array
    deviation: Array
    tables: Tables | None
    directly: list[AbstractFormula]
    jumps: Jumps | None

    @classmethod
    def of(
        cls,
        formulas: list[AbstractFormula],
        law: tuple[Array, Array],
        used: Array,
        stencil: Stencil | None,
        *,
        jumps: bool = False,
        blur: float = 0.0,
    ) -> Self:
        """For states of that normal `law`, of which those are `used` that have a live trade."""
        axis, step, spread = Axis.of(*law), stencil.step if stencil else 0.0, stop_gradient(law[1])
        found = None
        if jumps:
            parts = [x.without_steps(NARROW * by_row(spread, x.factor)) for x in formulas]
            formulas, found = [x for x, _ in parts], Jumps.of([x for _, x in parts if x], *law)
        widths = LEAST_WIDTH * step * stop_gradient(axis.radius), blur * spread
        if blur or step:
            formulas = [x.widened(*(by_row(each, x.factor) for each in widths)) for x in formulas]
        if stencil is None:
            return cls(*law, None, formulas, found)
        return cls(*law, Tables.of(formulas, axis, stencil, used), [], found)

    def smooth(self, scores: Array, logs: Array | None) -> Array:
        """All but the jumps, at the blocks' `scores` and the `logs` of their units."""
        if self.tables is not None:
            return self.tables.read(scores, logs)
        return at_points(self.directly, column(self.mean) + column(self.deviation) * scores, logs)

    def slopes(self) -> tuple[Array, Array] | None:
        """How far each block's score moves the value, and how far its unit, where tables tell."""
        if self.tables is None:
            return None
        found = stop_gradient((self.tables.slopes, self.tables.means))
        return self.jumps.direction(*found) if self.jumps else found
