"""The integrator for everything else: weighted scenarios of all the factors."""

from collections.abc import Sequence

import numpy as np

from jaxccr._core.arrays import Array, column, gather, inner, on_host, take, xp
from jaxccr._core.derivatives import derivative_order, is_differentiated, stop_gradient
from jaxccr._core.pytree import static
from jaxccr.engine import reweighting
from jaxccr.engine.blocks import Snapshot
from jaxccr.engine.copula import Copula
from jaxccr.engine.distribution import LikelihoodRatio
from jaxccr.engine.exposure import AbstractIntegrator, Exposure
from jaxccr.engine.fixings import (
    Remembered,
    earlier_dates,
    extra_drivers,
    pasts_of,
    rooms,
    spare_normals,
)
from jaxccr.engine.grids import Stencil
from jaxccr.engine.jumps import BLUR
from jaxccr.engine.margin import Margin
from jaxccr.engine.paths import PathTrades
from jaxccr.engine.portfolio import Portfolio
from jaxccr.engine.quadrature import integrate
from jaxccr.engine.sample import Errors, Sample
from jaxccr.engine.valuation import Valuation
from jaxccr.engine.values import Values
from jaxccr.models.covariance import covariance, deviations, root_of, turned
from jaxccr.models.paths import STEPS, BridgeDraws

_SIGNS = np.vstack([np.ones((2, 61)), np.random.default_rng(0).choice([-1.0, 1.0], (254, 61))])
"""Each later turn through the sets of scores reflects their drivers anew, so that errors differ."""


class Scenarios(AbstractIntegrator):
    """Standard normal `scores` (sets, drivers, points), with `weights` and `probes` (see `Errors`).

    Dates take the sets in turn, so that their errors differ. With `draws`, the last drivers are
    the levels of whole paths. With a `stencil`, trades are read from value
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
        forwards = sum(x.maturities.factor.size for x in portfolio.seats if x.maturities)
        blocks, extra = factors + forwards, extra_drivers(portfolio)
        light = 4 * table * blocks + 16 * (factors + extra // 2) ** 2
        drivers = self.scores.shape[1] if self.draws is None else 3 * STEPS * factors
        drivers += 6 * STEPS * len(portfolio.factors.smiles)
        return light, (drivers + portfolio.scenario_rows + 8) * self.scenarios

    def inputs(self, portfolio: Portfolio, time: Array, date: Array) -> Valuation:
        margin = portfolio.margin
        times = [time, margin.call] if margin.lags and margin.call is not None else [time]
        return self._valuation(portfolio, times, [time] * len(times), date)

    def values(
        self, portfolio: Portfolio, times: list[Array], dues: list[Array], date: Array
    ) -> list[Array]:
        """At a time and an earlier one, the value of what is paid from each of the `dues` on."""
        valuation = self._valuation(portfolio, times, dues, date)
        return valuation.at(self._drivers(valuation), self.draws).totals

    def exposure(self, inputs: Valuation, far_tail: bool) -> Exposure:
        size, drivers, margin = self.scenarios, self._drivers(inputs), inputs.margin
        in_turn = lambda sets: gather(sets, inputs.date % len(sets))
        shape = len(inputs.date), size
        weights = np.full(shape, 1 / size) if self.weights is None else in_turn(self.weights)
        if inputs.ratio is not None:
            weights = inputs.ratio.reweighted(weights, drivers[:, 0])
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

        def revalue(points: Array) -> Array:
            both = zip(drivers, points, strict=True)
            some = np.stack([each.take(at, axis=1) for each, at in both])
            return law_at(some, np.ones(points.shape)).values

        if self.draws is None and inputs.ratio is None and derivative_order(law) == 1:
            found = found.replace(revalue=revalue)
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
        size, earlier = factors.size, earlier_dates(portfolio, time, dues[0])
        own = [np.arange(size) + size * at for at in range(len(times))]
        joint = covariance(factors, times, earlier)
        among = lambda rows: (
            joint if len(rows) == joint.shape[1] else take(take(joint, rows), rows, 2)
        )
        snapshots = [
            Snapshot.of(portfolio, x, among(rows)) for x, rows in zip(times, own, strict=True)
        ]
        # Scenarios are under the bucket's measure, and a value at the call is under its own. So its
        # drivers lose so much of a bond's loadings, which are those of a row.
        bonds = {
            at: (factors.models[0].duration(times[at], time), factors.places[0] + size * at)
            for at in range(1, len(times) * (0 in factors.rates))
        }
        before, scores = snapshots, list[Array]()
        if copula := Copula.of(factors, time, joint):
            scores = [copula.score] * len(times)
            for at, (duration, row) in bonds.items():
                scores[at] = copula.score - duration * take(copula.covariances, row)
            links = (copula.at(rows, joint)[0] for rows in own)
            snapshots, joint = list(map(Snapshot.given, before, links, scores)), copula.left(joint)
        laws = [each.law for each in snapshots]
        # What a minimum transfer leaves has derivatives along the scenarios alone.
        may_reweight, ratio, still = self.draws is None and not margin.minimum, None, None
        if (
            may_reweight
            and self.stencil is None
            and size == len(times) == 1
            and portfolio.is_simple
        ):
            ratio = LikelihoodRatio.of(*laws[0])
            laws = [(ratio.mean, ratio.deviation)]
        jumping = [] if ratio else [x.knows_jumps for x in portfolio.pricers if x.jumps]
        if may_reweight and self.stencil is not None and margin.calls.made:
            still = reweighting.Still.of(factors, laws, bool(jumping))

        formulas, used = (
            map(Snapshot.formulas, snapshots, dues),
            map(Snapshot.used, snapshots, dues),
        )
        states = list(zip(formulas, still.held if still else laws, used, strict=True))
        valued = lambda **how: [Values.of(*each, self.stencil, **how) for each in states]
        values, blurred = valued(jumps=any(jumping) and self.weights is None), None
        known = still or (all(jumping) and self.weights is None)
        if jumping and not known and is_differentiated(portfolio):
            blurred = valued(blur=BLUR)

        slopes = None if self.draws is not None else values[0].slopes()
        direction = slopes and stop_gradient(snapshots[0]._replace(placed=[])).direction(*slopes)
        root = self._root(joint, own, direction, date)
        spare = sum(room.spare for room in rooms(portfolio).values())
        root = xp.pad(root, ((0, 0), (0, 0), (0, spare)), "constant") if spare else root
        loadings = (
            root if factors.is_plain and not factors.rates else column(deviations(joint)) * root
        )
        shifts: list[Array | None] = [None] * len(times)
        for at, (duration, row) in bonds.items():
            shifts[at] = -column(duration) * take(loadings, row)
        readings = list(map(Snapshot.reading, snapshots, (take(root, x) for x in own), shifts))
        if copula:
            loadings, shifts = copula.as_driver(loadings, shifts, scores)
        pasts = pasts_of(portfolio, times, earlier, loadings)
        remembered = [
            Remembered.of(portfolio, snapshot, due, past, take(loadings, rows), shift)
            for snapshot, due, past, rows, shift in zip(
                before, dues, pasts, own, shifts, strict=True
            )
        ]
        found = Valuation(
            date,
            margin,
            values,
            blurred,
            readings,
            remembered,
            ratio=ratio,
            still=still and still.on_drivers(take(root, np.concatenate(own))),
            dimension=None
            if portfolio.is_simple
            else np.full((1, 1), joint.shape[1] // len(times)),
        )
        if self.draws is not None:
            return found._replace(paths=PathTrades.of(factors, snapshots, dues, before[0].along))
        if (
            self.stencil is not None
            and size == 1
            and portfolio.is_simple
            and not (jumping or margin.minimum)
        ):
            exact = integrate(portfolio, time, self.stencil)
            means = [inner(exact.weights, x) for x in margin.remaining().exposures(exact)]
            return found._replace(unmargined=means)
        return found

    def _root(
        self, joint: Array, own: Sequence[Array], direction: Array | None, date: Array
    ) -> Array:
        """The loadings of all the states' scores. `own` holds their rows at each valuation time."""
        exact = sum(map(len, own))
        if self.draws is not None and own[1:]:
            # A path reaches its margin call alike, whatever its end.
            order = np.concatenate([*own[::-1], np.arange(exact, joint.shape[1])])
            return take(root_of(take(take(joint, order), order, 2), exact), order)
        root = root_of(joint, exact)
        if direction is None:
            return root
        turn = column(date // len(self.scores) % len(_SIGNS))
        signs = gather(_SIGNS, (turn, np.arange(root.shape[2]) % _SIGNS.shape[1]))
        return turned(root, direction, len(own)) * xp.expand_dims(signs, 1)

    def _drivers(self, valuation: Valuation) -> Array:
        """(dates, drivers, points), where paths have one row for all the dates."""
        if self.draws is not None:
            return self.scores
        found = gather(self.scores, valuation.date % len(self.scores))
        if (lacking := valuation.readings[0].scores.shape[2] - found.shape[1]) <= 0:
            return found
        more = on_host(spare_normals(lacking, self.scenarios)) + np.zeros((len(found), 1, 1))
        return xp.concatenate([found, more], axis=1)

    def _net(self, weights: Array, totals: list[Array], margin: Margin, usual: Sample) -> Sample:
        """The law of the value less any margin posted. At the call, it has the `usual` law."""
        if margin.caps:
            return Sample.of(weights, totals[0], self.replicates > 0)
        move = Sample.of(weights, totals[0] - totals[-1]) if margin.lags else None
        posted = margin.posted(Sample.of(weights, totals[-1], within=move), usual)
        return Sample.of(weights, totals[0] - posted, self.replicates > 0, within=move)
