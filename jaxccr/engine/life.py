"""The dates from which a netting set's measures are integrated over its own life.

Exposure jumps at payments and is smooth between them. So the life is cut into periods at the
payments, and each period gets Gauss's nodes in the root of time, in which exposure is smooth
from today on. The dates follow from the contracts alone, so a bump of the market moves none.
"""

import heapq
from typing import NamedTuple, Self

import numpy as np

from jaxccr._core.tenors import SAME_DATE
from jaxccr.engine.margin import Calls
from jaxccr.engine.steps import Interpolation, Steps
from jaxccr.engine.times import events_of
from jaxccr.products.base import Events
from jaxccr.products.netting import NettingSet

_MOST_CUTS, _MOST_CUTS_ON_PATHS, _FEWEST_CUTS = 1200, 256, 64
_MOST_VOL_TENORS = 32
_SPANS = (0.03, 0.35, 0.5, 0.7)
"""A period gets one node, and one more for each of these that its length over its end exceeds."""
_WIDTH = len(_SPANS) + 2
_STEPS = 4096
_USUAL_ERROR = 3e-4


class Life(NamedTuple):
    """The `dates` at which exposure is needed, and the `steps` that read it."""

    dates: np.ndarray
    steps: Steps

    @classmethod
    def of(
        cls,
        netting_set: NettingSet,
        vol_tenors: np.ndarray,
        path_trades: int,
        tolerance: float | None,
    ) -> Self:
        """A `tolerance` below the usual error cuts every period further."""
        events, calls = events_of(netting_set.products), Calls.of(netting_set.collateral)
        last = events.times[-1]
        if last <= SAME_DATE:
            return cls(np.ones(1), Steps.at(np.ones(1)))
        most = max(_MOST_CUTS_ON_PATHS // path_trades, _FEWEST_CUTS) if path_trades else _MOST_CUTS
        needed = [[1.0], calls.events(last), vol_tenors[:_MOST_VOL_TENORS]]
        cuts = _distinct(np.concatenate([main_events(events, most), *needed]), last)
        maturities = np.concatenate([each.maturities() for each in netting_set.products])
        ends = _graded(cuts, np.asarray(maturities))
        parts = int(np.clip(np.ceil((_USUAL_ERROR / (tolerance or 1)) ** (1 / 3)), 1, 8))
        ends = np.linspace(np.append(0.0, ends[:-1]), ends, parts + 1)[1:].T.ravel()
        starts = np.append(0.0, ends[:-1])
        spans = np.maximum(1 - starts / ends, calls.spans(starts, ends))
        counts = 1 + np.searchsorted(_SPANS, spans * parts**2)
        # A period's last date has the peak that Effective EPE keeps, and shows the nodes' error.
        closed = (counts > 1) | (len(ends) < 200) | ((starts < 1) & (spans > 0.004))
        dates = _nodes(starts, ends, counts, events.times)
        dates[np.arange(len(ends)), counts] = ends
        used = np.arange(_WIDTH) < (counts + closed)[:, None]

        steps, points, period = _fine_steps(starts, ends, counts)
        roots = np.sqrt(dates)
        weights = _lagrange(roots[period], used[period], np.sqrt(points))
        places = np.where(used, np.cumsum(used).reshape(used.shape) - 1, 0)
        errors = _probes(roots, counts, closed, spans), _jumps(starts, ends, counts, events)
        return cls(
            dates[used], Steps(steps, points, Interpolation(period, weights, places, *errors))
        )


def _distinct(times: np.ndarray, last: float) -> np.ndarray:
    times = np.append(np.sort(times[times < last - 100 * SAME_DATE]), last)
    return times[np.diff(times, prepend=0.0) > 100 * SAME_DATE]


def main_events(events: Events, most: int) -> np.ndarray:
    """Every event, or else so many: each cuts the period that has the largest error so far."""
    times, sizes = events
    if len(times) <= most:
        return times
    sizes = sizes * np.where(times <= 1, 1 + times[-1], 1)  # Effective EPE has the first year alone

    def period(before: int, end: int) -> tuple[float, int, int, int]:
        inside, start = slice(before + 1, end), times[before] if before >= 0 else 0.0
        errors = (
            sizes[inside] * np.minimum(times[inside] - start, times[end] - times[inside])
        ) ** 2
        return -errors.sum(), before, before + 1 + int(errors.argmax()), end

    periods, chosen = [period(-1, len(times) - 1)], []
    for _ in range(most - 1):
        _, before, cut, end = heapq.heappop(periods)
        chosen.append(cut)
        for part in ((before, cut), (cut, end)):
            if part[1] - part[0] > 1:
                heapq.heappush(periods, period(*part))
    return times[chosen]


def _graded(cuts: np.ndarray, maturities: np.ndarray) -> np.ndarray:
    """With more cuts in long periods, and before a maturity, where a payoff sharpens."""
    starts, more = np.append(cuts[0] / 16, cuts[:-1]), [cuts[:1] / 16, cuts]
    matures = np.isin(np.round(cuts, 7), np.round(maturities, 7))
    for at in np.flatnonzero(starts < 0.8 * cuts):
        ladder = np.geomspace(starts[at], cuts[at], int(np.log(cuts[at] / starts[at]) / 1.39) + 2)
        more += [
            ladder[1:-1],
            np.array([cuts[at] - (cuts[at] - ladder[-2]) / 8] * matures[at].item()),
        ]
    return np.sort(np.concatenate(more))


def _nodes(
    starts: np.ndarray, ends: np.ndarray, counts: np.ndarray, events: np.ndarray
) -> np.ndarray:
    """(periods, nodes). Where events crowd, each lies midway between two, on no side of a jump."""
    shares = np.zeros((_WIDTH, _WIDTH))
    for count in range(1, _WIDTH):
        shares[count, :count] = (np.polynomial.legendre.leggauss(count)[0] + 1) / 2
    first, last = np.sqrt(starts)[:, None], np.sqrt(ends)[:, None]
    nodes, events = (first + shares[counts] * (last - first)) ** 2, np.append(0.0, events)
    after = np.searchsorted(events, nodes).clip(1, len(events) - 1)
    crowded = events[after] - events[after - 1] < ((ends - starts) / (4 * counts**2))[:, None]
    return np.where(crowded, (events[after] + events[after - 1]) / 2, nodes)


def _fine_steps(starts: np.ndarray, ends: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Their ends, middles and periods. A period's last has no length, and reads its very end."""
    each = counts * max(_STEPS // counts.sum(), 4)
    period = np.repeat(np.arange(len(ends)), each + 1)
    passed = np.arange(len(period)) - (np.cumsum(each + 1) - each)[period] + 2
    first, last = np.sqrt(starts)[period], np.sqrt(ends)[period]
    inside = (first + passed / each[period] * (last - first)) ** 2
    steps = np.where(passed < each[period], inside, ends[period])
    return steps, (steps + np.append(0.0, steps[:-1])) / 2, period


def _lagrange(nodes: np.ndarray, used: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For each target, the weights of its row of nodes."""
    others = used[:, None, :] & used[:, :, None] & ~np.eye(_WIDTH, dtype=bool)
    gaps = np.where(others, nodes[:, :, None] - nodes[:, None, :], 1.0)
    return used * np.where(others, (targets[:, None] - nodes)[:, None, :] / gaps, 1.0).prod(axis=2)


def _probes(
    roots: np.ndarray, counts: np.ndarray, closed: np.ndarray, spans: np.ndarray
) -> np.ndarray:
    """How far the nodes' polynomial misses the period's end, times the error that this implies.

    The factor is that of a payoff which sharpens as the root of the time left, the worst case. A
    period without its end is taken to bend as the root of time.
    """
    is_end = np.arange(_WIDTH) == counts[:, None]
    misses = is_end - _lagrange(roots, np.arange(_WIDTH) < counts[:, None], roots[is_end])
    factors = np.where(counts > 1, 0.17 / (counts * (counts + 1)), spans)
    bends = (spans**2 / 48)[:, None] * (np.arange(_WIDTH) == 0)
    return np.where(closed[:, None], factors[:, None] * misses, bends)


def _jumps(starts: np.ndarray, ends: np.ndarray, counts: np.ndarray, events: Events) -> np.ndarray:
    """Payments inside a period are taken as independent, beside all that are still to come."""
    times, sizes = events
    period = np.searchsorted(ends, times - 200 * SAME_DATE).clip(max=len(ends) - 1)
    shares = (times - starts[period]) / (ends - starts)[period]
    missed = np.minimum(np.minimum(shares, 1 - shares), 0.5 / counts[period])
    to_come = np.cumsum(sizes[::-1] ** 2)[::-1] + 1e-300
    return np.sqrt(np.bincount(period, (missed * sizes) ** 2 / to_come, len(ends)))
