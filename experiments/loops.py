"""The paper's formula written by hand, for Numba and for NumPy. Neither imports JAX.

As a script it is a whole process: `python -m experiments.loops BOOK.npz` prints EE by Numba.
"""

import functools
import math
import sys
from typing import Any, NamedTuple

import numpy as np

SPOT, VOL, RATE = 100.0, 0.25, 0.03


class Book(NamedTuple):
    """Options, with `side` 1 for a call and -1 for a put, that all outlive the `times`."""

    side: np.ndarray
    strike: np.ndarray
    maturity: np.ndarray
    quantity: np.ndarray
    times: np.ndarray


def _log_spots(book: Book, scores: np.ndarray) -> np.ndarray:
    times = book.times[:, None]
    return np.log(SPOT) + (RATE - VOL**2 / 2) * times + VOL * np.sqrt(times) * scores


@functools.cache
def _numba_values() -> Any:
    import numba

    @numba.njit(parallel=True, fastmath=True)
    def values(
        side: Any, strike: Any, maturity: Any, quantity: Any, times: Any, log_spots: Any
    ) -> Any:
        total, spots = np.zeros(log_spots.shape), np.exp(log_spots)
        for date in numba.prange(times.size):
            for trade in range(side.size):
                left, sign = maturity[trade] - times[date], side[trade]
                width = VOL * math.sqrt(2 * left)
                cash = strike[trade] * math.exp(-RATE * left)
                kink, scale, half = math.log(cash), sign / width, sign * width / 4
                size = quantity[trade] * sign / 2
                for point in range(log_spots.shape[1]):
                    d = (log_spots[date, point] - kink) * scale
                    asset = spots[date, point] * (1 + math.erf(d + half))
                    total[date, point] += size * (asset - cash * (1 + math.erf(d - half)))
        return total

    return values


def numba_ee(book: Book, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A parallel loop over dates, with all that does not depend on the point hoisted."""
    return np.maximum(_numba_values()(*book, _log_spots(book, scores)), 0) @ weights


def numpy_ee(book: Book, scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Vectorised in blocks that fit the cache."""
    from scipy.special import ndtr

    log_spots = _log_spots(book, scores)
    total, block = np.zeros_like(log_spots), max(1, 2**15 // scores.size)
    for date, time in enumerate(book.times):
        for start in range(0, book.side.size, block):
            side, strike, maturity, quantity = (each[start : start + block] for each in book[:4])
            width, cash = VOL * np.sqrt(maturity - time), strike * np.exp(RATE * (time - maturity))
            d2 = (log_spots[date][:, None] - np.log(cash)) / width - width / 2
            total[date] += np.exp(log_spots[date]) * (ndtr(side * (d2 + width)) @ (side * quantity))
            total[date] -= ndtr(side * d2) @ (side * quantity * cash)
    return np.maximum(total, 0) @ weights


if __name__ == "__main__":
    stored = np.load(sys.argv[1])
    book = Book(*(stored[name] for name in Book._fields))
    print(numba_ee(book, stored["scores"], stored["weights"]).tolist())
