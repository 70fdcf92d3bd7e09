"""Options under a smile that stop: by exercise, or at a barrier."""

import abc
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import at_least, between, epsilon, positive, safe_divide, safe_sqrt
from jaxccr._core.pytree import static
from jaxccr.market.smiles import AbstractStochasticVol
from jaxccr.models.nodes import Focus, Span
from jaxccr.models.smile import AbstractSmileModel
from jaxccr.models.smile_paths import KEPT, SmilePaths
from jaxccr.pricers.base import Memory, is_due
from jaxccr.pricers.exercise import FAR, OVERSHOOT
from jaxccr.pricers.smile import AbstractSmilePricer, Mesh, half_widths, smoothed
from jaxccr.pricers.stopping import Distances, unless_stopped
from jaxccr.quantizers.differences import Generator, locate


class AbstractSmileStoppingPricer(AbstractSmilePricer):
    """It may stop at `anytime`, or else only at its events."""

    anytime: bool = static()

    memory: ClassVar[Memory] = Memory.STOP

    @abc.abstractmethod
    def _gap(self, date: Array, logs: Array, states: Array) -> Array:
        """How far the log spots are from stopping on the date of that number."""

    @abc.abstractmethod
    def _lowest_gaps(self, paths: SmilePaths) -> Array:
        """The same at their least within each step of the paths, if it may stop at any time."""

    @abc.abstractmethod
    def _settlement(self, spots: Array) -> Array:
        """What stopping pays."""

    @abc.abstractmethod
    def _paid_in_lag(self, value: Array) -> Array:
        """What a stop after the last margin call is taken to pay, given the `value` then."""

    def _value(self, paths: SmilePaths, index: int) -> Array:
        return self._on_paths(paths, index)

    def _along(self, paths: SmilePaths, at_call: Self | None) -> Array:
        assert self.mesh is not None
        time, events = paths.times[-1], self.mesh.events > 0
        start = jnp.abs(self._gap(jnp.argmax(events), paths.noise[0, :1], paths.states[0, :1]))[0]
        if self.anytime:
            gaps = self._lowest_gaps(paths.before_default())
            now = before = gaps.min(axis=0)
            if paths.model.jump is not None:
                last = self._gap(self._until(time) - 1, paths.noise[-1], paths.states[-1])
                now = jnp.minimum(before, last)
            distances = Distances(before, now, gaps[:KEPT].min(axis=0), start)
        else:
            least = lambda counted: paths.least(self.dates, events & counted, self._gap)
            earlier, called = ~is_due(self.dates, time), is_due(paths.times[KEPT], self.dates)
            before = at_last_call = least(earlier & called)
            if at_call is not None:
                before = jnp.minimum(before, least(earlier & ~called))
            today = events & ~earlier & is_due(time, self.dates)
            now = self._gap(jnp.argmax(today), paths.noise[-1], paths.states[-1])
            now = jnp.where(today.any(), jnp.minimum(before, now), before)
            first = paths.model.deviation(self.dates[jnp.argmax(events)])
            distances = Distances(before, now, at_last_call, jnp.maximum(start, first))
        then = None if at_call is None else at_call._value(paths, KEPT)
        called_value = None if then is None else (then, self._paid_in_lag(then))
        paid = self._settlement(jnp.exp(paths.noise[-1]))
        return unless_stopped(paths, distances, self._value(paths, -1), paid, called_value)


class SmileExercisePricer(AbstractSmileStoppingPricer):
    """A Bermudan, or an American that is exercised on each of its dates.

    It keeps, for each date and state, the log spots at which exercise begins and ends. It ends
    only where both the rate and the yield are negative.
    """

    def tree_error(self, model: AbstractSmileModel) -> Array:
        return np.array(8e-3 if self.anytime else 3e-3)

    def _shares_of_life(self, steps: int) -> np.ndarray:
        if not self.anytime:
            return super()._shares_of_life(steps)
        even = np.linspace(0, 1, 2 * (4 * steps // 3) + 1)
        return 0.3 * even + 0.35 * (1 - np.cos(np.pi * even))

    def _weights(self) -> Array:
        return super()._weights() * ~is_due(self.dates, column(self.maturity))

    def _payoff(self, model: AbstractSmileModel, prices: Array) -> Array:
        return column(smoothed(self._settlement(prices), half_widths(prices))[0])

    def _settlement(self, spots: Array) -> Array:
        return self.side * (spots - self.strike)

    def _paid_in_lag(self, value: Array) -> Array:
        return value

    def _value(self, paths: SmilePaths, index: int) -> Array:
        return positive(self._on_paths(paths, index))

    def _bounded(self, model: AbstractSmileModel, price: Array) -> Array:
        return at_least(price, positive(self._settlement(model.spot)) * self.anytime)

    def _correction(self, model: AbstractSmileModel, price: Array) -> Array:
        """What an American gains between its dates is in proportion to their spacing."""
        assert self.mesh is not None
        if not self.anytime:
            return super()._correction(model, price)
        values = self._rolled(model, self.mesh, ~self.mesh.skipped)[0][0]
        return price - self._today(model, self.mesh, values)

    def _event(
        self, model: AbstractSmileModel, mesh: Mesh, date: Array, values: Array
    ) -> tuple[Array, Array]:
        time, discount = self.dates[date], lambda time: model.curve.discount(0.0, time)
        spots = mesh.prices * jnp.exp(model.carry(time) - model.carry(self.maturity))
        paid = discount(time) * self._settlement(spots)
        # Holding on is worth at least the forward, which keeps rounding from looking like a gain.
        least = positive(discount(self.maturity) * self._settlement(mesh.prices))
        gains = paid - at_least(values[..., 0], least) - 30 * epsilon() * (spots + self.strike)
        # From the money outwards, exercise begins at the first node that gains.
        outwards = lambda array: jnp.where(self.side > 0, array, array[..., ::-1])
        gains, logs = outwards(gains), outwards(jnp.log(at_least(spots, 1e-8 * model.spot)))
        ends = _first_gain(gains, logs), _first_gain(gains[:, ::-1], logs[::-1])
        gaining = (gains > 0).any(axis=1)
        known = jnp.stack([gaining, gaining & (gains[:, -3:] <= 0).all(axis=1)])
        stops = (self.anytime | (mesh.events[date] > 0)) & (column(paid) > values)
        boundaries = jnp.where(known, jnp.stack(ends), self.side * FAR * np.array([[1], [2]]))
        return jnp.where(stops, column(paid), values), boundaries

    def _boundary(self, rows: Array, date: Array, states: Array) -> tuple[Array, Array]:
        """At the `states`, and its slope in them."""
        assert self.mesh is not None
        if len(nodes := self.mesh.states) == 1:
            return rows[date, 0] + 0 * states, 0 * states
        at = locate(nodes, states := between(states, nodes[0], nodes[-1]))
        slope = (rows[date, at + 1] - rows[date, at]) / jnp.diff(nodes)[at]
        return rows[date, at] + slope * (states - nodes[at]), slope

    def _gap(self, date: Array, logs: Array, states: Array) -> Array:
        begin, end = (self._boundary(self.induced["kept"][:, at], date, states)[0] for at in (0, 1))
        return jnp.maximum(self.side * (begin - logs), self.side * (logs - end))

    def _lowest_gaps(self, paths: SmilePaths) -> Array:
        """The boundary for all times lies further out than that for the dates, by their spacing."""
        dates, times, model = self.dates[:-1], paths.times, paths.model
        at_times = lambda by_date: jnp.interp(times, dates, by_date)
        rows, kept = column(jnp.arange(len(times))), self.induced["kept"][:-1]
        (boundary, slopes), (end, _) = (
            self._boundary(jax.vmap(at_times, 1, 1)(kept[:, at]), rows, paths.states)
            for at in (0, 1)
        )
        rates = safe_divide(paths.variances[1:], column(jnp.diff(times)))
        if isinstance(smile := model.smile()[0], AbstractStochasticVol):
            own = slopes * smile._coefficients(paths.states)[2]
            most = 2 * safe_sqrt(rates)
            own = between((own[:-1] + own[1:]) / 2, -most, most)
            rates = rates + own * (own - vars(smile)["rho"] * most)
        spacing = column(at_times(jnp.diff(self.dates)))
        further = OVERSHOOT * safe_sqrt(jnp.vstack([rates[:1], rates]) * spacing)
        begun, ended = self.side * (boundary - paths.noise), self.side * (paths.noise - end)
        variances = rates * column(jnp.diff(times))
        return jnp.maximum(
            paths.lowest(begun + further, variances, self.side),
            paths.lowest(ended + further, variances, -self.side),
        )


def _first_gain(gains: Array, logs: Array) -> Array:
    """For each state's row, the log spot at which the `gains` first turn positive."""
    first = jnp.maximum(jnp.argmax(gains > 0, axis=1), 1)
    before, after = (gains[np.arange(len(gains)), first + at] for at in (-1, 0))
    share = between(safe_divide(-before, after - before), 0.0, 1.0)
    return logs[first - 1] + share * (logs[first] - logs[first - 1])


class SmileBarrierPricer(AbstractSmileStoppingPricer):
    """Unless the spot passes the `barrier` on the side `beyond`, it pays `option` x that + `cash`.

    If the spot does, it pays the `rebate` at once.
    """

    option: Array
    cash: Array
    barrier: Array
    beyond: Array
    rebate: Array

    on_forwards: ClassVar[bool] = False

    def pays_at_maturity(self) -> Array:
        return self.rebate == 0  # type: ignore[return-value]

    def tree_error(self, model: AbstractSmileModel) -> Array:
        return np.array(5e-3)

    def room(self, model: AbstractSmileModel) -> Array:
        return xp.abs(xp.log(self.barrier / model.spot))

    def _nodes(self, model: AbstractSmileModel, span: Span, axis: Any) -> tuple[Span, list[Focus]]:
        place, width = axis(self.barrier), span.high - span.low
        if not self.anytime:
            return span, [Focus(place, width / 400, 0.3)]
        # A barrier within reach is the last node. It is nearer than the other end by some way.
        low, high = (
            jnp.minimum(span.low, place - width / 4),
            jnp.maximum(span.high, place + width / 4),
        )
        low = jnp.maximum(low, axis(0.0))
        up = self.beyond > 0
        span = span._replace(
            low=jnp.where(up, low, jnp.maximum(span.low, place)),
            high=jnp.where(up, jnp.minimum(span.high, place), high),
        )
        return span, [Focus(place, width / 100, 0.1)]

    def _moved(self, prices: Array) -> Array:
        return prices * column(self.barrier / stop_gradient(self.barrier))

    def _payoff(self, model: AbstractSmileModel, prices: Array) -> Array:
        option = smoothed(self.side * (prices - self.strike), half_widths(prices))[0]
        return column(jnp.where(self._hit(prices), self.rebate, self.option * option + self.cash))

    def _hit(self, prices: Array) -> Array:
        """Which node is a barrier that is always watched."""
        ends = np.isin(np.arange(len(prices)), [0, len(prices) - 1])
        return self.anytime & ends & (self.beyond * (prices / self.barrier - 1) > -1e-5)

    def _generator(
        self, model: AbstractSmileModel, mesh: Mesh, start: Array, end: Array
    ) -> Generator:
        generator = super()._generator(model, mesh, start, end)
        return generator._replace(along=generator.along * ~self._hit(mesh.prices))

    def _event(
        self, model: AbstractSmileModel, mesh: Mesh, date: Array, values: Array
    ) -> tuple[Array, Any]:
        gaps, paid = self.beyond * (mesh.prices - self.barrier), self.rebate
        hit = smoothed(gaps, half_widths(mesh.prices))[1] * mesh.events[date]
        hit = column(1.0 * self._hit(mesh.prices) if self.anytime else hit)
        return values + hit * (paid * model.curve.discount(0.0, self.dates[date]) - values), ()

    def _bounded(self, model: AbstractSmileModel, price: Array) -> Array:
        return jnp.where(
            self.anytime & (self.beyond * (model.spot - self.barrier) >= 0), self.rebate, price
        )

    def _settlement(self, spots: Array) -> Array:
        return self.rebate + 0 * spots

    def _paid_in_lag(self, value: Array) -> Array:
        return self.rebate + 0 * value

    def _gap(self, date: Array, logs: Array, states: Array) -> Array:
        return self.beyond * (jnp.log(self.barrier) - logs)

    def _lowest_gaps(self, paths: SmilePaths) -> Array:
        gaps = self._gap(paths.times, paths.noise, paths.states)
        return paths.lowest(gaps, paths.variances[1:], self.beyond)
