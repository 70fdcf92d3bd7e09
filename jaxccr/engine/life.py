"""The dates from which a netting set's measures are integrated over its own life.

Exposure jumps at payments and is smooth between them. So the life is cut into periods at the
payments, and each period gets Gauss's nodes in the root of time, in which exposure is smooth
from today on. The dates follow from the contracts alone, so a bump of the market moves none.
"""

import heapq
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxccr._core.arrays import Array, Tree
from jaxccr._core.math import safe_divide
from jaxccr._core.tenors import SAME_DATE
from jaxccr.engine.calls import Calls
from jaxccr.engine.distribution import Estimate
from jaxccr.engine.steps import Interpolation, Steps
from jaxccr.engine.times import events_of, last_maturity
from jaxccr.market.market import Market
from jaxccr.products.base import Events
from jaxccr.products.netting import NettingSet

_MOST_CUTS, _MOST_CUTS_ON_PATHS, _FEWEST_CUTS = 1200, 256, 64
_MOST_WORK, _FIXED_WORK, _SPARSE_SPAN = 4 * 2**20, 2**13, 0.2
_LEFT_IN_WINDOWS = 0.5
_MOST_TENORS, _FEW_PERIODS = 64, 32
_SPANS = (0.03, 0.35, 0.5, 0.7)
"""A period gets one node, and one more for each of these that its length over its end exceeds."""
_WIDTH = len(_SPANS) + 3
"""The most dates of a period: its nodes, its end, and in the last place its start."""
_STEPS = 4096
_AFTER = 3e-6
"""A time this share later is another date, in float32 too."""
_USUAL_ERROR = 3e-4


class Life(NamedTuple):
    """The `dates` at which exposure is needed, and the `steps` that read it.

    Where trades do not net, each has a life `alone`, by its place in the netting set. Others
    may ask for a `finer` one.
    """

    dates: Array
    steps: Steps
    alone: "Callable[[int], Life] | None" = None
    finer: "Callable[[], Life] | None" = None

    @classmethod
    def of(
        cls,
        market: Market,
        netting_set: NettingSet,
        tenors: np.ndarray,
        path_trades: int,
        work: int,
        tolerance: float | None,
    ) -> Self:
        """More `work` at each date gives fewer cuts, and a `tolerance` below the usual more."""
        events, calls = events_of(market, netting_set.products), Calls.of(netting_set.collateral)
        last = events.times[-1]
        if last <= SAME_DATE:
            return cls(np.ones(1), Steps.at(np.ones(1)))
        most = max(_MOST_CUTS_ON_PATHS // path_trades, _FEWEST_CUTS) if path_trades else _MOST_CUTS
        affordable = max(_MOST_WORK // (work + _FIXED_WORK), _FEWEST_CUTS)
        sparse = bool(work) and len(events.times) > 4 * affordable
        most = min(most, affordable) if work else most
        cuts, lags = _cuts(netting_set, main_events(events, most), most, tenors)
        parts = int(np.clip(np.ceil((_USUAL_ERROR / (tolerance or 1)) ** (1 / 3)), 1, 8))
        ends = np.linspace(np.append(0.0, cuts[:-1]), cuts, parts + 1)[1:].T.ravel()
        starts = np.append(0.0, ends[:-1])
        spans = np.maximum(1 - starts / ends, calls.spans(starts, ends))
        least = np.where(np.repeat(lags, parts), 3, 1) + (len(cuts) <= _FEW_PERIODS)
        # Among very many payments, those inside a period cost more than its smooth bend.
        smooth = np.where(sparse & (spans < _SPARSE_SPAN), 0.0, spans * parts**2)
        counts = np.maximum(1 + np.searchsorted(_SPANS, smooth), least)
        # A period's end shows the nodes' error. Effective EPE may have its peak at either end.
        closed = (counts > 1) | (
            ((len(ends) < 200) | ((starts < 1) & (spans > 0.004))) & (not sparse)
        )
        jumps = _among(starts, np.append(events.times, calls.events(last)))
        after = _AFTER * starts + np.where(_among(starts, calls.events(last)), calls.leeway, 1e-8)
        opened = jumps & (starts < 1) & (spans > 0.01) & (ends - starts > 30 * after) & (not sparse)
        nodes = _nodes(starts, ends, counts, events.times)
        nodes[np.arange(len(ends)), counts] = ends
        used = np.arange(_WIDTH) < (counts + closed)[:, None]
        bounded = closed & (opened | (~jumps & np.append(False, closed[:-1])))
        first = np.where(bounded, starts + opened * after, nodes[:, 0])

        nodes[:, -1], used[:, -1] = first, bounded
        dates, roots = np.unique(nodes[used]), np.sqrt(nodes)
        places = np.searchsorted(dates, np.where(used, nodes, nodes[:, :1]))
        steps, points, period = _fine_steps(starts, ends, counts)
        # A payoff that sharpens at the end would make the polynomial swing, so it is read apart.
        at_end = closed[period] & ((points == steps) | (counts[period] == 1))
        read = np.arange(_WIDTH) < (counts[period] + at_end)[:, None]
        weights = _lagrange(roots[period], read, np.sqrt(points))
        inside = _jumps(starts, ends, counts, events) * (_LEFT_IN_WINDOWS if sparse else 1)
        errors = _probes(roots, counts, used, spans), inside
        edges = np.column_stack([places[:, -1], places[np.arange(len(ends)), counts]])
        reading = Interpolation(period, weights, places, edges, bounded, *errors)
        found = Steps(steps, points, reading)
        return cls(dates, found.replace(windows=_windows(found, dates)) if sparse else found)

    def carried(self, by_date: Tree, times: Array) -> Tree:
        """Results at the dates, interpolated at other `times`. They are 0 once the life is over."""
        matrix, steps = np.zeros((len(times), len(self.dates))), self.steps
        if (by := steps.interpolation) is not None:
            step = np.searchsorted(steps.ends, times - SAME_DATE)
            (rows,) = np.nonzero(step < len(steps.ends))
            places, used = by.dates[by.period[step[rows]]], by.weights[step[rows]] != 0
            weights = _lagrange(np.sqrt(self.dates[places]), np.asarray(used), np.sqrt(times[rows]))
            np.add.at(matrix, (rows[:, None], places), weights)

        def carry(path: tuple[Any, ...], result: Any) -> Any:
            if getattr(path[-1], "key", None) == "theta":  # it grows as 1 / √t towards today
                return np.tensordot(matrix * np.sqrt(self.dates / times[:, None]), result, 1)
            if not isinstance(result, Estimate):
                return np.tensordot(matrix, result, 1)
            value, lengths = matrix @ result.value, steps.lengths()
            error = steps.interpolation_error(result.value[None], lengths)
            share = safe_divide(error, np.array(lengths @ steps.read(result.value)))
            bias = np.abs(matrix) @ result.bias + share * np.abs(value)
            return Estimate(value, bias, matrix @ result.scatter)

        return jax.tree.map_with_path(
            carry, by_date, is_leaf=lambda node: isinstance(node, Estimate)
        )


def _cuts(
    netting_set: NettingSet, events: np.ndarray, most: int, tenors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The periods' ends, and which periods are the margin lag after one of the `events`."""
    calls, last = Calls.of(netting_set.collateral), last_maturity(netting_set.products)
    # A fixing or a barrier's date reaches the margin one lag later.
    lagged = events + calls.lag if calls.lag and 4 * len(events) <= most else np.zeros(0)
    needed = [[1.0], calls.events(last), tenors[:_MOST_TENORS]]
    maturities = np.concatenate([each.ends() for each in netting_set.products])
    cuts = _graded(
        _distinct(np.concatenate([events, lagged, *needed]), last),
        maturities,
        np.append(lagged, calls.lag),
    )
    return cuts, _among(cuts, lagged)


def _windows(steps: Steps, dates: np.ndarray) -> np.ndarray:
    """(dates, 2). A date that only shows the error has no weight, and stands for itself."""
    lengths = np.asarray(steps.by_date(steps.lengths(), len(dates)))
    ends, itself = np.cumsum(lengths), dates[:, None] - np.array([2, 1]) * SAME_DATE
    return np.where(lengths[:, None] > 1e-5, np.column_stack([ends - lengths, ends]), itself)


def _among(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    others = np.append(np.sort(others), np.inf)
    return others[np.searchsorted(others, times - 200 * SAME_DATE)] < times + 200 * SAME_DATE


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


def _graded(cuts: np.ndarray, maturities: np.ndarray, lagged: np.ndarray) -> np.ndarray:
    """With more cuts in long periods: before a payoff sharpens, and as margin starts to follow."""
    starts, more = np.append(cuts[0] / 16, cuts[:-1]), [cuts[0] / np.array([256, 16]), cuts]
    for at in np.flatnonzero(starts < 0.8 * cuts):
        start, end = starts[at], cuts[at]
        ladder = np.geomspace(start, end, int(np.log(end / start) / 1.39) + 2)
        first, last = (ladder[1] - start) / 8, (end - ladder[-2]) / 8
        matures = ((maturities > end - 200 * SAME_DATE) & (maturities < end + last)).any()
        follows = _among(starts[at : at + 1], lagged)[0]
        more += [ladder[1:-1], np.array([start + first, end - last])[[follows, matures]]]
    return np.sort(np.concatenate(more))


def _nodes(
    starts: np.ndarray, ends: np.ndarray, counts: np.ndarray, events: np.ndarray
) -> np.ndarray:
    """(periods, nodes). Where events crowd, each lies midway between two, on no side of a jump."""
    shares = np.zeros((_WIDTH, _WIDTH))
    for count in range(1, _WIDTH - 1):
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
    roots: np.ndarray, counts: np.ndarray, used: np.ndarray, spans: np.ndarray
) -> np.ndarray:
    """How far the nodes' polynomial misses each edge of a period, times the error that implies.

    The factor is that of a payoff which sharpens as the root of the time left, the worst case. A
    period without its end is taken to bend as the root of time.
    """
    place, probes = np.arange(_WIDTH), []
    factors = np.where(counts > 1, 0.17 / (counts * (counts + 1)), spans / 2)
    for edge in (place == counts[:, None], place == _WIDTH - 1 + 0 * counts[:, None]):
        misses = edge - _lagrange(roots, place < counts[:, None], roots[edge])
        probes.append((used[edge] * factors)[:, None] * misses)
    probes[0][:, 0] += ~used[place == counts[:, None]] * spans**2 / 48
    return np.stack(probes)


def _jumps(starts: np.ndarray, ends: np.ndarray, counts: np.ndarray, events: Events) -> np.ndarray:
    """Payments inside a period are taken as independent, beside all that are still to come."""
    times, sizes = events
    period = np.searchsorted(ends, times - 200 * SAME_DATE).clip(max=len(ends) - 1)
    shares = (times - starts[period]) / (ends - starts)[period]
    missed = np.minimum(np.minimum(shares, 1 - shares), 0.5 / counts[period])
    to_come = np.cumsum(sizes[::-1] ** 2)[::-1] + 1e-300
    return np.sqrt(np.bincount(period, (missed * sizes) ** 2 / to_come, len(ends)))
