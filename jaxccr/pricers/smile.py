"""Trades on a spot with a smile. Each is carried back once over its own nodes and dates.

Each bucket then reads the values between the two dates that it lies between. Today's price is
extrapolated from a second pass on every other node and date, which also shows its error.
"""

import abc
import functools
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core import limits
from jaxccr._core.arrays import Array, column, extended, is_traced, pick, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import between, round_up, safe_divide
from jaxccr._core.pytree import static
from jaxccr._core.stages import every, over_rows, rows_of
from jaxccr.models import nodes
from jaxccr.models.nodes import Focus, Resolution, Span
from jaxccr.models.smile import AbstractSmileModel
from jaxccr.models.smile_paths import SmilePaths
from jaxccr.pricers.base import Use, is_due
from jaxccr.pricers.induction import Induced
from jaxccr.pricers.path import AbstractPathPricer
from jaxccr.quantizers.differences import Generator, interpolate
from jaxccr.quantizers.trees import roll_back


class Mesh(NamedTuple):
    """A trade's nodes: the second state's, and the spot's or its forward's.

    By date, the weight of any `events` then, and whether the second pass has `skipped` that date.
    """

    states: Array
    prices: Array
    events: Array
    skipped: Array


class AbstractSmilePricer(AbstractPathPricer[AbstractSmileModel]):
    """The first `coming` of its `dates` are events. Once it is prepared, they are all its steps.

    Each event's date then comes twice: for the value just before it, and for that just after.
    Values are discounted to today, in arrays (states, prices, columns).
    """

    coming: Array
    mesh: Mesh | None
    size: Resolution | None = static()

    on_forwards: ClassVar[bool] = True
    """Whether the nodes are forwards for the maturity, which have no drift, or else spots."""
    jumps_at_events: ClassVar[bool] = True

    @abc.abstractmethod
    def _payoff(self, model: AbstractSmileModel, prices: Array) -> Array:
        """At maturity, (prices, columns), as its mean round each node."""

    @abc.abstractmethod
    def _along(self, paths: SmilePaths, at_call: Self | None) -> Array:
        """As `along`, in the trade's own currency."""

    def _event(
        self, model: AbstractSmileModel, mesh: Mesh, date: Array, values: Array
    ) -> tuple[Array, Any]:
        """The values just before the date of that number, and anything else to keep of it."""
        return values, ()

    def _nodes(self, model: AbstractSmileModel, span: Span, axis: Any) -> tuple[Span, list[Focus]]:
        """The range of the nodes, and where they crowd. `axis` takes a price to its place."""
        return span, []

    def _resolution(self, usual: Resolution) -> Resolution:
        return usual

    def _shares_of_life(self, steps: int) -> np.ndarray:
        """The dates between events, which crowd where the payoff is still sharp."""
        return 1 - np.linspace(1, 0, steps + 1) ** 2

    def _weights(self) -> Array:
        """Of the events, before it is prepared."""
        return 1.0 * (np.arange(self.dates.shape[-1]) < column(self.coming))

    def prepared(self, model: AbstractSmileModel, use: Use) -> Self:
        size = self._resolution(Resolution.of(use.nodes, model.stochastic))
        dates, events, skipped = self._steps(size.steps)
        held = stop_gradient((self.replace(dates=column(self.maturity), size=size), model.bare()))
        grid = over_rows(_grid, *rows_of(held, *every(1, self.factor.size)), tile=1)
        mesh = Mesh(grid[0][None], self._moved(grid[1][None]), events, skipped)
        ready = self.replace(dates=dates, mesh=mesh, size=size)
        count = dates.size * ready.numbers(model if use.linear else None)
        remedy = "Split the netting set, give the smile fewer quotes, or ask for no greeks."
        limits.within(count, limits.NUMBERS, "numbers in the values under a smile", remedy)
        return super(AbstractSmilePricer, ready).prepared(model, use._replace(survival=False))

    def numbers(self, model: AbstractSmileModel | None) -> int:
        """How many one trade holds at a date, with its derivatives in any `model`."""
        assert self.size is not None
        slopes = sum(x[0].size for x in model.parameters().values()) if model else 0
        return self.size.spots * self.size.states * self._columns(self.size.spots) * (1 + slopes)

    def induct(self, model: AbstractSmileModel, survival: bool) -> Induced:
        assert self.mesh is not None
        values, kept = self._rolled(model, self.mesh, jnp.ones(len(self.dates), bool))
        own, model, mesh, today = stop_gradient((self, model, self.mesh, values[0]))
        correction = own._correction(model, own._today(model, mesh, today))
        return {"values": values, "kept": kept, "correction": correction}

    def entries(self, model: AbstractSmileModel, time: Array) -> dict[str, Array | None]:
        return {"values": xp.maximum(self._until(time) - 1, 0), "correction": None}

    def price(self, model: AbstractSmileModel) -> Array:
        assert self.mesh is not None
        found = self._today(model, self.mesh, self.induced["values"]) + self.induced["correction"]
        return self._bounded(model, found) / (model.spot if model.inverse else 1)

    def allowance(self, model: AbstractSmileModel, time: Array) -> Array:
        """For the error of all the trades' values at each date, in money."""
        errors = xp.abs(self.quantity * self.induced["correction"]) * is_due(self.maturity, time)
        today = errors.sum(axis=1, keepdims=True) / (model.spot if model.inverse else 1)
        return 2 * (today / model.discount(time))[:, 0]

    def tree_error(self, model: AbstractSmileModel) -> Array:
        return np.array(2e-3)

    def at(self, model: AbstractSmileModel, time: Array) -> Self:
        """Its values are now those at `time`, undiscounted, and its nodes are spots."""
        assert self.mesh is not None
        first = self.entries(model, time)["values"]
        assert first is not None
        later = xp.minimum(first + 1, self.dates.shape[-1] - 1)
        start, end = (pick(self.dates, each) for each in (first, later))
        share, growth = between(safe_divide(time - start, end - start), 0.0, 1.0), 0 * time
        parts = (
            self._read(model, "values", at)
            * (x / model.curve.discount(0.0, time))[..., None, None, None]
            for at, x in ((first, 1 - share), (later, share))
        )
        if self.on_forwards:
            growth = model.carry(self.maturity) - model.carry(xp.minimum(time, self.maturity))
        mesh = self.mesh._replace(prices=self.mesh.prices * column(xp.exp(-growth)))
        induced = {"values": xp.add(*parts), "kept": self._read(model, "kept", None)}
        return self.replace(induced=induced, derivatives=None, mesh=mesh)._padded()

    def along(self, paths: Any, at_call: Self | None) -> Array:
        values = self._along(paths, at_call)
        if not paths.model.inverse:
            return values
        prices = jnp.exp(-paths.noise[: -1 - values.shape[1] : -1])
        return values * jnp.stack([prices, stop_gradient(prices)])

    def _on_paths(self, paths: SmilePaths, index: int, *columns: tuple[Array, Array]) -> Array:
        """Any `columns` are their nodes, and each path's place among those."""
        assert self.mesh is not None
        states = between(paths.states[index], self.mesh.states[0], self.mesh.states[-1])
        axes = (self.mesh.states, states), (self.mesh.prices, jnp.exp(paths.noise[index])), *columns
        return interpolate(self.induced["values"], *zip(*axes, strict=True))

    def _today(self, model: AbstractSmileModel, mesh: Mesh, values: Array) -> Array:
        price = model.forward(self.maturity) if self.on_forwards else model.spot
        return interpolate(values, mesh[:2], [model.start()[None], price[None]])[0]

    def _bounded(self, model: AbstractSmileModel, price: Array) -> Array:
        """Today's `price`, within what the contract allows."""
        return price

    def _columns(self, prices: int) -> int:
        return 1

    def _moved(self, prices: Array) -> Array:
        """The nodes, with any derivatives in the trade's terms."""
        return prices

    def _correction(self, model: AbstractSmileModel, price: Array) -> Array:
        """What today's `price` lacks, by Richardson's extrapolation."""
        assert self.mesh is not None
        mesh = self.mesh._replace(states=self.mesh.states[::2], prices=self.mesh.prices[::2])
        return (
            price - self._today(model, mesh, self._rolled(model, mesh, ~mesh.skipped)[0][0])
        ) / 3

    def _generator(
        self, model: AbstractSmileModel, mesh: Mesh, start: Array, end: Array
    ) -> Generator:
        return model.generator(start, end, mesh[:2], self.maturity if self.on_forwards else None)

    def _rolled(self, model: AbstractSmileModel, mesh: Mesh, active: Array) -> tuple[Array, Any]:
        dates = self.dates

        def step(later: tuple[Array, Any], date: Array, end: Array) -> tuple[Array, Any]:
            def moved() -> Array:
                generator = self._generator(model, mesh, dates[date], dates[end])
                span = model.curve.clock(dates[end]) - model.curve.clock(dates[date])
                return generator.step(span, later[0])

            values = jax.lax.cond(is_due(dates[date], dates[end]), lambda: later[0], moved)
            return self._event(model, mesh, date, values)

        paid = model.curve.discount(0.0, self.maturity) * self._payoff(model, mesh.prices)
        values = paid + jnp.zeros((len(mesh.states), 1, 1))
        last = values, self._event(model, mesh, jnp.array(len(dates) - 1), values)[1]
        return roll_back(step, last, jnp.asarray(active).at[-1].set(False))

    def _steps(self, steps: int) -> tuple[Array, Array, Array]:
        """The dates in order, the weights of their events, and which the second pass skips."""
        shares = self._shares_of_life(steps)
        parts: list[tuple[Any, ...]] = [
            (column(self.maturity) * shares, 0.0, np.arange(len(shares)) % 2 == 1)
        ]
        if self.dates.shape[-1]:
            dates, weights = self._events()
            before = xp.concatenate([0 * dates[..., :1], dates[..., :-1]], axis=-1)
            if self.jumps_at_events:
                each = 2 * min(max(steps // dates.shape[-1], 2), steps // 8 + 1)
                # Today's price is read at one point, where a jump that is still sharp shows most.
                for rank, count in ((slice(2), 2 * (steps // 6)), (slice(2, None), each)):
                    for step in range(1, count):
                        back = (step / count) ** 2 * (dates - before)[..., rank]
                        parts.insert(0, (dates[..., rank] - back, 0.0, np.bool_(step % 2)))
            parts += [(dates, weights, False), (dates, 0.0, False)]
        joined = [xp.concatenate([x[at] + 0 * x[0] for x in parts], axis=-1) for at in range(3)]
        order = xp.argsort(stop_gradient(joined[0]), axis=-1, stable=True)
        dates, events, skipped = (pick(xp.expand_dims(x, 2), order) for x in joined)
        return dates, events, skipped > 0

    def _events(self) -> tuple[Array, Array]:
        return self.dates, self._weights()

    def _padded(self) -> Self:
        """On the host, with one of a few numbers of dates."""
        assert self.mesh is not None and self.size is not None
        more = self.dates.shape[-1] - (plain := len(self._shares_of_life(self.size.steps)))
        if is_traced(self) or not more:
            return self
        pad = functools.partial(extended, size=plain + 48 * round_up(-(-more // 48), 2), axis=2)
        mesh = self.mesh._replace(events=pad(self.mesh.events), skipped=pad(self.mesh.skipped))
        kept = {"kept": jax.tree.map(pad, self.induced["kept"])} if self.induced else {}
        return self.replace(dates=pad(self.dates), mesh=mesh, induced=self.induced | kept)


def _grid(trade: AbstractSmilePricer, model: AbstractSmileModel) -> tuple[Array, Array]:
    assert trade.size is not None
    time, forward = trade.maturity, model.forward(trade.maturity)
    shifts = [model.excess_growth(time), -model.carry(time) * (not trade.on_forwards)]
    if model.jump is not None:
        shifts += [each + model.jump.size for each in shifts]
    span, axis = model.spot_span(time, *shifts), lambda price: nodes.to_axis(price / forward)
    width = (span.points[-1] - span.points[0]) / 50 + 1e-5
    today = axis(forward if trade.on_forwards else model.spot)
    foci = [Focus(today, 2 * width, 0.1), Focus(axis(trade.strike), width, 0.2)]
    span, more = trade._nodes(model, span, axis)
    # A focus beyond the range would only waste its nodes at the edge.
    inside = lambda x: (x.place >= span.low) & (x.place <= span.high)
    foci = [x._replace(share=x.share * inside(x)) for x in (*foci, *more)]
    prices = forward * nodes.from_axis(span.filled(trade.size.spots, *foci))
    return model.state_nodes(time, trade.size.states), prices


def half_widths(prices: Array) -> Array:
    """Of the cell round each node. Even cells keep the mean of a straight line."""
    return jnp.pad((prices[2:] - prices[:-2]) / 4, 1)


def smoothed(gaps: Array, half: Array) -> tuple[Array, Array]:
    """The means of max(gap, 0) and of its slope, where the gap is even within `half` each way."""
    share = jnp.where(half > 0, between(safe_divide(gaps + half, 2 * half), 0.0, 1.0), gaps > 0)
    return jnp.where(share < 1, half * share**2, gaps), share


def law_nodes(model: AbstractSmileModel, time: Array, size: Resolution) -> tuple[Array, Array]:
    """At each date, the nodes of the second state and of the spot. They have no derivative."""
    held = rows_of(stop_gradient((model.bare(), time)), *every(len(time), 1))
    return over_rows(_law_nodes, *held, np.zeros(size.spots), np.zeros(size.states), tile=1)


def _law_nodes(
    model: AbstractSmileModel, time: Array, spots: Array, states: Array
) -> tuple[Array, Array]:
    return model.law_nodes(time, Resolution(len(spots), len(states), 0))
