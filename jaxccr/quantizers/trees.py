"""The quantization tree, which also prices every trade that can be exercised or knocked out."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, dot, is_traced
from jaxccr._core.checks import Numbers, count, increasing_times, number, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.math import safe_sqrt
from jaxccr._core.pytree import Record, static
from jaxccr.quantizers.distortion import cell_edges
from jaxccr.quantizers.grids import gaussian
from jaxccr.quantizers.piecewise import NEVER, PiecewiseLinear, positive_interval

MAX_SIZE = 1000
MAX_TRANSITIONS = 50_000_000
_OFF_ZERO = 1e-100
_NEGLIGIBLE_SCORE, _LONGEST_LEAP = 10.0, 2.5

NODES, _REACH, _LEAST_DEVIATION, _FOCUS_WIDTH = 128, 6.0, 1e-3, 0.1

Step = Callable[[Array, Array, Array], Array]
Held = TypeVar("Held")


class Stopping(NamedTuple):
    """Today's `value`, and on each date the value's function and the interval in which to stop."""

    value: Array
    functions: PiecewiseLinear
    regions: Array


class Tree(Record):
    """A state on K dates of up to N nodes. `tree` and `recursive` build one.

    Attributes:
        times, sizes: Each date in years, and its number of nodes, (K,).
        points: The nodes (K, N), or (K, N, 2) for a state in the plane. Copies of the last one
            pad a date, and are never reached.
        weights: The probabilities of their cells, (K, N).
        transitions: At [k, i, j], the probability of cell j at date k + 1 given cell i at date k.
        means, variances: Of the state on each date, (K,). Without them it is Brownian motion.
        normal: Whether the state's steps are independent and normal, as `stopping` needs.

    >>> cells = tree([1, 2], 2)
    >>> cells.backward(cells.points[-1]).round(4).tolist()[0]
    [-0.5642, 0.5642]
    """

    times: Array
    sizes: Array
    points: Array
    weights: Array
    transitions: Array
    means: Array | None = None
    variances: Array | None = None
    normal: bool = static(default=True)

    @classmethod
    def _of_normal(
        cls,
        times: Array,
        means: Array,
        variances: Array,
        size: int,
        *focus: Array,
        leap: Array | None = None,
    ) -> Self:
        """The tree of a model's state. It has no cells, whose transitions JAX cannot build.

        Its nodes also cover the law once that has moved by any `leap`.
        """
        covered = means, variances
        if leap is not None:
            half = jnp.clip(leap, -_LONGEST_LEAP, _LONGEST_LEAP) / 2
            covered = means + half, (safe_sqrt(variances) + jnp.abs(half) / _REACH) ** 2
        points = jax.vmap(lambda *law: normal_nodes(law[0], law[1], size, *focus))(*covered)
        return cls(times, np.full(len(times), size), points, None, None, means, variances)  # type: ignore[arg-type]

    def stopping(
        self,
        reward: Callable[[Array, Array], Array],
        region: Callable[[Array, Array], Array] = positive_interval,
        active: Array | None = None,
    ) -> Stopping:
        """The `value` of `reward(time, points)`, in today's money, taken once at the best date.

        The reward must be smooth. `region(points, gain)` gives the interval in which to stop, by
        default where the gain from stopping is positive. Only `active` dates count.
        """
        if not self.normal:
            raise InputError(
                "stopping needs normal steps, and this tree has a diffusion's own. Use backward, "
                "with a step that takes the larger of the reward and the expected value."
            )
        times, points = jnp.asarray(self.times), jnp.asarray(self.points)
        means = 0 * times if self.means is None else jnp.asarray(self.means)
        variances = times if self.variances is None else jnp.asarray(self.variances)
        active = jnp.ones(len(times), bool) if active is None else active

        def step(later: Any, date: Array, end: Array) -> tuple[PiecewiseLinear, Array]:
            nodes = points[date]
            held = later[0].mean(nodes + means[end] - means[date], variances[end] - variances[date])
            stopped = reward(times[date], nodes)
            stops = region(nodes, stopped - held)
            return PiecewiseLinear.through(nodes, held, stopped, stops), stops

        nothing: tuple[PiecewiseLinear, Array] = (
            PiecewiseLinear.through(points[-1], 0 * points[-1]),
            jnp.full(2, NEVER, float),
        )
        functions, regions = roll_back(step, nothing, active)
        first, today = jnp.argmax(active), jax.tree.map(lambda array: array[0], functions)
        return Stopping(today.mean(means[first][None], variances[first])[0], functions, regions)

    def forward(self, start: Numbers, step: Step | None = None) -> Array:
        """Masses (K, N), carried on from `start` (N,) at the first date, such as `weights[0]`.

        At each later date, `step(time, points, arriving)` gives the masses that stay.
        """
        return self._scan(self._on_nodes(start, "start"), step, backward=False)

    def backward(self, terminal: Numbers, step: Step | None = None) -> Array:
        """Values (K, N), carried back from `terminal` (N,) at the last date.

        At each earlier date, `step(time, points, expected)` gives the values from the next date's
        conditional means. Today's mean is `weights[0] @ values[0]`.
        """
        return self._scan(self._on_nodes(terminal, "terminal"), step, backward=True)

    def pruned(self, distance: float) -> tuple[Self, Array]:
        """The tree without moves of |Δ point| > `distance` √Δt, and the mass lost by each date.

        Nothing is rescaled: the new `weights` are the masses that remain.
        """
        reach = number(distance, "distance", above=0) * jnp.sqrt(jnp.diff(self.times))
        points = jnp.asarray(self.points).reshape(*self.weights.shape, -1)
        moves = jnp.linalg.norm(points[1:, None, :] - points[:-1, :, None], axis=-1)
        far = moves > reach[:, None, None]
        kept = self.replace(transitions=jnp.where(far, 0.0, self.transitions))
        weights = kept.forward(self.weights[0])
        lost = jnp.sum(weights[:-1] * jnp.where(far, self.transitions, 0.0).sum(axis=2), axis=1)
        return kept.replace(weights=weights), jnp.cumsum(jnp.pad(lost, (1, 0)))

    def _on_nodes(self, values: Numbers, place: str) -> Array:
        array = jnp.asarray(numbers(values, place), dtype=float)
        if array.shape != self.points.shape[1:2]:
            raise InputError(
                f"{place} has shape {array.shape}. Give {self.points.shape[1]} numbers, one for "
                "each node with the padding; batch with jax.vmap."
            )
        return array

    def _scan(self, first: Array, step: Step | None, backward: bool) -> Array:
        def advance(held: Array, date: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            time, points, matrix = date
            moved = dot(matrix, held) if backward else dot(held, matrix)
            found = moved if step is None else jnp.asarray(step(time, points, moved), held.dtype)
            if found.shape != held.shape:
                raise InputError(f"step gave shape {found.shape}. Return shape {held.shape}.")
            return found, found

        reached = slice(None, -1) if backward else slice(1, None)
        dates = (self.times[reached], self.points[reached], self.transitions)
        _, rest = jax.lax.scan(advance, first, dates, reverse=backward)
        return jnp.concatenate([rest, first[None]] if backward else [first[None], rest])


def normal_nodes(
    mean: Array,
    variance: Array,
    size: int = NODES,
    focus: Array | None = None,
    pinch: Array | float = 0.0,
) -> Array:
    """The optimal quantizer, stretched over a normal law, and further up for its exponential.

    Round a `focus`, such as a barrier, the spacing shrinks by the share `pinch`.
    """
    mean, variance, focus = jax.lax.stop_gradient((mean, variance, focus))
    unit = np.asarray(gaussian(size).points)[:, 0]
    deviation = jnp.sqrt(jnp.maximum(variance, _LEAST_DEVIATION**2))
    centre, radius = mean + variance / 2, deviation * (_REACH + deviation / 2)
    nodes, width = centre + radius * (unit / unit[-1]), _FOCUS_WIDTH * radius
    if focus is None:
        return nodes
    pinch = jnp.where(jnp.abs(focus - centre) < radius, pinch, 0.0)
    return nodes - pinch * width * jnp.tanh((nodes - focus) / width)


def roll_back(step: Callable[[Held, Array, Array], Held], last: Held, active: Array) -> Held:
    """Results by date, from `last` back: `step(later, date, its date)` if active, else `later`."""

    def advance(carry: tuple[Held, Array], date: Array) -> tuple[tuple[Held, Array], Held]:
        later, end = carry
        now = jax.lax.cond(active[date], lambda: step(later, date, end), lambda: later)
        return (now, jnp.where(active[date], date, end)), now

    dates = jnp.arange(len(active))
    advance = jax.checkpoint(advance, prevent_cse=False)
    return jax.lax.scan(advance, (last, dates[-1]), dates, reverse=True)[1]


def tree(times: Any, sizes: Any) -> Tree:
    """The quantization tree of Brownian motion.

    A date's points are √t times those of `gaussian(size)`. A transition is a bivariate normal
    probability of two cells, over the first cell's weight. The arrays are NumPy float64.

    Args:
        times: Increasing years or tenors.
        sizes: The number of points: one for all dates, or one for each.

    Returns:
        The `Tree`.

    >>> tree([1, 2], 2).transitions.round(6).tolist()
    [[[0.75, 0.25], [0.25, 0.75]]]
    """
    if is_traced(times, sizes):
        raise InputError("times and sizes are traced. Build the tree first, and pass it in.")
    times = np.array(increasing_times(times, "times"))
    sizes = _checked_sizes(sizes, times.size)
    width = max(sizes)
    points, weights = np.zeros((2, times.size, width))
    transitions = np.zeros((times.size - 1, width, width))
    edges = []
    for date, size in enumerate(sizes):
        grid = gaussian(size)
        unit = np.asarray(grid.points)[:, 0]
        points[date] = np.sqrt(times[date]) * np.pad(unit, (0, width - size), mode="edge")
        weights[date, :size] = grid.weights
        edges.append(cell_edges(unit))
    for date, matrix in enumerate(transitions):
        rows, columns = sizes[date : date + 2]
        joint = _joint_masses(edges[date], edges[date + 1], times[date], times[date + 1])
        matrix[:rows, :columns] = joint / weights[date, :rows, None]
        matrix[rows:] = matrix[rows - 1]
    return Tree(times, np.array(sizes), points, weights, transitions)


def _checked_sizes(sizes: Any, dates: int) -> list[int]:
    sizes = sizes.tolist() if hasattr(sizes, "tolist") else sizes
    if not isinstance(sizes, list | tuple | range):
        sizes = [count(sizes, "sizes", at_most=MAX_SIZE)] * dates
    if len(sizes) != dates:
        raise InputError(f"There are {len(sizes)} sizes for {dates} times. Give one, or one each.")
    sizes = [count(size, f"sizes[{at}]", at_most=MAX_SIZE) for at, size in enumerate(sizes)]
    check_transitions(dates, max(sizes))
    return sizes


def check_transitions(dates: int, nodes: int) -> None:
    if (entries := (dates - 1) * nodes**2) > MAX_TRANSITIONS:
        raise InputError(
            f"{dates:,} times of up to {nodes:,} nodes have {entries:,} transitions, and the "
            f"limit is {MAX_TRANSITIONS:,}. Give fewer times or smaller sizes."
        )


def _joint_masses(first: np.ndarray, second: np.ndarray, early: float, late: float) -> np.ndarray:
    """P(cell i at `early`, cell j at `late`), from the cells' standardised edges.

    Owen (1956) gives the distribution function at each corner. Here it is split into whole
    multiples of normal tails, which cancel exactly between corners, and wedges that vanish far
    from the diagonal. A plain difference would leave noise of 1e-16 over a tail cell's weight.
    """
    correlation, spread = np.sqrt(early / late), np.sqrt((late - early) / late)
    h, k = (np.where(edges == 0, _OFF_ZERO, edges) for edges in (first, second))
    h, k = h[:, None], k[None, :]
    tails_h, wedges_h = _owen_term(h, (k - correlation * h) / spread)
    tails_k, wedges_k = _owen_term(k, (h - correlation * k) / spread)
    tails = np.diff(np.diff(tails_h, axis=1), axis=0) + np.diff(np.diff(tails_k, axis=0), axis=1)
    centre = np.diff(np.sign(h), axis=0) * np.diff(np.sign(k), axis=1) / 4
    return np.maximum(centre + tails + np.diff(np.diff(wedges_h + wedges_k, axis=0), axis=1), 0.0)


def _owen_term(edge: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(Φ(edge) − [edge > 0]) / 2 − T(edge, score / edge), as a tail and a wedge."""
    from scipy.special import ndtr, owens_t

    tail, side = ndtr(-np.abs(edge)), np.sign(edge) * np.sign(score)
    near = np.hypot(edge, score) < _NEGLIGIBLE_SCORE
    x, y, beyond = (np.abs(np.broadcast_to(a, near.shape)[near]) for a in (edge, score, tail))
    owen = owens_t(np.maximum(x, y), np.minimum(x, y) / np.maximum(x, y))
    wedge = np.zeros(near.shape)
    wedge[near] = np.where(y <= x, beyond / 2 - owen, owen - ndtr(-y) * (0.5 - beyond))
    return -(np.sign(edge) + side) / 2 * tail, side * wedge
