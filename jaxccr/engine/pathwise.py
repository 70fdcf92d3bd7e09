"""Trades that depend on the path: scenarios of whole paths read their value grids."""

import functools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from jaxccr._core.constants import constant
from jaxccr._core.math import dot, safe_divide
from jaxccr.engine import fixings
from jaxccr.engine.grids import Axis, Stencil
from jaxccr.engine.joint import Tables, loadings
from jaxccr.engine.outlook import Outlook
from jaxccr.engine.plans import BLUR, OnCells, OnScenarios, priced
from jaxccr.engine.position import Position
from jaxccr.engine.sampling import scrambles
from jaxccr.engine.scenarios import Scenarios
from jaxccr.market.model import Model
from jaxccr.market.paths import STEPS, Paths, Texture, Track
from jaxccr.products.base import is_due
from jaxccr.products.pathwise import PathTerms
from jaxccr.products.stopping import StoppingTerms

_TRADES_PER_CHUNK = 4
_PLACES_PER_STEP = 64


class OnPaths(OnScenarios):
    """`scores` are independent steps (factors, steps, paths).

    With a `stencil`, the other trades are read from grids. With `cells`, trades that need no
    paths when they stand alone are integrated instead.
    """

    texture: Texture
    stencil: Stencil | None
    cells: OnCells | None

    usual_error: ClassVar[float] = 2e-2
    usual_noise: ClassVar[float] = 5e-2
    remedy: ClassVar[str] = "Give the method more scenarios."

    def outlook(self, position: Position, time: Array, date: Array) -> Outlook:
        if self.cells is not None and (position.forks or not position.pathwise):
            return self.cells.outlook(position, time, date)
        model, looks = position.model, position.margin.looks(time)
        steps = self.scores[: model.size].astype(time.dtype)
        if model.size > 1:
            root = loadings((model.correlation + model.correlation.T) / 2)
            steps = dot(root, steps.reshape(model.size, -1)).reshape(steps.shape)
        paths = Paths.of(model, looks, steps, self.texture)
        sharp, plain_control = self._plain_values(position, paths, looks, 0.0)
        values, control = jnp.zeros((2, *sharp.shape), sharp.dtype), 0 * plain_control
        for terms in position.pathwise:
            values += (own := _summed(terms, model, paths))
            if not isinstance(terms, StoppingTerms) and not model.real_world:
                # Nothing is paid before maturity, so the discounted value keeps its mean.
                due = terms.replace(quantity=terms.quantity * is_due(terms.maturity, time))
                control += own[0, 0] - due.value(model) / model.discount(time)
        controls = None if self.stencil is None else jnp.stack([control, plain_control])
        weights = jnp.full_like(control, 1 / control.shape[0])

        def laws(values: Array) -> list[Scenarios]:
            rest = None, controls, 0.0, 1.0, self.replicates
            return [Scenarios(weights, look, *rest) for look in values]

        blurred = None
        if self.jumps:
            blurred = laws(self._plain_values(position, paths, looks, BLUR)[0] + values[0])
        outlook = Outlook.of(laws(sharp + values[0]), blurred, position.margin)
        if not any(isinstance(terms, StoppingTerms) for terms in position.pathwise):
            return outlook
        at_edges = [law.replace(controls=None) for law in laws(stop_gradient(sharp) + values[1])]
        return outlook.replace(edges=Outlook.of(at_edges, None, stop_gradient(position.margin)).law)

    def _plain_values(
        self, position: Position, paths: Paths, looks: list[Array], blur: float
    ) -> tuple[Array, Array]:
        """What depends on the state alone (looks, paths), and its first look less its mean."""
        model, values, mean = position.model, [], 0.0
        for time, centre, index in zip(looks, model.means(looks), (-1, STEPS), strict=False):
            quotes, axis = position.quotes(time, looks[0]), Axis.of(centre, model.deviation(time))
            scores = safe_divide(paths.noise[:, index], axis.deviation[:, None])
            if self.stencil is None:
                values.append(priced(quotes, axis.mean, axis.deviation, scores, blur))
            else:
                tables = Tables.of(quotes, axis, self.stencil, blur)
                values.append(tables.read(jnp.eye(model.size, dtype=scores.dtype), scores))
                mean = tables.weighted.sum() if index == -1 else mean  # type: ignore[assignment]
        moves = [paths.noise[:, index] for index in (-1, STEPS)]
        noise = fixings.in_scenarios(position, looks, moves)
        return jnp.stack(list(map(jnp.add, values, noise))), values[0] - mean


def _summed(terms: PathTerms, model: Model, paths: Paths) -> Array:
    """The sum of the trades `along` the paths. They take their factors' paths a chunk at a time."""

    def along(trade: PathTerms, noise: Array) -> Array:
        track = Track(model.single(trade.factor), trade.factor, paths.times, noise, paths.texture)
        sizes = jnp.stack([trade.quantity, stop_gradient(trade.quantity)])
        return sizes[:, None, None] * trade.along(track)

    def add(total: Array, part: tuple[Array, Array]) -> tuple[Array, None]:
        row, noise = part
        trade = terms.one(row)
        alive = (row < count) & is_due(trade.maturity, paths.times[-1])
        return total + jax.lax.cond(alive, _again(along), lambda *_: nothing, trade, noise), None

    def add_chunk(total: Array, rows: Array) -> tuple[Array, None]:
        noise = paths.noise[terms.factor.at[rows].get(mode="clip")]
        return jax.lax.scan(_again(add), total, (rows, noise))[0], None

    count, (_, times, size) = terms.factor.shape[0], paths.noise.shape
    chunk = min(count, _TRADES_PER_CHUNK)
    rows = jnp.arange(-(-count // chunk) * chunk).reshape(-1, chunk)
    nothing = jnp.zeros((2, times - STEPS, size), paths.noise.dtype)
    return jax.lax.scan(_again(add_chunk), nothing, rows)[0]


def _again(step: Any) -> Any:
    """A trade has hundreds of small parts. Keeping each for the way back triples compilation."""
    return jax.checkpoint(step, prevent_cse=False)


def bridged(scores: Any, factors: int, lagged: bool) -> np.ndarray:
    """Steps (factors, steps, paths) from drivers (steps x factors, paths), coarsest first."""
    levels = np.asarray(scores, np.float32).reshape(-1, factors, scores.shape[-1]).swapaxes(0, 1)
    if not lagged:
        return _haar().T @ levels
    return np.concatenate([_haar().T @ np.delete(levels, 1, axis=1), levels[:, 1:2]], axis=1)


@constant
def sobol_steps(factors: int, lagged: bool, size: int, seed: int) -> Any:
    drivers = scrambles(1, factors * (STEPS + lagged), size, seed, np.float32)
    return bridged(drivers, factors, lagged)


@functools.cache
def _haar() -> np.ndarray:
    """The Brownian bridge construction, as an orthogonal matrix."""
    rows = np.ones((1, 1))
    while len(rows) < STEPS:
        rows = np.vstack([np.kron(rows, [1, 1]), np.kron(np.eye(len(rows)), [1, -1])]) / 2**0.5
    return rows.astype(np.float32)


@constant
def texture(size: int, seed: int) -> Texture:
    rng, steps = np.random.default_rng([seed, 1]), _PLACES_PER_STEP
    places = ((np.arange(steps) + 0.5) / steps).astype(np.float32)[:, None]
    gaps = np.sqrt(np.diff(places, axis=0, prepend=0, append=1)).astype(np.float32)
    walk = np.cumsum(gaps * rng.standard_normal((steps + 1, 2 * size), np.float32), axis=0)
    bridges = (walk[:-1] - places * walk[-1]) / np.sqrt(places * (1 - places))
    uniforms = rng.uniform(1e-12, 1 - 1e-12, 2 * size)
    exponentials = -np.log([uniforms, 1 - uniforms]).astype(np.float32)
    return Texture(bridges, exponentials)  # type: ignore[arg-type]
