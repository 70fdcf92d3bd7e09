"""The integrator for everything else: weighted scenarios of all the factors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, inner, xp
from jaxccr._core.derivatives import is_differentiated, stop_gradient
from jaxccr._core.math import safe_divide
from jaxccr._core.pytree import static
from jaxccr.engine.distribution import LikelihoodRatio
from jaxccr.engine.exposure import AbstractIntegrator, Exposure
from jaxccr.engine.fixings import Fixings, Noise
from jaxccr.engine.grids import LEAST_WIDTH, Axis, Stencil
from jaxccr.engine.margin import Margin
from jaxccr.engine.paths import AlongPaths, PathTrades
from jaxccr.engine.portfolio import Portfolio
from jaxccr.engine.pricing import at_points, by_row
from jaxccr.engine.quadrature import integrate
from jaxccr.engine.sample import Controls, Errors, Sample
from jaxccr.engine.tables import Tables
from jaxccr.models.paths import STEPS, BridgeDraws
from jaxccr.pricers.base import AbstractFormula

_BLUR = 0.08
"""Jumps are spread over this many standard deviations when derivatives are taken."""


class _Direct(NamedTuple):
    """In place of tables: formulas to be priced at every point."""

    formulas: list[AbstractFormula]
    mean: Array
    deviation: Array

    def read(self, scores: Array) -> Array:
        return at_points(self.formulas, column(self.mean) + column(self.deviation) * scores)


_Values = list[Tables | _Direct]
"""What depends on the state alone: at the bucket, and at any last margin call before it."""


class _Inputs(NamedTuple):
    """Scores come from `paths`, or from `loadings` on the drivers, or are the one driver itself.

    In the last case, its weights follow the market by a `ratio`. On one factor, quadrature gives
    the exposures that there would be `unmargined`.
    """

    date: Array
    margin: Margin
    deviations: list[Array]
    sharp: _Values
    blurred: _Values | None
    noise: list[Noise]
    paths: PathTrades | None = None
    loadings: Array | None = None
    ratio: LikelihoodRatio | None = None
    unmargined: list[Array] | None = None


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

    def numbers(self, portfolio: Portfolio) -> tuple[int, int]:
        factors, table = portfolio.factors.size, len(self.stencil.table) if self.stencil else 0
        drivers = self.scores.shape[1] if self.draws is None else 3 * STEPS * factors
        return factors * (4 * table + 16 * factors), (drivers + 8) * self.scenarios

    def inputs(self, portfolio: Portfolio, time: Array, date: Array) -> _Inputs:
        factors, margin, ratio = portfolio.factors, portfolio.margin, None
        times, used = margin.valuation_times(time), portfolio.used(time)
        laws = [factors.marginal(time), *(factors.marginal(call, time) for call in times[1:])]
        if self.draws is None and self.scores.shape[1] == 1:
            ratio = LikelihoodRatio.of(*laws[0])
            laws = [(ratio.mean, ratio.deviation)]
        states = [(portfolio.formulas(at, time), *law) for at, law in zip(times, laws, strict=True)]
        sharp, blurred = [self._valued(*each, used, 0.0) for each in states], None
        if not ratio and is_differentiated(portfolio) and any(x.jumps for x in portfolio.pricers):
            blurred = [self._valued(*each, used, _BLUR) for each in states]
        deviations, fixings = [x[1] for x in laws], [Fixings.of(portfolio, x, time) for x in times]
        noise = fixings[0].noise(factors, deviations, *fixings[1:]) if fixings[0] else []
        inputs = _Inputs(date, margin, deviations, sharp, blurred, noise, ratio=ratio)
        if self.draws is not None:
            return inputs._replace(paths=PathTrades.of(portfolio, times))
        if ratio is not None:
            return inputs
        if self.stencil is not None and factors.size == 1:
            exact = integrate(portfolio, time, self.stencil)
            means = [inner(exact.weights, each) for each in margin.remaining().exposures(exact)]
            inputs = inputs._replace(unmargined=means)
        loadings = factors.loadings(times, getattr(sharp[0], "slopes", None))
        return inputs._replace(loadings=loadings, noise=[x.on_drivers(loadings) for x in noise])

    def exposure(self, inputs: _Inputs) -> Exposure:
        in_turn = lambda sets: gather(sets, inputs.date % len(sets))
        margin, paths, size = inputs.margin, None, self.scenarios
        weights = in_turn(np.full((1, size), 1 / size) if self.weights is None else self.weights)
        probes = None if self.probes is None else in_turn(self.probes)
        scores: list[Array]
        if inputs.paths is not None and self.draws is not None:
            paths = inputs.paths.along(self.scores, self.draws)
            scales = (column(safe_divide(1.0, deviation)) for deviation in inputs.deviations)
            drivers = scores = list(map(xp.multiply, paths.moves, scales))
        else:
            drivers = scores = [in_turn(self.scores)]
        if inputs.ratio is not None:
            weights = inputs.ratio.reweighted(weights, xp.squeeze(drivers[0], 1))
        if inputs.loadings is not None:
            blocks = xp.split(inputs.loadings.astype(drivers[0].dtype), len(inputs.sharp), axis=1)
            scores = [dot(block, drivers[0]) for block in blocks]
        noise = [each.drawn(drivers) for each in inputs.noise]

        def net(values: Sequence[Array], margin: Margin, errors: Errors | None) -> Sample:
            posted = [margin.posted(Sample.of(weights, each, None)) for each in values[1:]]
            return Sample.of(weights, values[0] - posted[0] if posted else values[0], errors)

        def law(valued: _Values) -> tuple[Sample, list[Array]]:
            values = [each.read(at) for each, at in zip(valued, scores, strict=True)]
            errors = Errors(self.replicates, probes=probes)
            if isinstance(valued[0], Tables):
                sample = Sample.of(weights, values[0], None)
                errors = _with_controls(errors, inputs, valued[0], sample, drivers[0], paths)
            values = _plus(values, noise)
            return net(_plus(values, paths.values if paths else []), margin, errors), values

        (sample, plain), edges = law(inputs.sharp), None
        if paths and paths.edges and is_differentiated(paths.edges):
            edges = net(_plus(stop_gradient(plain), paths.edges), stop_gradient(margin), None)
        blurred = law(inputs.blurred)[0] if inputs.blurred else None
        return Exposure(sample, margin.remaining(), blurred, edges)

    def _valued(
        self, formulas: list[AbstractFormula], mean: Array, spread: Array, used: Array, blur: float
    ) -> Tables | _Direct:
        axis, step = Axis.of(mean, spread), self.stencil.step if self.stencil else 0.0
        widths = stop_gradient((LEAST_WIDTH * step * axis.radius, blur * spread))
        if blur or step:
            formulas = [x.widened(*(by_row(each, x.factor) for each in widths)) for x in formulas]
        if self.stencil is None:
            return _Direct(formulas, mean, spread)
        return Tables.of(formulas, axis, self.stencil, used)


def _plus(values: list[Array], more: list[Array]) -> list[Array]:
    return list(map(xp.add, values, more)) if more else values


def _with_controls(
    errors: Errors,
    inputs: _Inputs,
    tables: Tables,
    sample: Sample,
    drivers: Array,
    paths: AlongPaths | None,
) -> Errors:
    if paths is not None:
        centred = sample.values - column(tables.means.sum(axis=1))
        return errors.replace(controls=Controls.of(paths.control, centred))
    factors = tables.used.shape[1]
    if inputs.unmargined is not None:
        sampled = inputs.margin.remaining().exposures(sample)
        controls = Controls.of(*map(xp.subtract, sampled, map(column, inputs.unmargined)))
    else:
        loadings = gather(inputs.loadings, (slice(None), slice(factors), 0))  # type: ignore[arg-type]
        controls = tables.controls(sample.values, drivers[:, 0], loadings)
    # In few dimensions a whole sequence beats its parts by more than independent ones would.
    last = xp.max(tables.used * np.arange(1, factors + 1), axis=1, keepdims=True)
    evenness = xp.sqrt(xp.minimum(len(inputs.sharp) * last / 16, 1))
    return errors.replace(evenness=evenness, bias=tables.bias(), controls=controls)
