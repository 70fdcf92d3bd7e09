"""Training on minibatches: the objective, and the update rule of each algorithm."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax

from jaxccr.quantizers import loop
from jaxccr.quantizers.laws import Data
from jaxccr.quantizers.nearest import nearest
from jaxccr.quantizers.sampling import Standardised, cell_sums

_CHECKS = 40  # for dead cells, in a training
_LAST_CHECK = 0.8  # Later, a moved point would have no time to settle.
_MOMENTUM = 0.8
_MEMORY = 0.02  # The weight of a batch in a cell's running mass.
_HEAT = 0.15  # The first rate in the plane, for each sample that a batch gives an average cell.
_MAX_RATE = 4.0  # Above it, a revived point, whose running mass lags, would overshoot.
_MASS_FLOOR = 0.2  # of an average cell's. It calms tail cells, which see few samples.


class Settings(NamedTuple):
    """What shapes the compiled loop."""

    algorithm: str
    optimizer: optax.GradientTransformation | None
    p: float
    steps: int
    batch_size: int | None  # None takes every row of the data.
    record: bool = False


class Tally(NamedTuple):
    cells: jax.Array  # Running P(cell) and E[|X − x|²; cell].
    hits: jax.Array  # Since the last check for dead cells.
    finite: jax.Array  # Whether every sample was.


@partial(jax.jit, static_argnames="settings")
def begin(points: jax.Array, settings: Settings) -> loop.State:
    zeros = partial(jnp.zeros, dtype=points.dtype)
    tally = Tally(zeros((len(points), 2)), zeros(len(points)), jnp.array(True))
    return loop.begin(points, _optimizer(settings), settings.steps, tally)


@partial(jax.jit, static_argnames="settings")
def advance(
    law: Standardised, state: loop.State, key: jax.Array, first: int, last: int, settings: Settings
) -> loop.State:
    """Take the steps from `first` up to `last`."""
    size, p = len(state.parameters), settings.p
    # Between checks an average cell must be hit often, or chance would pass for death.
    period = max(settings.steps // _CHECKS, -(-100 * size // (settings.batch_size or 100 * size)))

    # The rows of Data are all counted afterwards, which tells a rare cell from a dead one.
    revives = not (isinstance(law.law, Data) and settings[:2] == ("gradient", None))

    def on_batch(t: jax.Array, state: loop.State) -> loop.Evaluation:
        points, tally, here = state.parameters, state.memory, jax.random.fold_in(key, t)
        batch = (
            law.law.array if settings.batch_size is None else law.sample(here, settings.batch_size)
        )
        batch = batch.astype(points.dtype)
        index, squared = nearest(points, batch)
        sums = cell_sums(points, batch, index, squared, p) / len(batch)
        mass, value, gradient = sums[:, 0], sums[:, 2].sum(), p * sums[:, 3:]
        time, hits = t.astype(points.dtype), tally.hits + mass
        cells = tally.cells + jnp.maximum(_MEMORY, 1 / (time + 1)) * (sums[:, :2] - tally.cells)
        if settings.optimizer is None:
            gradient = _direction(settings, gradient, mass, cells, time, len(batch))

        def finish(points: jax.Array) -> tuple[jax.Array, Tally]:
            points, unchecked = lax.cond(
                ((t + 1) % period == 0) & (t < _LAST_CHECK * settings.steps) & revives,
                lambda: (_revive(points, hits == 0, batch, squared, here), 0 * hits),
                lambda: (points, hits),
            )
            return points, Tally(cells, unchecked, tally.finite & jnp.isfinite(batch).all())

        loss = lambda moved: (nearest(moved, batch)[1] ** (p / 2)).mean()
        return loop.Evaluation(value, gradient, loss, finish)

    return loop.advance(on_batch, _optimizer(settings), state, first, last)


def _optimizer(settings: Settings) -> optax.GradientTransformation:
    if settings.optimizer is not None:
        return settings.optimizer
    if settings.algorithm == "gradient":
        return optax.sgd(1 - _MOMENTUM, momentum=_MOMENTUM)
    return optax.sgd(1.0)


def _direction(
    settings: Settings, gradient: Any, mass: Any, cells: Any, time: Any, batch_size: int
) -> jax.Array:
    """The gradient, scaled by each built-in algorithm's own rule."""
    size, p, tiny = len(gradient), settings.p, jnp.finfo(gradient.dtype).tiny ** 0.5
    if settings.algorithm == "lloyd":
        return gradient / (2 * mass[:, None] + tiny)
    if settings.algorithm == "clvq":
        seen = time * batch_size / size
        gain = 0.2 / (1 + seen / 25)
        return (
            gradient / 2 * (batch_size * gain / jnp.maximum(1, gain * batch_size * mass))[:, None]
        )
    radius = jnp.sqrt((cells[:, 1] + tiny) / (cells[:, 0] + tiny))[:, None]
    held = jnp.maximum(cells[:, 0], 0.25 * mass)[:, None] + _MASS_FLOOR / size
    to_centre = gradient / (p * max(1, p - 1) * held * radius ** (p - 2) + tiny)
    if p != 2:
        length = jnp.linalg.norm(to_centre, axis=1, keepdims=True)
        to_centre *= jnp.minimum(1, 4 * radius / (length + tiny))
    # The batches' noise acts as a temperature, which anneals the grid as the rate falls.
    # In many dimensions the grid settles at a lower one, and steps above that are wasted.
    heat = _HEAT * 2 / min(max(gradient.shape[1], 2), 10)
    rate = min(heat * batch_size / size, _MAX_RATE)
    left = 1 - time / settings.steps
    # A grid that is many cells across needs the low rates, to settle its density.
    if not settings.record or size >= 8 ** gradient.shape[1]:
        return rate * left**2 * to_centre
    # A long training spends its steps where the grid freezes, and then cools fast.
    return rate * (0.2 + 0.3 * left) * jnp.minimum(left / 0.2, 1) ** 2 * to_centre


def _revive(points: Any, dead: Any, batch: Any, squared: Any, key: jax.Array) -> jax.Array:
    """Move dead points onto samples, which are picked in proportion to their squared error."""
    noise = jax.random.gumbel(jax.random.fold_in(key, 1), squared.shape, squared.dtype)
    order = jnp.argsort(-jnp.log(squared) - noise)
    turn = jnp.cumsum(dead) - 1
    picked = order[jnp.clip(turn, 0, len(batch) - 1)]
    # A point lost to NaN is left for the caller to report.
    moves = dead & (turn < len(batch)) & (squared[picked] > 0) & jnp.isfinite(points).all()
    return jnp.where(moves[:, None], batch[picked], points)
