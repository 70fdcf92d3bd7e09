"""Loops that run in Python where the numbers are known, and in XLA where they are traced."""

import collections
import contextlib
import contextvars
import functools
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Arguments, Array, Tree, is_double, is_traced, on_host

_inside = contextvars.ContextVar("in a full pool", default=False)
Item = TypeVar("Item")
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
THREADS = min(CORES, 4)
"""Past a few, they only wait for Python's lock."""


def composition(function: Callable[Arguments, Tree]) -> Callable[Arguments, Tree]:
    """Run `function` from the host, stage by stage, so that no new shape compiles.

    It becomes one XLA program under the user's own transformations, and on an accelerator, which
    should not wait for the host. Keyword arguments are static.
    """

    @functools.wraps(function)
    def run(*arguments: Any, **static: Any) -> Tree:
        if is_traced(arguments) or on_accelerator():
            return on_host(program(function, *static)(*arguments, **static))
        with np.errstate(all="ignore"):
            return function(*on_host(arguments), **static)

    return run


@functools.cache
def program(function: Callable[..., Any], *static: str) -> Any:
    """The one XLA program of a composition."""
    return jax.jit(function, static_argnames=static)


def default_device() -> Any:
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def on_accelerator() -> bool:
    chosen = default_device() or jax.default_backend()
    return getattr(chosen, "platform", chosen) != "cpu"


def iterate(
    count: int, step: Callable[[Array], Array], state: Array, settled: float = 0.0
) -> Array:
    """`step`, applied `count` times. On the host, it stops at a change below `settled`."""
    if is_traced(state):
        return jax.lax.fori_loop(0, count, lambda _, state: step(state), state)
    for _ in range(count):
        earlier, state = state, step(state)
        if np.abs(state - earlier).max() < settled:
            break
    return state


def concatenated(work: Callable[[Array], Tree], count: int, most: int, traced: bool) -> Tree:
    """`work` on the numbers below `count`, at `most` so many at once, joined on the first axis."""
    if traced:
        batches = -(-count // most)
        numbers = np.arange(batches * -(-count // batches)).clip(max=count - 1)
        found = jax.lax.map(work, numbers.reshape(batches, -1))
        return jax.tree.map(lambda x: x.reshape(numbers.size, *x.shape[2:])[:count], found)
    parts = list(in_threads(work, batches_of(count, most), even=True))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts) if parts[1:] else parts[0]


def batches_of(count: int, most: int) -> list[np.ndarray]:
    """The numbers below `count`. A multiple of the threads keeps all of those busy to the end."""
    batches = -(-count // most)
    batches = min(-(-batches // THREADS) * THREADS, count) if batches > 1 else 1
    return np.array_split(np.arange(count), batches)


def carried(step: Callable[[Any, Any], tuple[Any, Tree]], state: Any, rows: Any) -> Tree:
    """Like `lax.scan`: `step` takes the state and each of the `rows`, and gives stacked results."""
    if is_traced(state, rows):
        return jax.lax.scan(step, jax.tree.map(jnp.asarray, state), rows)[1]
    found = []
    for at in range(len(jax.tree.leaves(rows)[0])):
        state, result = step(state, jax.tree.map(lambda array, at=at: array[at, ...], rows))
        found.append(result)
    return jax.tree.map(lambda *leaves: np.stack(leaves), *found)


def summed(work: Callable[[Array], Tree], numbers: Array, counted: Array, traced: bool) -> Tree:
    """The sum of `work` on the `numbers` that are `counted`. It gets each as an array of one."""
    add = functools.partial(jax.tree.map, lambda total, more: total + more)

    def term(item: tuple[Array, Array]) -> Tree:
        return jax.tree.map(lambda result: item[1] * result, work(item[0][None]))

    if not traced:
        return functools.reduce(add, in_threads(term, list(zip(numbers, counted, strict=True))))
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(term, (numbers[0], counted[0])))
    step = jax.checkpoint(lambda total, item: (add(total, term(item)), None), prevent_cse=False)
    return jax.lax.scan(step, zeros, (numbers, counted))[0]


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """Start no more threads, because the other cores have work of their own."""
    token = _inside.set(True)
    try:
        yield
    finally:
        _inside.reset(token)


def in_threads(
    work: Callable[[Item], Tree], items: Sequence[Item], threads: int = THREADS, even: bool = False
) -> Iterator[Tree]:
    """Like `map`. XLA and NumPy release Python's lock, so this fills any cores that are idle.

    Items whose work is not `even` may use threads of their own, unless they are many.
    """
    double, device = is_double(), default_device()

    def elsewhere(item: Item) -> Tree:
        _inside.set(len(items) >= (2 - even) * threads)
        with jax.enable_x64(double), jax.default_device(device), np.errstate(all="ignore"):
            return work(item)

    if len(items) < 2 or _inside.get():
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        pending: collections.deque[Future[Tree]] = collections.deque()
        for item in items:
            pending.append(pool.submit(elsewhere, item))
            if len(pending) > 4 * threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
