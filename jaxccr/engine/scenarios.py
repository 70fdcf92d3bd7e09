"""The integrator for everything else: weighted scenarios of all the factors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, inner, xp
from jaxccr._core.derivatives import derivative_order, is_differentiated, stop_gradient
from jaxccr._core.math import safe_divide
from jaxccr._core.pytree import static
from jaxccr.engine import reweighting
from jaxccr.engine.distribution import LikelihoodRatio
from jaxccr.engine.exposure import AbstractIntegrator, Exposure
from jaxccr.engine.fixings import Fixings, Noise
from jaxccr.engine.grids import Stencil
from jaxccr.engine.jumps import BLUR, Jumps
from jaxccr.engine.margin import Margin
from jaxccr.engine.paths import AlongPaths, PathTrades
from jaxccr.engine.portfolio import Portfolio
from jaxccr.engine.quadrature import integrate
from jaxccr.engine.sample import Controls, Errors, Sample
from jaxccr.engine.values import Values
from jaxccr.models.paths import STEPS, BridgeDraws

_SIGNS = np.vstack([np.ones((2, 61)), np.random.default_rng(0).choice([-1.0, 1.0], (254, 61))])
"""Each later turn through the sets of scores reflects their drivers anew, so that errors differ."""


class _Inputs(NamedTuple):
    """Lists are by valuation time: the bucket, and any last margin call before it.

    Scores come from `paths`, or from `loadings` on the drivers, or are the one driver itself. In
    the last case, its weights follow the market by a `ratio`. On one factor, quadrature gives the
    exposures that there would be `unmargined`. Second derivatives may hold the states `still`.
    """

    date: Array
    margin: Margin
    sharp: list[Values]
    blurred: list[Values] | None
    noise: list[Noise]
    paths: PathTrades | None = None
    loadings: Array | None = None
    ratio: LikelihoodRatio | None = None
    unmargined: list[Array] | None = None
    still: reweighting.Still | None = None


class _Drawn(NamedTuple):
    """The `totals` by valuation time. The first holds what is `smooth`, and what is `stepped`."""

    totals: list[Array]
    smooth: Array
    stepped: Array | None
    scores: Array
    paths: AlongPaths | None


class Scenarios(AbstractIntegrator):
    """Standard normal `scores` (sets, drivers, points), with `weights` and `probes` (see `Errors`).

    Dates take the sets in turn, so that their errors differ. With `draws`, the scores are instead
    the steps of whole paths, (factors, steps, paths). With a `stencil`, trades are read from value
    grids, and otherwise priced at every point.
    """

    scores: Array
    replicates: int = static()
    weights: Array | None = None
    probes: Array | None = None
    stencil: Stencil | None = None
    draws: BridgeDraws | None = None

    @property
    def scenarios(self) -> int:
        return self.scores.shape[-1]

    @property
    def shares_points(self) -> bool:
        return self.stencil is None or self.draws is not None

    def numbers(self, portfolio: Portfolio) -> tuple[int, int]:
        factors, table = portfolio.factors.size, len(self.stencil.table) if self.stencil else 0
        drivers = self.scores.shape[1] if self.draws is None else 3 * STEPS * factors
        return factors * (4 * table + 16 * factors), (drivers + 8) * self.scenarios

    def inputs(self, portfolio: Portfolio, time: Array, date: Array) -> _Inputs:
        times = [time, portfolio.margin.call][: 1 + portfolio.margin.lags]
        return self._inputs(portfolio, times, [time] * len(times), date)

    def values(
        self, portfolio: Portfolio, times: list[Array], dues: list[Array], date: Array
    ) -> list[Array]:
        """At a time and an earlier one, the value of what is paid at each of the `dues` or later."""
        inputs = self._inputs(portfolio, times, dues, date)
        return self._drawn(inputs, inputs.sharp, self._drivers(inputs)).totals

    def _inputs(
        self, portfolio: Portfolio, times: list[Array], dues: list[Array], date: Array
    ) -> _Inputs:
        factors, margin, ratio, time = portfolio.factors, portfolio.margin, None, times[0]
        laws = [factors.marginal(time), *(factors.marginal(call, time) for call in times[1:])]
        if self.draws is None and self.scores.shape[1] == 1 and not margin.minimum:
            ratio = LikelihoodRatio.of(*laws[0])
            laws = [(ratio.mean, ratio.deviation)]
        jumping = [] if ratio else [x.knows_jumps for x in portfolio.pricers if x.jumps]
        still = None
        if self.stencil is not None and self.draws is None and margin.lags and not margin.minimum:
            still = reweighting.Still.of(factors, laws, bool(jumping))
        formulas, used = map(portfolio.formulas, times, dues), map(portfolio.used, dues)
        states = list(zip(formulas, still.held if still else laws, used, strict=True))
        valued = lambda **how: [Values.of(*each, self.stencil, **how) for each in states]
        sharp, blurred = valued(jumps=any(jumping) and self.weights is None), None
        known = still or (all(jumping) and self.weights is None)
        if jumping and not known and is_differentiated(portfolio):
            blurred = valued(blur=BLUR)
        fixings = [Fixings.of(portfolio, *each) for each in zip(times, dues, strict=True)]
        deviations = [deviation for _, deviation in laws]
        noise = fixings[0].noise(factors, deviations, *fixings[1:]) if fixings[0] else []
        inputs = _Inputs(date, margin, sharp, blurred, noise, ratio=ratio)
        if self.draws is not None:
            return inputs._replace(paths=PathTrades.of(portfolio, times, dues[0]))
        if ratio is not None:
            return inputs
        loadings = factors.loadings(times, sharp[0].direction())
        if self.stencil is not None:
            turn = date // len(self.scores) % len(_SIGNS), np.arange(loadings.shape[2]) % 61
            loadings = loadings * xp.expand_dims(gather(_SIGNS, (column(turn[0]), turn[1])), 1)
            if factors.size == 1 and not jumping and not margin.minimum:
                exact = integrate(portfolio, time, self.stencil)
                means = [inner(exact.weights, x) for x in margin.remaining().exposures(exact)]
                inputs = inputs._replace(unmargined=means)
            inputs = inputs._replace(still=still and still.on_drivers(loadings))
        return inputs._replace(loadings=loadings, noise=[x.on_drivers(loadings) for x in noise])

    def exposure(self, inputs: _Inputs, far_tail: bool) -> Exposure:
        size, drivers, margin = self.scenarios, self._drivers(inputs), inputs.margin
        in_turn = lambda sets: gather(sets, inputs.date % len(sets))
        shape = len(inputs.date), size
        weights = np.full(shape, 1 / size) if self.weights is None else in_turn(self.weights)
        if inputs.ratio is not None:
            weights = inputs.ratio.reweighted(weights, xp.squeeze(drivers, 1))
        drawn = self._drawn(inputs, inputs.sharp, drivers)
        usual, random = Sample.of(weights, drawn.totals[-1]), self.replicates > 0

        def net(weights: Array, totals: list[Array], fixed: bool = False) -> Sample:
            margin, at_call = (stop_gradient if fixed else tuple)((inputs.margin, usual))
            if margin.caps:
                return Sample.of(weights, totals[0], random)
            move = Sample.of(weights, totals[0] - totals[-1]) if margin.lags else None
            posted = margin.posted(Sample.of(weights, totals[-1], within=move), at_call)
            return Sample.of(weights, totals[0] - posted, random, within=move)

        def law_at(drivers: Array, weights: Array, valued: list[Values] = inputs.sharp) -> Sample:
            return net(weights, self._drawn(inputs, valued, drivers).totals)

        errors = Errors(
            self.replicates, probes=None if self.probes is None else in_turn(self.probes)
        )
        if inputs.sharp[0].tables is not None:
            errors = _with_controls(errors, inputs, drawn, weights, drivers)
        law, doubt = net(weights, drawn.totals), None
        if margin.untransferred is not None:
            doubt = margin.untransferred.error(
                bool(inputs.noise or inputs.paths or drawn.scores.shape[1] > 1)
            )
            errors = errors.replace(bias=errors.bias + doubt)
        found = Exposure(law.replace(errors=errors), margin.remaining(), doubt=doubt)
        if far_tail and self.stencil is not None:
            found = found.replace(tail=self._tail(law, drivers, law_at))
        if inputs.still is not None:
            passes = inputs.still.passes(drivers, weights)
            return found.replace(surrogates=[law_at(*each) for each in passes])
        if inputs.blurred is not None:
            found = found.replace(surrogates=[law_at(drivers, weights, inputs.blurred)])
        edges = []
        if drawn.paths and drawn.paths.edges and is_differentiated(drawn.paths.edges):
            moved = zip(stop_gradient(drawn.totals), drawn.paths.edges, strict=True)
            edges.append(net(weights, [x + y for x, y in moved], fixed=True))
        if (jumps := inputs.sharp[0].jumps) and not inputs.blurred and is_differentiated(jumps):
            edges.append(net(*self._across(jumps, inputs, drivers)))
        return found.replace(edges=edges)

    def _drivers(self, inputs: _Inputs) -> Array:
        """(dates, drivers, points), where paths have one row for all the dates."""
        if self.draws is None:
            return gather(self.scores, inputs.date % len(self.scores))
        return self.scores.reshape(1, -1, self.scenarios)

    def _drawn(
        self,
        inputs: _Inputs,
        valued: list[Values],
        drivers: Array,
        placed: Callable[[Array], Array] | None = None,
    ) -> _Drawn:
        """At some `drivers`. The bucket's scores may then be `placed` exactly."""
        paths, scores, sources = None, [drivers], [drivers]
        if inputs.paths is not None and self.draws is not None:
            paths = inputs.paths.along(drivers, self.draws)
            scales = (column(safe_divide(1.0, each.deviation)) for each in valued)
            sources = scores = list(map(xp.multiply, paths.moves, scales))
        if inputs.loadings is not None:
            blocks = xp.split(inputs.loadings.astype(drivers.dtype), len(valued), axis=1)
            scores = [dot(block, drivers) for block in blocks]
        scores = inputs.still.on_grids(scores) if inputs.still else scores
        scores = [placed(scores[0]) if placed else scores[0], *scores[1:]]
        smooth = [each.smooth(at) for each, at in zip(valued, scores, strict=True)]
        stepped = [x.jumps and x.jumps.read(at) for x, at in zip(valued, scores, strict=True)]
        parts = [
            stepped,
            [each.drawn(sources) for each in inputs.noise],
            paths.values if paths else [],
        ]
        totals = [
            sum((part[at] for part in parts if part and part[at] is not None), smooth[at])
            for at in range(len(valued))
        ]
        return _Drawn(totals, smooth[0], stepped[0], scores[0], paths)

    def _across(self, jumps: Jumps, inputs: _Inputs, drivers: Array) -> tuple[Array, list[Array]]:
        """Weights and values on both sides of the bucket's `jumps`."""
        points, twice = jumps.crossings(self.scenarios), derivative_order(jumps) > 1
        inputs = inputs if twice else stop_gradient(inputs)
        loadings = inputs.paths.on_steps() if inputs.paths else inputs.loadings
        assert loadings is not None
        drawn = self._drawn(inputs, inputs.sharp, points.drivers(drivers, loadings), points.placed)
        if twice and drawn.scores.shape[1] > 1:
            drawn.totals[0] = drawn.totals[0] + jumps.between_jumps(points.others(drawn.scores))
        return points.weights(), drawn.totals

    def _tail(
        self, law: Sample, drivers: Array, law_at: Callable[[Array, Array], Sample]
    ) -> Sample:
        """The same law, with as many points again where its far upper tail lies."""
        shift, weights = reweighting.towards_tail(*stop_gradient((law.values, drivers)))
        return law.joined(law_at(drivers + shift, law.weights), weights)


def _with_controls(
    errors: Errors, inputs: _Inputs, drawn: _Drawn, weights: Array, drivers: Array
) -> Errors:
    now, tables = inputs.sharp[0], inputs.sharp[0].tables
    assert tables is not None
    steps = Controls.of(*([drawn.stepped - now.jumps.mean()] if now.jumps else []))
    if drawn.paths is not None:
        centred = drawn.smooth - column(tables.means.sum(axis=1))
        return errors.replace(controls=Controls.of(*drawn.paths.controls, centred).plus(steps))
    factors = tables.used.shape[1]
    if inputs.unmargined is not None:
        sampled = inputs.margin.remaining().exposures(Sample.of(weights, drawn.smooth))
        controls = Controls.of(*map(xp.subtract, sampled, map(column, inputs.unmargined)))
    else:
        loadings = gather(inputs.loadings, (slice(None), slice(factors), 0))  # type: ignore[arg-type]
        controls = tables.controls(drawn.smooth, drivers[:, 0], loadings)
    # In few dimensions a whole sequence beats its parts by more than independent ones would.
    last = xp.max(tables.used * np.arange(1, factors + 1), axis=1, keepdims=True)
    evenness = xp.sqrt(xp.minimum(len(inputs.sharp) * last / 16, 1))
    return errors.replace(evenness=evenness, bias=tables.bias(), controls=controls.plus(steps))
