"""From normal drivers to a netting set's value, at a bucket and at its margin call."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxccr._core.arrays import Array, column, gather, inner, xp
from jaxccr._core.derivatives import derivative_order, stop_gradient
from jaxccr._core.math import positive
from jaxccr.engine.blocks import Reading
from jaxccr.engine.distribution import LikelihoodRatio
from jaxccr.engine.fixings import Remembered, allowance_for_skew
from jaxccr.engine.jumps import Jumps
from jaxccr.engine.margin import Margin
from jaxccr.engine.paths import AlongPaths, PathTrades
from jaxccr.engine.reweighting import Still
from jaxccr.engine.sample import Controls, Errors, Sample
from jaxccr.engine.values import Values
from jaxccr.models.paths import BridgeDraws

_SECOND_ORDER = 0.02


class Drawn(NamedTuple):
    """The `totals` by valuation time. The first holds what is `smooth`, and any `stepped` part.

    The `noise` of past fixings is by valuation time too.
    """

    totals: list[Array]
    smooth: Array
    stepped: Array | None
    scores: Array
    logs: Array | None
    paths: AlongPaths | None
    noise: list[Array]


class Valuation(NamedTuple):
    """Lists are by valuation time: the bucket, and any last margin call before it.

    The blocks have `readings` on the drivers. The weights of one driver may follow the market by a
    `ratio`. On one factor, quadrature gives the exposures that there would be `unmargined`. Second
    derivatives may hold the states `still`. Jumps at unknown places take their derivatives from
    `blurred` values. `dimension` counts the drivers that matter, where blocks do not tell.
    """

    date: Array
    margin: Margin
    values: list[Values]
    blurred: list[Values] | None
    readings: list[Reading]
    remembered: list[list[Remembered]]
    paths: PathTrades | None = None
    ratio: LikelihoodRatio | None = None
    unmargined: list[Array] | None = None
    still: Still | None = None
    dimension: Array | None = None

    def at(
        self,
        drivers: Array,
        draws: BridgeDraws | None,
        placed: Callable[[Array], Array] | None = None,
    ) -> Drawn:
        """At `drivers` (dates, drivers, points). The bucket's scores may then be `placed`."""
        paths, count = None, self.readings[0].scores.shape[2]
        if self.paths is not None:
            drivers, levels = xp.split(drivers, [count], axis=1)
        scores, logs = map(list, zip(*(each.at(drivers) for each in self.readings), strict=True))
        if self.paths is not None and draws is not None:
            paths = self.paths.along(levels, scores, logs, draws)
        scores = self.still.on_grids(scores) if self.still else scores
        scores = [placed(scores[0]) if placed else scores[0], *scores[1:]]
        totals = smooth = list(map(Values.smooth, self.values, scores, logs))
        each = zip(self.values, scores, logs, strict=True)
        stepped = [x.jumps.read(*at) for x, *at in each if x.jumps]
        found = [[x.at(drivers) for x in each] for each in self.remembered]
        noise, rest = (_added([[x[at] for x in each] for each in found]) for at in (0, 1))
        for more in (stepped, noise, rest, paths.values if paths else []):
            totals = list(map(xp.add, totals, more)) if more else totals
        return Drawn(
            totals, smooth[0], stepped[0] if stepped else None, scores[0], logs[0], paths, noise
        )

    def across(
        self, jumps: Jumps, drivers: Array, draws: BridgeDraws | None
    ) -> tuple[Array, list[Array]]:
        """Weights and totals on both sides of the bucket's `jumps`."""
        points = jumps.crossings(drivers.shape[2], self.readings[0].offset)
        twice = derivative_order(jumps) > 1
        own, points = (
            (self, points)
            if twice
            else (stop_gradient(self), points._replace(offset=stop_gradient(points.offset)))
        )
        loadings = stop_gradient(self.readings[0].scores)
        loadings = xp.pad(loadings, ((0, 0), (0, 0), (0, drivers.shape[1] - loadings.shape[2])))
        totals, _, _, scores, logs, *_ = own.at(
            points.drivers(drivers, loadings), draws, points.placed
        )
        if twice and scores.shape[1] > 1:
            totals = [totals[0] + jumps.between_jumps(points.others(scores), logs), *totals[1:]]
        return points.weights(), totals

    def doubt(self, drawn: Drawn, net: Array) -> Array | None:
        """An allowance at each date for what collateral and fixings leave in doubt of `net`."""
        found = []
        if self.margin.untransferred is not None:
            found.append(self.margin.untransferred.error)
        if drawn.noise:
            noise, whole = stop_gradient((drawn.noise[0], drawn.totals[0]))
            skew = xp.max(xp.stack([each.skew for each in self.remembered[0]]), axis=0)
            deviation, size = xp.sqrt(inner(noise, noise) / noise.shape[1]), xp.abs(whole)
            found.append(allowance_for_skew(deviation, skew, whole.mean(axis=1), size.mean(axis=1)))
        if len(drawn.noise) > 1:
            # Fixings enter to first order, which shows where margin leaves little else.
            (now, call), net = stop_gradient((drawn.noise, net))
            size, moved = (2 * xp.mean(positive(x), axis=1) for x in (net, now - call))
            found.append(xp.hypot(size, _SECOND_ORDER * moved) - size)
        return sum(found[1:], found[0]) if found else None

    def with_controls(self, errors: Errors, drawn: Drawn, weights: Array, drivers: Array) -> Errors:
        """With the control variates that any value grids make exact."""
        if (tables := self.values[0].tables) is None:
            return errors
        steps, jumps, factors = Controls.of(), self.values[0].jumps, tables.used.shape[1]
        if jumps is not None and drawn.stepped is not None:
            steps = Controls.of(drawn.stepped - jumps.mean(self.readings[0].offset))
        if drawn.paths is not None:
            centred = drawn.smooth - column(tables.means.sum(axis=1))
            return errors.replace(controls=Controls.of(*drawn.paths.controls, centred).plus(steps))
        if self.unmargined is not None:
            sampled = self.margin.remaining().exposures(Sample.of(weights, drawn.smooth))
            controls = Controls.of(*map(xp.subtract, sampled, map(column, self.unmargined)))
        else:
            leading, (scores, _, units, _) = (slice(None), slice(None), 0), self.readings[0]
            own = gather(scores, leading), None if units is None else gather(units, leading)
            controls = tables.controls(drawn.smooth, drivers[:, 0], *own)
        # In few dimensions a whole sequence beats its parts by more than independent ones would,
        # unless the value jumps.
        last: Array = xp.max(tables.used * np.arange(1, factors + 1), axis=1, keepdims=True)
        last = last if self.dimension is None else self.dimension
        last = last + 16 * xp.any(jumps.steps.alive, axis=1, keepdims=True) if jumps else last
        evenness = xp.sqrt(xp.minimum(len(self.values) * last / 16, 1))
        return errors.replace(evenness=evenness, bias=tables.bias(), controls=controls.plus(steps))


def _added(by_time: list[list[Array | None]]) -> list[Array]:
    """Each time's sum, or nothing if there is nothing to add."""
    given = ([part for part in parts if part is not None] for parts in by_time)
    return [sum(parts[1:], parts[0]) for parts in given if parts]
