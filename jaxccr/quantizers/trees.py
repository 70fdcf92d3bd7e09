"""The quantization tree of Brownian motion, with exact transitions between Voronoi cells."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr, owens_t

from jaxccr._core.checks import Numbers, count, increasing_times, is_traced, number, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.math import dot
from jaxccr._core.pytree import Record
from jaxccr.quantizers.distortion import cell_edges
from jaxccr.quantizers.grids import gaussian

MAX_SIZE = 1000
MAX_TRANSITIONS = 50_000_000
_OFF_ZERO = 1e-100
_NEGLIGIBLE_SCORE = 10.0

Step = Callable[[Array, Array, Array], Array]


class Tree(Record):
    """Brownian motion W on K dates, each with up to N nodes. `tree` builds it.

    `times` and `sizes` have shape (K,). `points` (K, N) are values of W, and `weights` (K, N) the
    probabilities of their cells. `transitions[k, i, j]` is the probability of cell j at date k + 1
    given cell i at date k. A date with fewer than N nodes is padded with copies of its last node,
    which have no weight and are never reached.
    """

    times: Array
    sizes: Array
    points: Array
    weights: Array
    transitions: Array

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
        points = jnp.asarray(self.points)
        far = jnp.abs(points[1:, None, :] - points[:-1, :, None]) > reach[:, None, None]
        kept = self.replace(transitions=jnp.where(far, 0.0, self.transitions))
        weights = kept.forward(self.weights[0])
        lost = jnp.sum(weights[:-1] * jnp.where(far, self.transitions, 0.0).sum(axis=2), axis=1)
        return kept.replace(weights=weights), jnp.cumsum(jnp.pad(lost, (1, 0)))

    def _on_nodes(self, values: Numbers, place: str) -> Array:
        array = jnp.asarray(numbers(values, place), dtype=float)
        if array.shape != self.points.shape[1:]:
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


def tree(times: Any, sizes: Any) -> Tree:
    """The `Tree` on increasing `times`, in years or tenors, with one size for all or one for each.

    A date's points are √t times those of `gaussian(size)`. A transition is a bivariate normal
    probability of two cells, over the first cell's weight. The arrays are NumPy float64.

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
    arrays: Any = (times, np.array(sizes), points, weights, transitions)
    return Tree(*arrays)


def _checked_sizes(sizes: Any, dates: int) -> list[int]:
    sizes = sizes.tolist() if hasattr(sizes, "tolist") else sizes
    if not isinstance(sizes, list | tuple | range):
        sizes = [count(sizes, "sizes", at_most=MAX_SIZE)] * dates
    if len(sizes) != dates:
        raise InputError(f"There are {len(sizes)} sizes for {dates} times. Give one, or one each.")
    sizes = [count(size, f"sizes[{at}]", at_most=MAX_SIZE) for at, size in enumerate(sizes)]
    if (entries := (dates - 1) * max(sizes) ** 2) > MAX_TRANSITIONS:
        raise InputError(
            f"{dates:,} times of up to {max(sizes):,} nodes have {entries:,} transitions, and the "
            f"limit is {MAX_TRANSITIONS:,}. Give fewer times or smaller sizes."
        )
    return sizes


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
    tail, side = ndtr(-np.abs(edge)), np.sign(edge) * np.sign(score)
    near = np.hypot(edge, score) < _NEGLIGIBLE_SCORE
    x, y, beyond = (np.abs(np.broadcast_to(a, near.shape)[near]) for a in (edge, score, tail))
    owen = owens_t(np.maximum(x, y), np.minimum(x, y) / np.maximum(x, y))
    wedge = np.zeros(near.shape)
    wedge[near] = np.where(y <= x, beyond / 2 - owen, owen - ndtr(-y) * (0.5 - beyond))
    return -(np.sign(edge) + side) / 2 * tail, side * wedge
