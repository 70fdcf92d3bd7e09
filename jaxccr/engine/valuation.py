"""From normal drivers to a netting set's value, at a bucket and at its margin call."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, xp
from jaxccr._core.derivatives import derivative_order, stop_gradient
from jaxccr._core.math import positive, safe_divide
from jaxccr.engine.distribution import LikelihoodRatio
from jaxccr.engine.fixings import Noise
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
    paths: AlongPaths | None
    noise: list[Array]


class Valuation(NamedTuple):
    """Lists are by valuation time: the bucket, and any last margin call before it.

    Scores come from `paths`, or from `loadings` on the drivers, or are the one driver itself. In
    the last case, its weights follow the market by a `ratio`. On one factor, quadrature gives the
    exposures that there would be `unmargined`. Second derivatives may hold the states `still`.
    Jumps at unknown places take their derivatives from `blurred` values.
    """

    date: Array
    margin: Margin
    values: list[Values]
    blurred: list[Values] | None
    noise: list[Noise]
    paths: PathTrades | None = None
    loadings: Array | None = None
    ratio: LikelihoodRatio | None = None
    unmargined: list[Array] | None = None
    still: Still | None = None

    def at(
        self,
        drivers: Array,
        draws: BridgeDraws | None,
        placed: Callable[[Array], Array] | None = None,
    ) -> Drawn:
        """At `drivers` (dates, drivers, points). The bucket's scores may then be `placed`."""
        paths, scores, sources = None, [drivers], [drivers]
        if self.paths is not None and draws is not None:
            paths = self.paths.along(drivers, draws)
            scales = (column(safe_divide(1.0, each.deviation)) for each in self.values)
            sources = scores = list(map(xp.multiply, paths.moves, scales))
        if self.loadings is not None:
            blocks = xp.split(self.loadings.astype(drivers.dtype), len(self.values), axis=1)
            scores = [dot(block, drivers) for block in blocks]
        scores = self.still.on_grids(scores) if self.still else scores
        scores = [placed(scores[0]) if placed else scores[0], *scores[1:]]
        totals = smooth = list(map(Values.smooth, self.values, scores))
        stepped = [x.jumps.read(at) for x, at in zip(self.values, scores, strict=True) if x.jumps]
        noise = [each.drawn(sources) for each in self.noise]
        for more in filter(None, (stepped, noise, paths and paths.values)):
            totals = list(map(xp.add, totals, more))
        return Drawn(totals, smooth[0], stepped[0] if stepped else None, scores[0], paths, noise)

    def across(
        self, jumps: Jumps, drivers: Array, draws: BridgeDraws | None
    ) -> tuple[Array, list[Array]]:
        """Weights and totals on both sides of the bucket's `jumps`."""
        points, twice = jumps.crossings(drivers.shape[2]), derivative_order(jumps) > 1
        own = self if twice else stop_gradient(self)
        loadings = own.paths.on_steps() if own.paths else own.loadings
        assert loadings is not None
        totals, _, _, scores, *_ = own.at(points.drivers(drivers, loadings), draws, points.placed)
        if twice and scores.shape[1] > 1:
            totals = [totals[0] + jumps.between_jumps(points.others(scores)), *totals[1:]]
        return points.weights(), totals

    def doubt(self, drawn: Drawn, net: Array) -> Array | None:
        """An allowance at each date for what the collateral leaves in doubt of the `net` value."""
        found = []
        if self.margin.untransferred is not None:
            found.append(self.margin.untransferred.error)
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
            steps = Controls.of(drawn.stepped - jumps.mean())
        if drawn.paths is not None:
            centred = drawn.smooth - column(tables.means.sum(axis=1))
            return errors.replace(controls=Controls.of(*drawn.paths.controls, centred).plus(steps))
        if self.unmargined is not None:
            sampled = self.margin.remaining().exposures(Sample.of(weights, drawn.smooth))
            controls = Controls.of(*map(xp.subtract, sampled, map(column, self.unmargined)))
        else:
            loadings = gather(self.loadings, (slice(None), slice(factors), 0))  # type: ignore[arg-type]
            controls = tables.controls(drawn.smooth, drivers[:, 0], loadings)
        # In few dimensions a whole sequence beats its parts by more than independent ones would,
        # unless the value jumps.
        last = xp.max(tables.used * np.arange(1, factors + 1), axis=1, keepdims=True)
        last = last + 16 * xp.any(jumps.steps.alive, axis=1, keepdims=True) if jumps else last
        evenness = xp.sqrt(xp.minimum(len(self.values) * last / 16, 1))
        return errors.replace(evenness=evenness, bias=tables.bias(), controls=controls.plus(steps))
