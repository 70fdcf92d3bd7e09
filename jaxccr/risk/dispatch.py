"""Sharing netting sets among the devices of one host, or of several."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxccr._core.errors import InputError
from jaxccr._core.loops import in_threads

Report = dict[str, Any]
_SETS_PER_DEVICE = 2
"""At once. Much of one set's work is too small to fill a device."""
_SETS_PER_EXCHANGE = 8


def shared(
    work: Callable[[str], Report], names: Sequence[str], devices: Sequence[jax.Device]
) -> Iterator[tuple[str, Report]]:
    """Each name's report. Every process computes those of its own devices, and gets all."""
    own = lambda place: devices[place % len(devices)].process_index == jax.process_index()

    def on_device(place: int) -> tuple[str, Report]:
        with jax.default_device(devices[place % len(devices)]):
            return names[place], work(names[place])

    threads = _SETS_PER_DEVICE * max(sum(map(own, range(len(devices)))), 1)
    if all(map(own, range(len(devices)))):
        yield from in_threads(on_device, range(len(names)), threads)
        return
    for start in range(0, len(names), step := _SETS_PER_EXCHANGE * len(devices)):
        found: dict[str, Report] | str
        try:
            places = list(filter(own, range(len(names))[start : start + step]))
            found = dict(in_threads(on_device, places, threads))
        except InputError as error:  # the others must hear of it, or they would wait for ever
            found = str(error)
        for heard in _exchanged(found):
            if isinstance(heard, str):
                raise InputError(heard)
            yield from heard.items()


def _exchanged(content: object) -> list[Any]:
    """Every process's `content`, which travels as JSON."""
    from jax.experimental.multihost_utils import process_allgather

    text = json.dumps(content, default=lambda array: {"": [array.tolist(), str(array.dtype)]})
    sizes = process_allgather(np.array([len(text)], np.int32))
    texts = process_allgather(np.frombuffer(text.ljust(sizes.max()).encode(), np.uint8))
    is_array = lambda found: list(found) == [""] and isinstance(found[""], list)
    restored = lambda found: np.array(*found[""]) if is_array(found) else found
    rows = texts.reshape(sizes.size, -1)
    return [json.loads(row.tobytes(), object_hook=restored) for row in rows]
