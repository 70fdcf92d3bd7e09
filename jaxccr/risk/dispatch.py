"""Sharing netting sets among the devices of one host, or of several.

Each set goes to one device, unless it would keep the others waiting. Then they all work on it.
"""

import base64
import contextvars
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxccr._core.arrays import Tree
from jaxccr._core.errors import InputError
from jaxccr._core.loops import in_threads
from jaxccr._core.reuse import reusing

Report = dict[str, Any]
_SETS_PER_DEVICE = 2
"""At once. Much of one set's work is too small to fill a device."""
_SETS_PER_EXCHANGE = 8
_FEWEST_TRADES, _OVER_A_FAIR_SHARE = 100, 1.25
"""A set that has so many trades, and so many times one device's share of the run's, is split."""
_together = contextvars.ContextVar[Sequence[jax.Device]]("devices of one set", default=())


def shared(
    work: Callable[[str], Report],
    trades: Mapping[str, int],
    devices: Sequence[jax.Device],
    at_once: int = 0,
) -> Iterator[tuple[str, Report]]:
    """Each set's report, by its number of `trades`. Every process gets all of them.

    Each device has a few sets in hand, or so many `at_once`.
    """
    work = reusing()(work)
    least = max(_FEWEST_TRADES, _OVER_A_FAIR_SHARE * sum(trades.values()) / len(devices))
    all_take_part = len({device.process_index for device in devices}) == jax.process_count()
    splits = all_take_part or not _spans_hosts(devices)

    def together(name: str) -> Report:
        _together.set(devices)
        with jax.default_device(next(x for x in devices if not _spans_hosts([x]))):
            return work(name)

    for name in (huge := [name for name in trades if trades[name] >= least and splits]):
        yield name, contextvars.copy_context().run(together, name)
    names = [name for name in trades if name not in huge]
    step = _SETS_PER_EXCHANGE * len(devices) if _spans_hosts(devices) else max(len(names), 1)
    for start in range(0, len(names), step):
        some = names[start : start + step]
        reports = _in_turn(lambda at, some=some: work(some[at]), len(some), devices, at_once)  # type: ignore[misc]
        yield from zip(some, reports, strict=True)


def in_shares(work: Callable[[int, int], Tree]) -> list[Tree]:
    """`work(share, shares)` on each device that works on the netting set at hand."""
    if not (devices := _together.get()):
        return [work(0, 1)]
    structures = []

    def leaves(share: int) -> list[np.ndarray]:
        found, structure = jax.tree.flatten(work(share, len(devices)))
        structures.append(structure)
        return list(map(np.asarray, found))

    shares = list(_in_turn(leaves, len(devices), devices))
    return [jax.tree.unflatten(structures[0], each) for each in shares]


def _spans_hosts(devices: Sequence[jax.Device]) -> bool:
    return any(device.process_index != jax.process_index() for device in devices)


def _in_turn(
    work: Callable[[int], Tree], count: int, devices: Sequence[jax.Device], at_once: int = 0
) -> Iterator[Tree]:
    """`work` on each number below `count`. The devices take them in turn."""
    own = lambda place: devices[place % len(devices)].process_index == jax.process_index()

    def on_device(place: int) -> Tree:
        with jax.default_device(devices[place % len(devices)]):
            return work(place)

    places = list(filter(own, range(count)))
    threads = max(at_once, _SETS_PER_DEVICE) * max(sum(map(own, range(len(devices)))), 1)
    results = in_threads(on_device, places, threads)
    if not _spans_hosts(devices):
        yield from results
        return
    found: list[tuple[int, Tree]] | str
    try:
        found = list(zip(places, results, strict=True))
    except InputError as error:  # the others must hear of it, or they would wait for ever
        found = str(error)
    by_place: dict[int, Tree] = {}
    for heard in _exchanged(found):
        if isinstance(heard, str):
            raise InputError(heard)
        by_place.update(heard)
    yield from (by_place[place] for place in range(count))


def _exchanged(content: object) -> list[Any]:
    """Every process's `content`, which travels as JSON."""
    from jax.experimental.multihost_utils import process_allgather

    def encoded(array: np.ndarray) -> dict[str, list[Any]]:
        return {"": [base64.b64encode(array.tobytes()).decode(), str(array.dtype), array.shape]}

    def restored(found: dict[str, Any]) -> object:
        if list(found) != [""] or not isinstance(found[""], list):
            return found
        data, dtype, shape = found[""]
        return np.frombuffer(base64.b64decode(data), dtype).reshape(shape).copy()

    text = json.dumps(content, default=encoded)
    sizes = process_allgather(np.array([len(text)], np.int32))
    texts = process_allgather(np.frombuffer(text.ljust(sizes.max()).encode(), np.uint8))
    rows = texts.reshape(sizes.size, -1)
    return [json.loads(row.tobytes(), object_hook=restored) for row in rows]
