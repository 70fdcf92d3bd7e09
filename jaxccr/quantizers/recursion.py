"""Recursive marginal quantization (Pagès and Sagna, 2015), and its product in the plane."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, dot, is_traced
from jaxccr._core.checks import Numbers, Times, count, increasing_times, nan_unless, number, numbers
from jaxccr._core.errors import InputError, suggest
from jaxccr._core.math import at_least, between, epsilon
from jaxccr.quantizers import mixtures
from jaxccr.quantizers.laws import require_jax
from jaxccr.quantizers.loop import check_optimizer
from jaxccr.quantizers.mixtures import ABSORBING, REFLECTING, Cells, Steps
from jaxccr.quantizers.schemes import SCHEMES, Cumulants
from jaxccr.quantizers.trees import MAX_SIZE, Tree, check_transitions

if TYPE_CHECKING:
    import optax

_BOUNDARIES = {None: 0, "absorbing": ABSORBING, "reflecting": REFLECTING}
_NEWTON_STEPS, _OTHER_STEPS = 12, 300


class Recursion(NamedTuple):
    """`step(start, end, point)` gives the law of the next state. Tuples are by coordinate."""

    step: Callable[[Array, Array, Array], Cumulants]
    sizes: tuple[int, ...]
    images: tuple[int, ...]
    iterations: int = _NEWTON_STEPS
    optimizer: "optax.GradientTransformation | None" = None

    def run(self, start: Array, times: Array) -> tuple[list[Array], Array, Array]:
        """By date: each coordinate's points, the weights, and the transitions that lead there."""

        def advance(earlier: Any, span: Array) -> tuple[Any, Any]:
            axes, transitions = self._advance(earlier[0], earlier[1], span[0], span[1])
            weights = dot(earlier[1], transitions)
            return (axes, weights), (axes, weights, transitions)

        axes = [start[at] + jnp.zeros(size) for at, size in enumerate(self.sizes)]
        even = jnp.full(math.prod(self.sizes), 1 / math.prod(self.sizes), float)
        spans = jnp.stack([jnp.append(0.0, times[:-1]), times], axis=1)
        return jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), (axes, even), spans)[1]

    def _advance(
        self, axes: list[Array], weights: Array, start: Array, end: Array
    ) -> tuple[list[Array], Array]:
        law = self._law(axes, start, end)
        last, steps = len(axes) - 1, self._alone(law, -1)
        points = self._trained(weights, steps, last)
        cells = self._cells(points, steps, last)
        found = [_centres(points, weights, cells)]
        if not last:
            return found, at_least(cells.mass, 0.0)
        points = self._trained(weights, self._alone(law, 0), 0)
        joint = self._cells(points, self._bounded(law.given(cells, steps), 0), 0)
        joint = Cells(*(column(cells.mass) * each for each in joint))
        first = _centres(points, weights, Cells(*(each.sum(axis=1) for each in joint)))
        return [first, *found], at_least(joint.mass, 0.0).swapaxes(1, 2).reshape(len(weights), -1)

    def _law(self, axes: list[Array], start: Array, end: Array) -> Cumulants:
        """From each node. A coordinate that has been absorbed stays at 0."""
        points = product_of(axes)
        moving = (points > 0) | (np.array(self.images) != ABSORBING)
        # The user's functions need not be smooth at 0.
        inside = jnp.where(moving, points, jnp.stack([axis[1] for axis in axes]))
        mean, second, third = jax.vmap(functools.partial(self.step, start, end))(inside)
        mean = jnp.where(jnp.isfinite(second).all(axis=2), mean, jnp.nan)
        pairs = moving[:, :, None] & moving[:, None, :]
        return Cumulants(
            mean * moving, second * pairs, third * column(pairs) * moving[:, None, None]
        )

    def _alone(self, law: Cumulants, at: int) -> Steps:
        return self._bounded(law.alone(at), at)

    def _bounded(self, steps: Steps, at: int) -> Steps:
        """Near an absorbing boundary a step is normal, or its image could outweigh it."""
        if self.images[at] != ABSORBING:
            return steps
        bend = steps.bend * between(steps.mean / steps.slope / 2 - 1.5, 0.0, 1.0)
        slope = jnp.sqrt(steps.slope**2 + 2 * (steps.bend**2 - bend**2))
        return Steps(at_least(steps.mean, 0.0), slope, bend)

    def _trained(self, weights: Array, steps: Steps, at: int) -> Array:
        size, image = self.sizes[at] - (self.images[at] == ABSORBING), self.images[at]
        points = mixtures.train(weights, steps, size, image, self.optimizer, self.iterations)
        return jnp.append(0.0, points) if image == ABSORBING else points

    def _cells(self, points: Array, steps: Steps, at: int) -> Cells:
        image = self.images[at]
        edges = mixtures.edges_of(points[1:] if image == ABSORBING else points, steps, image)
        cells = steps.cells(edges, image)[0]
        if image != ABSORBING:
            return cells
        mass, moment, score, square = (each.sum(axis=-1, keepdims=True) for each in cells)
        both = zip((1 - mass, 0 * moment, -score, -square), cells, strict=True)
        return Cells(*(jnp.concatenate(each, axis=-1) for each in both))


def _centres(points: Array, weights: Array, cells: Cells) -> Array:
    """The means of the cells. They keep the scheme's mean, even where training stopped short."""
    mass, moment = dot(weights, cells.mass), dot(weights, cells.moment)
    filled = mass > 1e3 * epsilon()
    return jnp.where(filled, moment / jnp.where(filled, mass, 1.0), points)


def product_of(axes: Sequence[Array]) -> Array:
    """Every combination of the coordinates' points, (nodes, D). The last runs fastest."""
    return jnp.stack([each.ravel() for each in jnp.meshgrid(*axes, indexing="ij")], axis=1)


def recursive(
    drift: Callable[[Array, Array], Numbers],
    diffusion: Callable[[Array, Array], Numbers],
    start: Numbers,
    times: Times,
    size: int | Sequence[int],
    *,
    correlation: Numbers = 0.0,
    scheme: str = "weak2",
    boundary: str | Sequence[str | None] | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    steps: int | None = None,
) -> Tree:
    """The tree of dX = drift(t, X) dt + diffusion(t, X) dW, by recursive marginal quantization.

    One step from a date's nodes gives a mixture, and the next date's nodes are trained on its
    distortion. In the plane each coordinate is trained apart, and the nodes are their product.
    `jit`, `vmap` and `grad` apply, to `start` and to whatever the two functions close over.

    Args:
        drift, diffusion: Functions in `jax.numpy` of the time and the state. In the plane they
            take a pair, and give one number for each coordinate.
        start: Today's state: one number, or a pair.
        times: Increasing years or tenors. One step of the scheme leads to each.
        size: The number of points, or a pair with one for each coordinate.
        correlation: Of the two coordinates' Brownian motions.
        scheme: "weak2", of weak order two, or "euler" or "milstein", of order one.
        boundary: What happens at 0: None, "absorbing" or "reflecting". In the plane, a pair.
        optimizer: An optax optimiser, which sees each law scaled to unit variance. The default is
            Newton's method, damped wherever its step would raise the distortion.
        steps: The number of updates on each date: 12, or 300 with an `optimizer`.

    Returns:
        The `Tree`. An absorbed state lies on the first point of its coordinate, which is 0.

    >>> growth = recursive(lambda t, x: 0.05 * x, lambda t, x: 0.2 * x, 100, ["6m", "1y"], 20)
    >>> print(f"{growth.weights[-1] @ growth.points[-1]:.2f}")  # 100 exp(0.05)
    105.13
    """
    first, times = numbers(start, "start"), increasing_times(times, "times")
    if first.shape not in ((), (2,)):
        raise InputError(f"start has shape {first.shape}. Give one number, or a pair.")
    if scheme not in SCHEMES:
        raise InputError(f"scheme is {scheme!r}. {suggest(str(scheme), SCHEMES)}")
    check_optimizer(optimizer)
    listed = _each(size, first.size, "size")
    sizes = tuple(count(each, "size", at_least=3, at_most=MAX_SIZE) for each in listed)
    check_transitions(len(times) + 1, math.prod(sizes))
    images = tuple(map(_image, _each(boundary, first.size, "boundary")))
    if not is_traced(first) and (np.ravel(first)[np.flatnonzero(images)] <= 0).any():
        raise InputError(f"start is {start!r}. Give a state above its boundary at 0.")
    steps = count(steps or (_OTHER_STEPS if optimizer else _NEWTON_STEPS), "steps", at_most=10**6)
    linked = number(correlation, "correlation", at_least=-1, at_most=1) + np.zeros(
        (first.size,) * 2
    )
    linked = jnp.where(np.eye(first.size, dtype=bool), 1.0, linked)

    speed, vols = _field(drift, "drift", first), _field(diffusion, "diffusion", first)
    covariance = lambda time, point: column(own := vols(time, point)) * own * linked
    step = functools.partial(Cumulants.of_diffusion, speed, covariance, scheme)
    given = jnp.asarray(first, float).reshape(-1), jnp.asarray(times, float)
    axes, weights, transitions = Recursion(step, sizes, images, steps, optimizer).run(*given)
    points = jax.vmap(product_of)(axes).reshape(*weights.shape, *first.shape)

    total = weights.sum(axis=1)
    sound = (jnp.abs(total - 1) < 1e-2) & jnp.isfinite(points).reshape(len(total), -1).all(axis=1)
    if is_traced(sound):
        points, weights, transitions = (
            nan_unless(sound.all(), x) for x in (points, weights, transitions)
        )
    elif not sound.all():
        raise InputError(
            f"The step to {times[int(sound.argmin())]:g} years is not finite. If drift or "
            "diffusion needs a state above 0, give a boundary. Otherwise give closer times."
        )
    nodes = np.full(len(times), math.prod(sizes))
    return Tree(times, nodes, points, weights, transitions[1:], normal=False)


def _each(given: Any, dim: int, place: str) -> Sequence[Any]:
    listed = list(given) if isinstance(given, list | tuple) else [given] * dim
    if len(listed) != dim:
        raise InputError(f"{place} is {given!r}. Give one for each of the {dim} coordinate(s).")
    return listed


def _image(boundary: Any) -> int:
    if not isinstance(boundary, str | None) or boundary not in _BOUNDARIES:
        raise InputError(f"boundary is {boundary!r}. Give None, 'absorbing' or 'reflecting'.")
    return _BOUNDARIES[boundary]


def _field(function: Any, place: str, like: Array) -> Callable[[Array, Array], Array]:
    """A user's function, as one of a point (D,) that gives (D,)."""
    if not callable(function):
        raise InputError(f"{place} is {function!r}. Give a function of the time and the state.")
    own = lambda time, point: jnp.asarray(function(time, point.reshape(like.shape)), float)
    found = require_jax(place, lambda: own(jnp.zeros(()), jnp.ones(like.size)))
    if found.shape not in ((), like.shape):
        raise InputError(f"{place} gives shape {found.shape}. Return that of start, {like.shape}.")
    return lambda time, point: own(time, point) + jnp.zeros_like(point)
