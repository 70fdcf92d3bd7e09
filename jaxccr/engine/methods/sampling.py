"""Quasi-random standard normal scores (sets, drivers, points), and the steps of whole paths."""

import functools
import itertools
from typing import Any

import numpy as np

from jaxccr._core import cache
from jaxccr._core.arrays import Array, constant
from jaxccr._core.math import round_up
from jaxccr.engine.exposure import Tolerance
from jaxccr.engine.methods.base import Dimensions
from jaxccr.models.paths import STEPS, BridgeDraws, haar
from jaxccr.models.smile_paths import APART, FINER

ON_PATHS = Tolerance(2e-2, 5e-2, "Give the method more scenarios.")
_PLACES_PER_STEP = 64
_MOST_DRIVERS = 21_201


@constant
def sobol(drivers: int, size: int, seed: int) -> Array:
    return np.stack([_scores(1, at, size, seed) for at in range(drivers)], axis=1)


def coarse_sobol(
    sets: int, factors: int, stride: int, lagged: bool, extra: int, size: int, seed: int
) -> Array:
    """In float32, which halves the time to correlate them and moves a point by only 1e-7.

    A margin call's drivers start at the `stride`, so that one more factor changes none of them.
    """
    count = min(round_up(factors, 2), stride)
    last = stride * lagged + count
    parts = [
        (0, count, factors),
        (stride, count, factors * lagged),
        (last, round_up(extra, 2), extra),
    ]
    blocks = [_coarse_block(sets, *at, size, seed)[:, :used] for *at, used in parts if used]
    return np.hstack(blocks) if blocks[1:] else blocks[0]


@functools.lru_cache(maxsize=16)
def _coarse_block(sets: int, first: int, count: int, size: int, seed: int) -> np.ndarray:
    scores = [_scores(sets, first + at, size, seed).astype(np.float32) for at in range(count)]
    return np.stack(scores, axis=1)


def _scores(sets: int, driver: int, size: int, seed: int) -> np.ndarray:
    """Each set is scrambled anew. A driver's scores do not depend on the other drivers."""
    from scipy.special import ndtri

    bits = max(16, (size - 1).bit_length())
    digits = np.zeros(1, np.uint32)
    for direction in _directions(min(round_up(max(driver + 1, 128), 2), _MOST_DRIVERS), bits)[
        :, driver
    ]:
        if digits.size < size:
            digits = np.append(digits, digits[::-1] ^ direction)
    keys = np.random.default_rng([seed, driver]).integers(2**32, size=(3, sets, 1), dtype=np.uint32)
    return ndtri((_reverse_bits(_scramble(digits[:size], keys)) + 0.5) / 2**32)


@functools.cache
def _directions(drivers: int, bits: int) -> np.ndarray:
    """Sobol's direction numbers (bits, drivers), reversed. They are kept: SciPy loads slowly."""

    def from_scipy() -> bytes:
        from scipy.stats import qmc

        # In Gray's order, the last of the first 2ᵏ points is the k-th direction number.
        sequence, points = qmc.Sobol(drivers, scramble=False, bits=32), []
        sequence.random(1)
        for bit in range(bits):
            points.append((sequence.fast_forward(2**bit - 1) if bit else sequence).random(1)[0])
        return _reverse_bits((np.array(points) * 2.0**32).astype(np.uint32)).tobytes()

    kept = cache.kept(f"sobol {drivers} {bits}", from_scipy)
    return np.frombuffer(kept, np.uint32).reshape(bits, -1)


def _scramble(digits: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Owen's scramble by hashing: each bit flips by the bits below it, the leading digits.

    The multipliers are from Burley, "Practical Hash-based Owen Scrambling" (2020).
    """
    digits = (digits + keys[0]) * (keys[1] | 1)
    for multiplier in (0x6C50B47C, 0xB82F1E52, 0xC7AFE638, 0x8D22F6E6):
        digits ^= digits * np.uint32(multiplier)
    return digits ^ keys[2]


def _reverse_bits(words: np.ndarray) -> np.ndarray:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F)):
        words = ((words >> shift) & np.uint32(mask)) | ((words & np.uint32(mask)) << shift)
    return words.byteswap()


def on_paths(scores: Array, factors: int, lagged: bool) -> np.ndarray:
    """From drivers that run level by level, and then any extra ones, to the order of the engine.

    That is the states' own drivers, the extra ones, and then each factor's levels, coarsest first.
    """
    states, levels = factors * (1 + lagged), np.arange(factors * (STEPS - 1))
    extra = np.arange(states + len(levels), scores.shape[1])
    order = [np.arange(states), extra, states + levels.reshape(-1, factors).T.ravel()]
    return np.asarray(scores, np.float32)[:, np.concatenate(order)]


@constant
def sobol_paths(factors: int, lagged: bool, extra: int, size: int, seed: int) -> Array:
    stride, steps = round_up(factors, 2), STEPS + lagged
    drivers = [step * stride + at for step in range(steps) for at in range(factors)]
    drivers += range(steps * stride, steps * stride + extra)
    return on_paths(np.stack([_scores(1, at, size, seed) for at in drivers], 1), factors, lagged)


@constant
def bridge_draws(size: int, room: int, seed: int) -> BridgeDraws:
    """For `size` paths, in the shape that `room` paths have."""
    rng, steps = np.random.default_rng([seed, 1]), _PLACES_PER_STEP
    places = ((np.arange(steps) + 0.5) / steps).astype(np.float32)[:, None]
    gaps = np.sqrt(np.diff(places, axis=0, prepend=0, append=1)).astype(np.float32)
    walk = np.cumsum(gaps * rng.standard_normal((steps + 1, 2 * size), np.float32), axis=0)
    bridges = (walk[:-1] - places * walk[-1]) / np.sqrt(places * (1 - places))
    uniforms = rng.uniform(1e-12, 1 - 1e-12, 2 * size)
    exponentials = -np.log([uniforms, 1 - uniforms]).astype(np.float32)
    pad: Any = lambda draws: np.pad(draws, ((0, 0), (0, 2 * (room - size))))
    return BridgeDraws(pad(bridges), pad(exponentials), np.array(size))


def with_smiles(
    draws: BridgeDraws, dimensions: Dimensions, size: int, seed: int, evenly: bool
) -> BridgeDraws:
    """With those of the smiles' own steps. If `evenly`, the coarse ones are Sobol's."""
    if not dimensions.smiles:
        return draws
    first = round_up(dimensions.factors, 2) * (STEPS + 1) + dimensions.extra if evenly else None
    return draws.replace(smiles=_smile_draws(dimensions.smiles, first, size, seed))


@constant
def _smile_draws(count: int, first: int | None, size: int, seed: int) -> Array:
    found = np.random.default_rng([seed, 2]).standard_normal(
        (count, FINER + APART, size), np.float32
    )
    # The second state's coarse levels, its steps within a margin lag, and the spot's finer levels.
    rows = [*range(FINER, FINER + STEPS), -2, -1, *range(STEPS), FINER - 1]
    for at, (row, smile) in enumerate(itertools.product(rows, range(count))):
        if first is not None and first + at < _MOST_DRIVERS:
            found[smile, row] = _scores(1, first + at, size, seed)[0]
    found[:, FINER:-2] = haar(APART - 2).T.astype(np.float32) @ found[:, FINER:-2]
    return found
