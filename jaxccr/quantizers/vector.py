"""Training from samples: restarts, and the checks that keep a bad grid from being returned."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxccr._core.errors import InputError
from jaxccr.quantizers import minibatch
from jaxccr.quantizers.laws import Data
from jaxccr.quantizers.minibatch import Settings
from jaxccr.quantizers.quantizer import Quantizer
from jaxccr.quantizers.sampling import (
    Cells,
    Standardised,
    measure,
    require_finite,
    standardise,
    starting_points,
)

_SEGMENTS = 50  # of a training whose progress is shown
_STEPS, _RECORD_STEPS = 4000, 40_000
_SAMPLES = 1 << 20
_SAMPLES_PER_CELL = 2000
_DIVERGED = 1.5  # times the distortion of the starting points
_POLISH, _AFTER_A_MOVE, _MOST_MISSES = 300, 20, 2
_STATIONARY = 0.1  # of the typical distance to the grid


def settings_for(
    law: Any,
    size: int,
    algorithm: str,
    optimizer: Any,
    p: float,
    steps: int | None,
    batch_size: int | None,
    record: bool = False,
) -> Settings:
    """Fill in the defaults."""
    if algorithm == "lloyd":
        batch = None if isinstance(law, Data) else min(500 * size, (1 << 24) // law.dim)
        return Settings(algorithm, None, p, steps or 100, batch_size or batch)
    if algorithm == "clvq":
        return Settings(algorithm, None, p, steps or min(2000 * size, 10_000_000), batch_size or 1)
    steps = steps or (_RECORD_STEPS if record else _STEPS)
    return Settings(algorithm, optimizer, p, steps, batch_size or max(256, 16 * size), record)


def restarts_for(size: int) -> int:
    """A small grid has a few distinct local minima. In a large one, flaws average out."""
    return 1 if size == 1 else min(8, max(1, 128 // size))


def fit(
    law: Any,
    size: int,
    settings: Settings,
    init: Any,
    restarts: int,
    seed: int,
    progress: Callable[[int, int], Any] | None,
) -> dict[str, Any]:
    """The fields of a `Training`, but for its settings."""
    if isinstance(law, Data) and len(np.unique(law.array[: 8 * size], axis=0)) < size:
        _require_distinct(size, len(np.unique(law.array, axis=0)))
    pilot, starts, batches, choice, fresh = jax.random.split(jax.random.key(seed), 5)
    unit, centre, scale = standardise(law, pilot)
    stride = settings.steps if progress is None else -(-settings.steps // _SEGMENTS)
    count = max(_SAMPLES, _SAMPLES_PER_CELL * size)
    results = []
    for restart in range(restarts):
        if isinstance(init, str):
            start = np.asarray(
                starting_points(unit, jax.random.fold_in(starts, restart), size, init)
            )
        else:
            start = np.array((init - centre) / scale, np.float64)
            if isinstance(law, Data):  # its default training leaves a cell that no batch reaches
                given = measure(unit, start, choice, count, settings.p)
                start = _fill(unit, start, given, choice, count, settings.p)[0]
            start = start.astype(np.float32)
        state, key = minibatch.begin(start, settings), jax.random.fold_in(batches, restart)
        for first in range(0, settings.steps, stride):
            last = min(first + stride, settings.steps)
            state = minibatch.advance(unit, state, key, first, last, settings)
            require_finite(state.memory.finite)
            if progress is not None:
                progress(restart * settings.steps + last, restarts * settings.steps)
        points = np.asarray(state.parameters, np.float64)
        cells = measure(unit, points, choice, count // 2, settings.p)
        started = measure(unit, start.astype(np.float64), choice, count // 16, settings.p)
        if settings.optimizer is not None or not np.isfinite(points).all():
            _require_descent(points, started, cells, scale**settings.p)
        tried = [_fill(unit, points, cells, choice, count // 2, settings.p)]
        if settings[:3] == ("gradient", None, 2):
            if isinstance(law, Data):  # heavy tails can make batches noisier than Lloyd's is slow
                tried.append((start.astype(np.float64), started))
                tried = [_polish(unit, *each, choice, 0, _POLISH) for each in tried]
            tried = [_relocate(unit, *each, choice, count // 2) for each in tried]
        results += [(cells.distortion, points, state.history) for points, cells in tried]
    _, points, history = min(results, key=lambda result: result[0])
    points = points[np.argsort(points[:, 0], kind="stable")]
    # Not the samples that chose the best restart, which flatter it.
    cells = measure(unit, points, fresh, count, settings.p)
    stationarity = float(np.linalg.norm(cells.offset, axis=1).max())
    typical = np.sqrt(cells.mass @ (cells.offset**2).sum(axis=1))
    return {
        "quantizer": Quantizer(centre + scale * points, cells.mass),
        "distortion": cells.distortion * scale**settings.p,
        "standard_error": cells.standard_error * scale**settings.p,
        "history": np.asarray(history, np.float64) * scale**settings.p,
        "stationarity": stationarity * scale,
        "converged": bool(typical <= _STATIONARY * cells.distortion ** (1 / settings.p) + 1e-6),
    }


def _require_distinct(size: int, distinct: int) -> None:
    if distinct < size:
        raise InputError(
            f"size is {size:,}, but the law shows only {distinct:,} distinct value(s). "
            f"Ask for at most {distinct:,} point(s)."
        )


def _require_descent(points: np.ndarray, started: Cells, ended: Cells, units: float) -> None:
    limit = _DIVERGED * (started.distortion + 3 * started.standard_error) + 1e-12
    if not (np.isfinite(points).all() and ended.distortion - 3 * ended.standard_error <= limit):
        raise InputError(
            f"optimizer diverged: the distortion went from {started.distortion * units:.3g} to "
            f"{ended.distortion * units:.3g}. Lower its learning rate, or raise batch_size."
        )


def _fill(
    law: Standardised, points: np.ndarray, cells: Cells, key: jax.Array, count: int, p: float
) -> tuple[np.ndarray, Cells]:
    """Move each point that still has no sample onto the sample that is served worst."""
    for _ in range(2 * len(points)):
        if cells.mass.all():
            break
        if (points == cells.worst).all(axis=1).any() or cells.distortion == 0:
            break
        points[cells.mass.argmin()] = cells.worst
        cells = measure(law, points, key, count, p)
    _require_distinct(len(points), int(np.count_nonzero(cells.mass)))
    return points, cells


def _polish(
    law: Standardised, points: np.ndarray, cells: Cells, key: jax.Array, count: int, most: int
) -> tuple[np.ndarray, Cells]:
    """Steps of Lloyd's on all the data or on `count` samples, which have no batches' noise."""
    for _ in range(most):
        before, points = cells.distortion, points - cells.offset
        points, cells = _fill(law, points, measure(law, points, key, count, 2.0), key, count, 2.0)
        if cells.distortion >= before * (1 - 1e-5):
            break
    return points, cells


def _relocate(
    law: Standardised, points: np.ndarray, cells: Cells, key: jax.Array, count: int
) -> tuple[np.ndarray, Cells]:
    """Move the point that is missed least onto the sample that is served worst, while that pays.

    No gradient carries a point out to a rare far sample.
    """
    from scipy.spatial import KDTree

    misses = 0
    for _ in range(len(points) * (len(points) > 1)):
        costs = cells.mass * KDTree(points).query(points, 2)[0][:, 1] ** 2
        least = np.argsort(costs)[min(misses, len(points) - 1)]
        # The neighbours close in on a point that leaves, and take back most of its cost.
        if misses == _MOST_MISSES or cells.worst_share < costs[least] / 8:
            break
        moved = points.copy()
        moved[least] = cells.worst
        moved, tried = _polish(
            law, moved, measure(law, moved, key, count, 2.0), key, count, _AFTER_A_MOVE
        )
        better = tried.distortion < cells.distortion
        points, cells, misses = (moved, tried, 0) if better else (points, cells, misses + 1)
    return points, cells
