"""The integrator for everything else: weighted scenarios of all the factors."""

import numpy as np

from jaxccr._core.arrays import Array, column, gather, inner, xp
from jaxccr._core.derivatives import is_differentiated, stop_gradient
from jaxccr._core.pytree import static
from jaxccr.engine import reweighting
from jaxccr.engine.distribution import LikelihoodRatio
from jaxccr.engine.exposure import AbstractIntegrator, Exposure
from jaxccr.engine.fixings import Fixings
from jaxccr.engine.grids import Stencil
from jaxccr.engine.jumps import BLUR
from jaxccr.engine.margin import Margin
from jaxccr.engine.paths import PathTrades
from jaxccr.engine.portfolio import Portfolio
from jaxccr.engine.quadrature import integrate
from jaxccr.engine.sample import Errors, Sample
from jaxccr.engine.valuation import Valuation
from jaxccr.engine.values import Values
from jaxccr.models.paths import STEPS, BridgeDraws

_SIGNS = np.vstack([np.ones((2, 61)), np.random.default_rng(0).choice([-1.0, 1.0], (254, 61))])
"""Each later turn through the sets of scores reflects their drivers anew, so that errors differ."""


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

    def inputs(self, portfolio: Portfolio, time: Array, date: Array) -> Valuation:
        margin = portfolio.margin
        times = [time, margin.call] if margin.lags and margin.call is not None else [time]
        return self._valuation(portfolio, times, [time] * len(times), date)

    def values(
        self, portfolio: Portfolio, times: list[Array], dues: list[Array], date: Array
    ) -> list[Array]:
        """At a time and an earlier one, the value of what is paid from each of the `dues` on."""
        valuation = self._valuation(portfolio, times, dues, date)
        return valuation.at(self._drivers(date), self.draws).totals

    def exposure(self, inputs: Valuation, far_tail: bool) -> Exposure:
        size, drivers, margin = self.scenarios, self._drivers(inputs.date), inputs.margin
        in_turn = lambda sets: gather(sets, inputs.date % len(sets))
        shape = len(inputs.date), size
        weights = np.full(shape, 1 / size) if self.weights is None else in_turn(self.weights)
        if inputs.ratio is not None:
            weights = inputs.ratio.reweighted(weights, xp.squeeze(drivers, 1))
        drawn = inputs.at(drivers, self.draws)
        terms = margin, Sample.of(weights, drawn.totals[-1])

        def law_at(drivers: Array, weights: Array, valuation: Valuation = inputs) -> Sample:
            return self._net(weights, valuation.at(drivers, self.draws).totals, *terms)

        probes = None if self.probes is None else in_turn(self.probes)
        errors = Errors(self.replicates, probes=probes)
        law = self._net(weights, drawn.totals, *terms)
        errors, doubt = (
            inputs.with_controls(errors, drawn, weights, drivers),
            inputs.doubt(drawn, law.values),
        )
        errors = errors if doubt is None else errors.replace(bias=errors.bias + doubt)
        found = Exposure(law.replace(errors=errors), margin.remaining(), doubt=doubt)
        if far_tail and self.stencil is not None:
            shift, both = reweighting.towards_tail(*stop_gradient((law.values, drivers)))
            found = found.replace(tail=law.joined(law_at(drivers + shift, weights), both))
        if inputs.still is not None:
            passes = inputs.still.passes(drivers, weights)
            return found.replace(surrogates=[law_at(*each) for each in passes])

        edges, jumps = [], inputs.values[0].jumps
        if inputs.blurred is not None:
            blurred = inputs._replace(values=inputs.blurred)
            found = found.replace(surrogates=[law_at(drivers, weights, blurred)])
        elif jumps is not None and is_differentiated(jumps):
            edges.append(self._net(*inputs.across(jumps, drivers, self.draws), *terms))
        if drawn.paths and drawn.paths.edges and is_differentiated(drawn.paths.edges):
            totals: list[Array] = list(map(xp.add, stop_gradient(drawn.totals), drawn.paths.edges))
            edges.append(self._net(weights, totals, *stop_gradient(terms)))
        return found.replace(edges=edges)

    def _valuation(
        self, portfolio: Portfolio, times: list[Array], dues: list[Array], date: Array
    ) -> Valuation:
        factors, margin, time = portfolio.factors, portfolio.margin, times[0]
        laws = [factors.marginal(time), *(factors.marginal(call, time) for call in times[1:])]
        # What a minimum transfer leaves has derivatives along the scenarios alone.
        may_reweight, ratio, still = self.draws is None and not margin.minimum, None, None
        if may_reweight and self.stencil is None and self.scores.shape[1] == 1:
            ratio = LikelihoodRatio.of(*laws[0])
            laws = [(ratio.mean, ratio.deviation)]
        jumping = [] if ratio else [x.knows_jumps for x in portfolio.pricers if x.jumps]
        if may_reweight and self.stencil is not None and margin.calls.made:
            still = reweighting.Still.of(factors, laws, bool(jumping))

        formulas, used = map(portfolio.formulas, times, dues), map(portfolio.used, dues)
        states = list(zip(formulas, still.held if still else laws, used, strict=True))
        valued = lambda **how: [Values.of(*each, self.stencil, **how) for each in states]
        values, blurred = valued(jumps=any(jumping) and self.weights is None), None
        known = still or (all(jumping) and self.weights is None)
        if jumping and not known and is_differentiated(portfolio):
            blurred = valued(blur=BLUR)
        fixings = [Fixings.of(portfolio, *each) for each in zip(times, dues, strict=True)]
        deviations = [deviation for _, deviation in laws]
        noise = fixings[0].noise(factors, deviations, *fixings[1:]) if fixings[0] else []
        found = Valuation(date, margin, values, blurred, noise, ratio=ratio)
        if self.draws is not None:
            return found._replace(paths=PathTrades.of(portfolio, times, dues[0]))
        if ratio is not None:
            return found

        loadings = factors.loadings(times, values[0].direction())
        if self.stencil is not None:
            turn = column(date // len(self.scores) % len(_SIGNS))
            signs = gather(_SIGNS, (turn, np.arange(loadings.shape[2]) % _SIGNS.shape[1]))
            loadings = loadings * xp.expand_dims(signs, 1)
            found = found._replace(still=still and still.on_drivers(loadings))
            if factors.size == 1 and not jumping and not margin.minimum:
                exact = integrate(portfolio, time, self.stencil)
                means = [inner(exact.weights, x) for x in margin.remaining().exposures(exact)]
                found = found._replace(unmargined=means)
        return found._replace(loadings=loadings, noise=[x.on_drivers(loadings) for x in noise])

    def _drivers(self, date: Array) -> Array:
        """(dates, drivers, points), where paths have one row for all the dates."""
        if self.draws is None:
            return gather(self.scores, date % len(self.scores))
        return self.scores.reshape(1, -1, self.scenarios)

    def _net(self, weights: Array, totals: list[Array], margin: Margin, usual: Sample) -> Sample:
        """The law of the value less any margin posted. At the call, it has the `usual` law."""
        if margin.caps:
            return Sample.of(weights, totals[0], self.replicates > 0)
        move = Sample.of(weights, totals[0] - totals[-1]) if margin.lags else None
        posted = margin.posted(Sample.of(weights, totals[-1], within=move), usual)
        return Sample.of(weights, totals[0] - posted, self.replicates > 0, within=move)
