"""Random and quasi-random standard normal scores, shaped (sets, drivers, points)."""

import warnings
from typing import Any

import numpy as np

from jaxccr._core.constants import constant


def pseudo_random(sets: int, drivers: int, size: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((sets, drivers, size))


@constant
def sobol(drivers: int, size: int, seed: int) -> Any:
    return scrambles(1, drivers, size, seed, np.float64)


@constant
def coarse_sobol(sets: int, drivers: int, size: int, seed: int) -> Any:
    """In float32, which halves the time to correlate them and moves a point by only 1e-7."""
    return scrambles(sets, drivers, size, seed, np.float32)


def scrambles(sets: int, drivers: int, size: int, seed: int, dtype: type) -> np.ndarray:
    """Each set is scrambled anew. A driver's scores do not depend on how many follow it."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        plain = qmc.Sobol(drivers, scramble=False, bits=32).random(size)
    digits = _reverse_bits((plain.T * 2.0**32).astype(np.uint32))
    scores: np.ndarray = np.empty((sets, drivers, size), dtype)
    for driver in range(drivers):
        keys = np.random.default_rng([seed, driver]).integers(
            2**32, size=(3, sets, 1), dtype=np.uint32
        )
        scores[:, driver] = ndtri((_reverse_bits(_scramble(digits[driver], keys)) + 0.5) / 2**32)
    return scores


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
