"""A spot with a smile: its law at a date, its generator, and its step along a path.

To the rest of the market it is the Brownian motion that drives it, which is the normal state that
correlations join. Its price is a function of that motion's whole path.
"""

import abc
import functools
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, anew, column, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import at_least, between, safe_divide, safe_sqrt, stored
from jaxccr._core.pytree import Checked, static
from jaxccr._core.stages import every, over_rows, rows_of
from jaxccr.market.curves import Knots, Time
from jaxccr.market.smiles import AbstractSmile, AbstractSmileQuotes, AbstractStochasticVol
from jaxccr.models import nodes
from jaxccr.models.base import AbstractModel, DiscountCurve, Parameters
from jaxccr.models.nodes import Focus, Resolution, Span
from jaxccr.quantizers.differences import Generator, interpolation_matrix

_HIGHEST_VOL, _LONGEST_MOVE, _LOWEST_LOG = 20.0, 2.0, -18.0
_SHORTEST = 1e-6


class AbstractSmileModel(AbstractModel):
    """One spot, whose smile has the numbers `values`. Its vols are moved by `vega` - `level`.

    The `level` is a typical vol, and has no derivative. A pair that is `inverse` is priced in its
    second currency, and reported in its first. `points` are those of its tree up to the `horizon`.
    """

    spot: Array
    dividend: Knots
    drift: Array | None
    level: Array
    vega: Array
    values: Array
    horizon: Array
    points: tuple[Array, ...]
    stochastic: bool = static()
    inverse: bool = static()

    instantaneous: ClassVar[bool] = False

    @abc.abstractmethod
    def smile(self) -> tuple[AbstractSmile, Array | float]:
        """In a stage: the dynamics, and a factor on their vol."""

    def mean(self, time: Time) -> Array:
        return 0 * self.level * time

    def variance(self, start: Time, end: Time) -> Array:
        return self.level**2 * (self.curve.clock(end) - self.curve.clock(start))

    def persistence(self, start: Time, end: Time) -> Array:
        return np.ones(np.broadcast_shapes(self.spot.shape, xp.shape(start), xp.shape(end)))

    def local_vol(self, time: Array) -> Array:
        return self.level + 0 * time

    def own_parameters(self) -> Parameters:
        quoted = {"delta": self.spot, "dividend": self.dividend.values}
        return quoted | {"vega": self.vega, "smile": self.values}

    def with_own_parameters(self, parameters: Parameters) -> Self:
        dividend = self.dividend.replace(values=parameters["dividend"])
        own = {"spot": parameters["delta"], "vega": parameters["vega"]}
        return self.replace(**own, values=parameters["smile"], dividend=dividend)

    @property
    def real_world(self) -> bool:
        return self.drift is not None

    def risk_neutral(self) -> Self:
        return self.replace(drift=None)

    def padded(self) -> Self:
        return self

    def discount(self, time: Array) -> Array:
        own = self.curve.replace(rate=self.dividend) if self.inverse else self.curve
        return own.discount(0.0, time)

    def carry(self, time: Time) -> Array:
        """The log of today's forward for `time` over today's spot."""
        clock = self.curve.clock(time)
        return self.curve.rate.accrued(0.0, clock) - self.dividend.accrued(0.0, clock)

    def forward(self, time: Array) -> Array:
        return self.spot * xp.exp(self.carry(time))

    def excess_growth(self, time: Array) -> Array:
        """The log of the spot's mean over its forward."""
        if self.drift is None:
            return 0 * time + self.jumped(time)
        return self.drift * self.curve.clock(time) - self.carry(time) + self.jumped(time)

    def prepared(self, horizon: Array, linear: bool, size: Resolution) -> Self:
        """With its tree up to `horizon` (1, 1). If `linear`, only first derivatives are needed."""
        held = stop_gradient(
            self.bare().risk_neutral().replace(horizon=at_least(horizon, _SHORTEST))
        )
        dates = anew(nodes.tree_dates(size.dates))
        found = over_rows(tree_points, rows_of(held, *every(1, 1)), dates, tile=1)
        return self.replace(horizon=held.horizon, points=tuple(each[None] for each in found))

    def bare(self) -> Self:
        """Without what only its derivatives in the market need."""
        return self

    # What follows runs in stages.

    def start(self) -> Array:
        """Today's second state."""
        smile = self.smile()[0]
        return smile._start() if isinstance(smile, AbstractStochasticVol) else jnp.zeros(())

    def vol(self, start: Array, end: Array, logs: Array) -> Array:
        """The local vol over a step, at the `logs` of the spot over its forward in its middle."""
        (smile, scale), clock, carry = self.smile(), self.curve.clock, self.carry((start + end) / 2)
        logs = at_least(logs, _LOWEST_LOG) + jnp.log(self.spot) + carry
        return scale * smile._mean_vol(clock(start), clock(end), logs, carry)

    def spot_span(self, time: Array, *shifts: Array) -> Span:
        """Where the spot over its forward may lie at `time`. See `nodes.spot_span`."""
        return nodes.spot_span(self._points_at(0, time), shifts)

    def state_nodes(self, time: Array, size: int) -> Array:
        """Those that the second state needs up to `time`."""
        if not isinstance(smile := self.smile()[0], AbstractStochasticVol):
            return jnp.zeros(1)
        points = jnp.stack([self._points_at(1, share * time) for share in (0.1, 0.4, 1.0)])
        return nodes.state_nodes(points, size, smile._start(), smile._floor)

    def generator(
        self, start: Array, end: Array, grid: tuple[Array, Array], until: Array | None
    ) -> Generator:
        """On a `grid` of states and of forwards for the time `until`, or without one of spots."""
        (states, prices), span = grid, self.curve.clock(end) - self.curve.clock(start)
        growth = safe_divide(self.carry(end) - self.carry(start), span) * (until is None)
        forward = self.forward((start + end) / 2 if until is None else until)
        logs = jnp.log(at_least(prices / forward, np.exp(_LOWEST_LOG)))
        drift, local = growth * prices, self.vol(start, end, logs) + jnp.zeros((1, len(prices)))
        if not isinstance(smile := self.smile()[0], AbstractStochasticVol):
            return Generator.of(prices, drift, prices * jnp.minimum(local, _HIGHEST_VOL))
        factor, speed, spread = smile._coefficients(states)
        vol = prices * jnp.minimum(local * column(factor), _HIGHEST_VOL)
        shared = vars(smile)["rho"] * vol
        return Generator.of(prices, drift, vol).with_state(prices, states, speed, spread, shared)

    def law_nodes(self, time: Array, size: Resolution) -> tuple[Array, Array]:
        """The states, and the spots under the risk-neutral law at `time`."""
        own, time = stop_gradient((self, time))
        span = own.spot_span(time)
        start = Focus(jnp.zeros(()), (span.high - span.low) / 60, 0.15)
        spots = own.forward(time) * nodes.from_axis(span.filled(size.spots, start))
        return own.state_nodes(time, size.states), spots

    def law(self, time: Array, grid: tuple[Array, Array], steps: int) -> Array:
        """The probabilities (states, spots) at `time`, by the transposes of the backward steps."""
        today = self.start(), self.forward(time)
        across, along = (
            interpolation_matrix(x, at[None]) for x, at in zip(grid, today, strict=True)
        )
        even, weights = np.linspace(0, 1, steps + 1), column(across.T * along)
        # The first date does not age, so each step keeps its share of the time.
        dates = jnp.append(
            0.0, self.curve.age + self.curve.clock(time) * (even * (1 + even) / 2)[1:]
        )

        def advance(weights: Array, ends: Array) -> tuple[Array, None]:
            generator, span = (
                self.generator(ends[0], ends[1], grid, time),
                jnp.diff(self.curve.clock(ends)),
            )
            back = functools.partial(generator.step, span[0])
            return jax.linear_transpose(back, weights)(weights)[0], None

        periods = jnp.stack([dates[:-1], dates[1:]], axis=1)
        return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), weights, periods)[0][..., 0]

    def with_exact_spots(self, time: Array, spots: Array, law: Array) -> Array:
        """The `law`, with the spot's own probabilities from any closed form for calls.

        Near a correlation of 1 or -1 the law has an edge, which a few states cannot follow.
        """
        (smile, scale), ratios = self.smile(), spots / self.forward(time)
        time = at_least(self.curve.clock(time), _SHORTEST)
        if (calls := smile._calls(time, at_least(ratios, 1e-12), scale)) is None:
            return law
        # What lies beyond the ends is put on them, so that the mean is kept.
        gaps, calls = jnp.diff(ratios), jnp.hstack([1 - ratios[0], calls[1:-1], 0.0])
        masses = lambda calls: jnp.diff(jnp.diff(calls) / gaps, prepend=-1.0, append=0.0)
        # Each mass will be spread over its cell, which adds to the call at its own node.
        exact = masses(calls - masses(calls) * jnp.pad(gaps[1:] + gaps[:-1], 1) / 16)
        shares = jnp.abs(law) + 1e-9 * jnp.abs(law).sum(axis=1, keepdims=True)
        return law + (exact - law.sum(axis=0)) * shares / shares.sum(axis=0)

    def advance(
        self, start: Array, end: Array, logs: Array, states: Array, normals: tuple[Array, Array]
    ) -> tuple[Array, Array, Array]:
        """The `logs` of the spot over its forward and the `states` a step on, and its variance.

        The `normals` drive the spot, and what the second state does not share with it. The spot's
        step is Platen's of weak order two, scaled so that its mean is exact.
        """
        span, (own, other) = self.curve.clock(end) - self.curve.clock(start), normals
        smile, vol = self.smile()[0], functools.partial(self.vol, start, end)
        if isinstance(smile, AbstractStochasticVol):
            if self.inverse:
                own = own + jnp.minimum(
                    vol(logs) * smile._coefficients(states)[0] * safe_sqrt(span), _LONGEST_MOVE
                )
            rho = vars(smile)["rho"]
            apart = safe_sqrt(1 - rho**2)
            states, variance, shared, rest = smile._advance(states, span, rho * own + apart * other)
            free = safe_sqrt(apart**2 * variance + rho**2 * rest) * (apart * own - rho * other)
            root = jnp.sqrt(variance + 1e-14)
            score = (rho * shared + free) / root
        else:
            root, score = jnp.asarray(safe_sqrt(span)), jnp.asarray(own)
        move = lambda logs: stored(jnp.minimum(vol(logs) * root, _LONGEST_MOVE))
        first = move(logs)
        if not np.ndim(vol(logs)) and self.stochastic:  # the step has no bend
            return at_least(logs + first * (score - first / 2), _LOWEST_LOG), states, first**2
        up, down = (move(logs - first**2 / 2 + side * first) for side in (1, -1))
        bend = between((up - down) / 4, -0.25, 0.25)
        slope = (up + down + 2 * first) / 4 - first * bend
        if self.inverse and not self.stochastic:
            score = (score + slope / jnp.sqrt(1 - 2 * bend)) / jnp.sqrt(1 - 2 * bend)
        mean = slope**2 / (2 - 4 * bend) - jnp.log(1 - 2 * bend) / 2
        return at_least(logs + score * (slope + bend * score) - mean, _LOWEST_LOG), states, slope**2

    def _points_at(self, axis: int, time: Array) -> Array:
        """One coordinate's quantizer, which between the tree's dates is straight in √time."""
        points = self.points[axis]
        today = jnp.full((1, points.shape[1]), self.start() * axis)
        at, roots = (
            jnp.sqrt(at_least(time, _SHORTEST) / self.horizon),
            np.append(0, nodes.tree_dates(len(points))) ** 0.5,
        )
        return jax.vmap(functools.partial(jnp.interp, at, roots), 1)(jnp.vstack([today, points]))


def tree_points(model: AbstractSmileModel, dates: Array) -> list[Array]:
    """The points of the spot's quantizer and of the second state's, at `nodes.tree_dates`."""
    from jaxccr.quantizers.recursion import Recursion
    from jaxccr.quantizers.schemes import Cumulants

    model, dim = model.replace(inverse=False), 1 + model.stochastic
    floor = getattr(model.smile()[0], "_floor", None)
    scores, weights = np.polynomial.hermite_e.hermegauss(7)
    normals, chances = (
        (np.repeat(scores, 7), np.tile(scores, 7)),
        np.outer(weights, weights).ravel(),
    )

    def step(start: Array, end: Array, point: Array) -> Cumulants:
        state = point[-1] if floor is None else jnp.maximum(point[-1], floor)
        log = jnp.log(nodes.from_axis(point[0]) + 1e-8)
        logs, states, _ = model.advance(start, end, log, state + 0 * chances, normals)
        moved = jnp.stack([nodes.to_axis(jnp.exp(logs)), states][:dim], axis=1)
        return Cumulants.of_sample(moved, chances / chances.sum())

    recursion = Recursion(step, nodes.SIZES[:dim], (0,) * dim, iterations=4)
    today = jnp.stack([0.0, model.start()][:dim])
    return recursion.run(today, model.horizon * dates)[0]


@functools.singledispatch
def smile_model_for(smile: AbstractSmileQuotes, **fields: Any) -> AbstractSmileModel:
    """The model of a `smile`, with the `fields` that all have."""
    raise TypeError(f"No model is registered for {type(smile).__name__}.")


def smile_model(
    quotes: Checked, curve: DiscountCurve, dividend: Knots, inverse: bool = False
) -> AbstractSmileModel:
    """Of an underlying or an exchange rate whose `vol` is a smile."""
    smile, spot, drift = (vars(quotes).get(name) for name in ("vol", "spot", "drift"))
    assert isinstance(smile, AbstractSmileQuotes)
    one = lambda number: xp.reshape(number, (1, 1))
    level = one(stop_gradient(xp.maximum(smile._typical_vol(spot), 1e-4)))  # type: ignore[arg-type]
    return smile_model_for(
        smile,
        curve=curve,
        spot=one(spot),
        dividend=dividend,
        drift=None if drift is None else one(drift),
        level=level,
        vega=column(level),
        values=smile._values()[None, None],
        horizon=np.ones((1, 1)),
        points=(),
        stochastic=isinstance(smile, AbstractStochasticVol),
        inverse=inverse,
    )
