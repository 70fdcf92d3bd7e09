"""Calls and puts that stop on dates, priced on the tree: Bermudans, Americans and barriers."""

import abc
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, anew, column, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import epsilon, safe_divide, safe_sqrt
from jaxccr._core.tenors import SAME_DATE
from jaxccr.models.base import AbstractModel, select
from jaxccr.models.black_scholes import BlackScholes
from jaxccr.models.paths import STEPS, Paths
from jaxccr.pricers.base import is_due, pricer_for
from jaxccr.pricers.black import black
from jaxccr.pricers.european import BlackFormula, EuropeanPricer
from jaxccr.pricers.induction import USUAL_DATES, Induced
from jaxccr.pricers.path import common_terms
from jaxccr.pricers.stopping import AbstractStoppingPricer, distance_to
from jaxccr.products.options import American, Bermudan
from jaxccr.products.schedule import as_dates
from jaxccr.quantizers.piecewise import NEVER, PiecewiseLinear, positive_interval
from jaxccr.quantizers.trees import NODES, Tree

FAR = 30.0
"""A log spot that is never reached, and whose exponential is finite."""
_PINCH = 0.85
_MOST_STEPS_TO_A_DATE = 4000
_EVEN = np.arange(1, 129) / 128
_AMERICAN_DATES = 0.1 * _EVEN + 0.45 * (1 - np.cos(np.pi * _EVEN))
"""Dense early, where the spot may be near the boundary, and late, where the boundary is steep."""
OVERSHOOT = 0.5826
"""By which a random walk passes a boundary (Broadie, Glasserman and Kou, 1997), in its steps."""
_LEAST_GAP, _SHIFT = 0.75, (-0.1331, 0.8707, -0.9349)
"""An American's paths skip a date that lies within this share of a step before the bucket.

At the bucket they stop beyond a shifted boundary instead. In deviations of a step, the shift is
this polynomial in the root of the gap. It was fitted so that a random walk far from its start loses
as much probability as a Brownian motion does at the corresponding continuous boundary.
"""


class AbstractOptionPricer(AbstractStoppingPricer[BlackScholes]):
    """If it is never stopped, the trade pays `option` x the option's payoff + `cash` at maturity.

    The log `barrier` lies on the side `beyond`. Stopping there pays the `rebate` at once, and
    stopping where `exercised` is 1 pays the option. It also holds `vanilla` European options.
    """

    option: Array
    cash: Array
    barrier: Array
    beyond: Array
    rebate: Array
    exercised: Array
    vanilla: Array

    @abc.abstractmethod
    def _survives(
        self, model: BlackScholes, earlier: PiecewiseLinear, start: Array, end: Array, states: Array
    ) -> Array:
        """The chance of survival up to `end` given the `states` then, from that at `start`."""

    def formula(self, model: BlackScholes, time: Array, due: Array) -> BlackFormula:
        terms = self.factor, self.quantity, self.maturity, self.strike, self.side, self.vanilla
        return EuropeanPricer(*terms, 0 * self.side, 0 * self.side).formula(model, time, due)

    def pays_at_maturity(self) -> Array:
        return (self.rebate == 0) & (self.exercised == 0)  # type: ignore[return-value]

    def room(self, model: BlackScholes) -> Array:
        return xp.abs(self.barrier - xp.log(select(model, self.factor).spot))

    def settlement(self, states: Array) -> Array:
        return self.rebate + self.exercised * self.side * (jnp.exp(states) - self.strike)

    def paid_in_lag(self, value: Array) -> Array:
        return self.rebate + self.exercised * value

    def survival(self, model: BlackScholes, time: Array, states: Array) -> Array:
        earlier, passed = PiecewiseLinear(**self.induced[_survival(model)]), self._passed(time)
        start = jnp.where(passed > 0, self.dates[passed - 1], 0.0)
        return self._survives(model, earlier, start, time, states)

    def _passed(self, time: Array) -> Array:
        return xp.minimum(self._before(time), self.dates.shape[-1] - 1)

    def _survival_entry(self, model: BlackScholes, time: Array) -> dict[str, Array]:
        return {name: self._passed(time) for name in [_survival(model)] if name in self.induced}

    def _tree(self, model: BlackScholes) -> Tree:
        """Dense at a barrier, where the value falls within one step's spread."""
        # Many dates make short steps, which need closer nodes.
        size = NODES * (1 if len(self.dates) <= USUAL_DATES else 2)
        return model.risk_neutral().tree(
            self.dates, size, self.barrier, _PINCH * (self.exercised == 0)
        )

    def _barrier_region(self) -> Array:
        return jnp.sort(jnp.append(self.barrier, self.beyond * NEVER))

    def _short_of(
        self, watched: Array, states: Array, law: tuple[Array, Array], option: Array, cash: Array
    ) -> Array:
        """The mean of `option` x the payoff + `cash`, paid only short of the barrier if `watched`.

        The `law` is the carry and the variance. Tails that point away from the barrier keep digits.
        """
        away, strike = jnp.where(watched, -self.beyond, self.side), jnp.log(self.strike + 1e-12)
        barrier = jnp.where(watched, self.barrier, -away * FAR)
        further = jnp.where(away * (strike - barrier) > 0, strike, barrier)
        edges, capped = jnp.stack([barrier, further])[:, None], self.side != away
        slopes = option * self.side * jnp.stack([1.0 * capped, 1.0 - 2 * capped])[:, None]
        jumps = slopes * (jnp.exp(edges) - self.strike) + cash * np.array([[1.0], [0.0]])
        kinks, width = edges - law[0], safe_sqrt(law[1])
        tails = black(states, kinks, width, away, slopes * jnp.exp(edges), jumps)
        return tails[0] + tails[1]

    def _survivals(self, model: BlackScholes, regions: Array) -> Induced:
        """Up to each date, under the model's drift and under the risk-neutral one."""
        points, today = self._tree(model).points, jnp.zeros(())

        def under(model: BlackScholes) -> dict[str, Array]:
            def advance(carry: tuple, event: tuple) -> tuple[tuple, PiecewiseLinear]:
                (earlier, start), (date, nodes, region) = carry, event

                def step() -> PiecewiseLinear:
                    chance = self._survives(model, earlier, start, date, nodes)
                    return PiecewiseLinear.through(nodes, chance, 0 * chance, region)

                now = jax.lax.cond(is_due(date, self.maturity), lambda: earlier, step)
                return (now, date), earlier

            first = PiecewiseLinear.through(points[0], jnp.ones_like(points[0]))
            advance = jax.checkpoint(advance, prevent_cse=False)
            return vars(jax.lax.scan(advance, (first, today), (self.dates, points, regions))[1])

        models = {_survival(each): each for each in (model, model.risk_neutral())}
        return {name: under(each) for name, each in models.items()}


class DatedPricer(AbstractOptionPricer):
    """Stopped only on `dates`; at maturity too, where `at_expiry` is 1.

    The tree carries only what the dates before maturity add to a closed form. Where `anytime` is
    1, that premium is extrapolated from all the dates and every other one (Richardson).
    """

    at_expiry: Array
    anytime: Array

    def induct(self, model: BlackScholes, survival: bool) -> Induced:
        def reward(date: Array, nodes: Array) -> Array:
            gain = self.settlement(nodes) - self._held_to_expiry(model, date, nodes)
            return model.curve.discount(0.0, date) * gain

        def region(nodes: Array, gain: Array) -> Array:
            pays = positive_interval(nodes, gain - 30 * epsilon() * (self.strike + jnp.exp(nodes)))
            return jnp.where(self.exercised > 0, pays, self._barrier_region())

        tree, early = self._tree(model), ~is_due(self.dates, self.maturity)
        halved = early & (jnp.arange(len(early)) % 2 == 1) & (self.anytime > 0)
        both = jax.lax.map(lambda at: tree.stopping(reward, region, at), jnp.stack([early, halved]))
        (fine, coarse), (_, premium, regions) = both.value, jax.tree.map(lambda x: x[0], both)
        at_expiry = jnp.where(self.at_expiry > 0, self._barrier_region(), NEVER)
        regions = jnp.where(early[:, None], regions, at_expiry)
        # A boundary allows for the step after its date, and paths need it to for the one before.
        steps = safe_sqrt(model.variance(jnp.append(0.0, self.dates[:-1]), self.dates))
        growth = self.anytime * OVERSHOOT * jnp.append(jnp.diff(steps), 0.0)
        regions = regions + growth[:, None] * np.array([1, -1])
        regions = regions + self.anytime * stop_gradient(self._boundary_error(model, both.regions))
        boost = 1 + self.anytime * jnp.clip(safe_divide(fine - coarse, fine), 0.0, 0.5)
        found = {"premium": vars(premium), "regions": regions, "boost": boost}
        return found | (self._survivals(model, regions) if survival else {})

    def entries(self, model: BlackScholes, time: Array) -> dict[str, Array | None]:
        read = {"premium": self._next(time), "regions": None, "boost": None}
        return read | self._survival_entry(model, time)

    def region(self, model: BlackScholes, time: Array) -> Array:
        regions, date = self.induced["regions"], self._passed(time)
        on_date = jnp.where(is_due(time, self.dates[date]), regions[date], NEVER)
        return jnp.where(self.anytime > 0, self._since_last_date(model, time), on_date)

    def tree_error(self, model: BlackScholes) -> Array:
        # Paths from beside the boundary stop sooner than the first dates can tell.
        near = 0.1 / (0.1 + self._steps_to_exercise(model) ** 2)
        many = self.dates.shape[-1] > USUAL_DATES
        return super().tree_error(model) * (1 + 2 * many) + self.anytime * (2e-3 + near)

    def paid_on_stopping(self, states: Array) -> Array:
        return (1 - self.anytime) * self.settlement(states)

    def _boundary_error(self, model: BlackScholes, regions: Array) -> Array:
        """Of the continuous boundary that all the dates imply, from that of every other one."""
        ahead = lambda skip: self.dates[
            np.minimum(np.arange(len(self.dates)) + skip, len(self.dates) - 1)
        ]
        fine, coarse = (
            safe_sqrt(model.variance(self.dates, ahead(skip)))[:, None] for skip in (1, 2)
        )
        apart = regions[0] - regions[1] + OVERSHOOT * (fine - coarse) * np.array([1, -1])
        apart = jnp.where(
            (jnp.abs(regions) < FAR).all(axis=0), jnp.clip(apart, -fine / 4, fine / 4), 0
        )
        return apart[np.minimum(np.arange(len(apart)) | 1, len(apart) - 1)]

    def _passed(self, time: Array) -> Array:
        steps = xp.concatenate([self.dates[..., 1:], self.dates[..., -1:]], axis=-1) - self.dates
        counted = self.replace(dates=self.dates + _LEAST_GAP * column(self.anytime) * steps)
        return xp.minimum(counted._before(time), self.dates.shape[-1] - 1)

    def _since_last_date(self, model: AbstractModel, time: Array) -> Array:
        """Where an American has been exercised since the last date that its paths visit."""
        regions, dates, passed = self.induced["regions"], self.dates, self._passed(time)
        later = jnp.clip(self._before(time), 1, len(_AMERICAN_DATES) - 2)
        (first, last), before, after = (
            dates[later + np.array([-1, 0])],
            regions[later - 1],
            regions[later],
        )
        share = jnp.clip(safe_divide(time - first, last - first), 0, 1)
        both = (jnp.abs(before) < FAR) & (jnp.abs(after) < FAR)
        region = jnp.where(
            both, before + share * (after - before), jnp.where(share > 0.5, after, before)
        )
        start = jnp.where(passed > 0, dates[passed - 1], 0.0)
        gap, step = model.variance(start, time), model.variance(start, dates[passed])
        root = safe_sqrt(safe_divide(gap, step))
        shift = ((_SHIFT[0] * root + _SHIFT[1]) * root + _SHIFT[2]) * safe_sqrt(step)
        region = jnp.where(is_due(time, self.maturity), NEVER, region + shift * np.array([-1, 1]))
        region = jnp.where(self._steps_to_exercise(model) < 0, NEVER * np.array([-1, 1]), region)
        # The holder has seen the spot before any jump, and the state is that after it.
        return jnp.where(time > 0, region + model.jump_size, NEVER)

    def _steps_to_exercise(self, model: AbstractModel) -> Array:
        """From today's state to the continuous boundary, in deviations of the first step."""
        first, state = self.induced["regions"][..., 0, :], model.mean(0.0 * self.maturity)
        distance = xp.maximum(first[..., 0] - state, state - first[..., 1])
        return safe_divide(distance, model.deviation(self.dates[..., 0]), FAR) + OVERSHOOT

    def continuation(self, model: BlackScholes, time: Array, states: Array) -> Array:
        later, end = PiecewiseLinear(**self.induced["premium"]), self.dates[self._next(time)]
        premium = expected(model, later, time, end, states) / model.curve.discount(0.0, time)
        held, now = self._held_to_expiry(model, time, states), self.settlement(states)
        best = lambda value: jnp.where((self.anytime > 0) & (now > value), now, value)
        # Each of the two trees may stop at once, and where both do there is nothing to extrapolate.
        return 2 * best(held + premium) - best(held + (2 - self.induced["boost"]) * premium)

    def distances(self, paths: Paths, lagged: bool) -> tuple[Array, Array, Array]:
        regions, model = self.induced["regions"], paths.model
        at_call = before = paths.distance(self.dates, regions, self._passed(paths.times[-1]))
        now = distance_to(self._since_last_date(model, paths.times[-1]), paths.state(-1))
        before = jnp.where(self.anytime > 0, jnp.minimum(before, now), before)
        if lagged:
            watched = self._until(paths.times[STEPS]) * (self.exercised == 0)
            at_call = paths.distance(self.dates, regions, watched)
        start = jnp.abs(distance_to(regions[0], model.mean(self.dates[0])))
        return before, at_call, jnp.maximum(start, model.deviation(self.dates[0]))

    def cautions(self, model: BlackScholes) -> Iterator[str]:
        steps = np.diff(self.dates)
        close = (steps > SAME_DATE) & (steps * _MOST_STEPS_TO_A_DATE < self.dates[..., 1:])
        if close[self.exercised == 0].any():
            yield (
                "A barrier's dates are too close together for how far off they are, so its value "
                "may be off by over 1%. Give fewer dates, or watch it continuously."
            )

    def _survives(
        self, model: BlackScholes, earlier: PiecewiseLinear, start: Array, end: Array, states: Array
    ) -> Array:
        return earlier.mean(*bridge(model, start, end, states))

    def _held_to_expiry(self, model: BlackScholes, time: Array, states: Array) -> Array:
        over = is_due(time, self.maturity)
        expiry, watched = jnp.where(over, time, self.maturity), (self.at_expiry > 0) & ~over
        law = model.carry(time, expiry), model.variance(time, expiry)
        paid = self._short_of(watched, states, law, self.option, self.cash - self.rebate)
        return model.curve.discount(time, expiry) * (paid + self.rebate)


def expected(
    model: BlackScholes, later: PiecewiseLinear, start: Array, end: Array, states: Array
) -> Array:
    """The risk-neutral mean of a function of the state at `end`, given the `states` at `start`."""
    variance = model.variance(start, end)
    return later.mean(states + model.carry(start, end) - variance / 2, variance)


def bridge(model: BlackScholes, start: Array, end: Array, states: Array) -> tuple[Array, Array]:
    """The means and the variance of the state at `start`, given the `states` at `end`."""
    share = safe_divide(model.variance(0.0, start), model.variance(0.0, end))
    means = model.mean(start) + share * (states - model.mean(end))
    return means, share * model.variance(start, end)


def _survival(model: BlackScholes) -> str:
    return "real-world survival" if model.real_world else "survival"


@pricer_for.register
def _(product: Bermudan | American, factor: np.ndarray, model: BlackScholes) -> DatedPricer:
    if anytime := isinstance(product, American):
        dates = product.maturity[:, None] * anew(_AMERICAN_DATES)
    else:
        dates = as_dates(vars(product)["dates"], product.maturity)
    fields, zero = common_terms(product, factor, dates), np.zeros(len(product))
    fields |= dict.fromkeys(("vanilla", "cash", "rebate", "at_expiry"), zero)
    fields |= {"option": zero + 1, "exercised": zero + 1, "anytime": zero + anytime}
    return DatedPricer(**fields, barrier=-fields["side"] * FAR, beyond=-fields["side"])
