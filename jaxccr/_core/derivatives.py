"""Derivatives of code written with `xp`: by JAX where it is traced, and otherwise by autograd."""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import autograd
import jax
import jax.numpy as jnp
import numpy as np
from autograd.extend import Box, defvjp_argnum, notrace_primitive, primitive
from jax.ad_checkpoint import checkpoint_name
from jax.core import Tracer

from jaxccr._core import aligned
from jaxccr._core.adjoints import tapped
from jaxccr._core.arrays import Array, Tree, is_traced, xp
from jaxccr._core.errors import InputError
from jaxccr._core.loops import batches_of, in_threads

Results = TypeVar("Results")
_depth = contextvars.ContextVar("depth", default=0)
_MOST_THREADS = 64
_free, _turn = threading.Semaphore(_MOST_THREADS), threading.Lock()
_unboxed = notrace_primitive(lambda x: x)


def is_differentiated(*trees: object) -> bool:
    """Whether a derivative may be taken of these. Of traced arrays, one always may."""
    return any(isinstance(leaf, Box | Tracer) for leaf in jax.tree.leaves(trees))


def derivative_order(like: object) -> int:
    """How many derivatives to provide for: those that are being taken, or two if it is traced."""
    return 2 if is_traced(like) else _depth.get()


@contextlib.contextmanager
def _at_depth(depth: int) -> Iterator[None]:
    token = _depth.set(depth)
    try:
        yield
    finally:
        _depth.reset(token)


def stop_gradient(tree: Tree) -> Tree:
    held = lambda x: jax.lax.stop_gradient(x) if isinstance(x, Tracer) else _unboxed(x)
    return jax.tree.map(held, tree)


def derivative_only(x: Array) -> Array:
    """0, with the derivatives of `x`. Where none is taken, XLA does not compute `x`."""
    return _zero(x) if isinstance(x, Tracer) else x - _unboxed(x)


@jax.custom_jvp
def _zero(x: Array) -> Array:
    # Under `vmap`, JAX needs the result to be batched wherever its tangent is.
    return jnp.where(False, x, 0)


_zero.defjvp(lambda primals, tangents: (_zero(*primals), tangents[0]))


def implicit(root: Array, newton_step: Callable[[Array], Array]) -> Array:
    """A known `root`, with the first two derivatives that the implicit function theorem gives.

    `newton_step` is the equation's residual over its slope at the root. Each adds one order.
    """
    for _ in range(derivative_order(root)):
        root = root - derivative_only(newton_step(root))
    return root


def jacobian(
    function: Callable[[Tree], tuple[Array, Results]], inputs: Tree, traced: bool
) -> tuple[Tree, Results]:
    """The gradient of the sum of each row of `function`'s first result, and its other result."""
    if traced:
        rows, pull, results = jax.vjp(function, inputs, has_aux=True)
        gradient = lambda row: pull(jnp.zeros_like(rows).at[row].set(1))[0]
        return jax.lax.map(gradient, jnp.arange(len(rows))), results
    leaves, structure = jax.tree.flatten(inputs)
    gradients, results = _gradients(lambda x: function(jax.tree.unflatten(structure, x)), leaves)
    stacked = [xp.stack(list(x)) for x in zip(*gradients, strict=True)]
    return jax.tree.unflatten(structure, stacked), results


def _gradients(
    function: Callable[[list[Array]], tuple[Array, Results]], leaves: list[Array]
) -> tuple[list[list[Array]], Results]:
    """By autograd, and by row and then by leaf."""
    kept, taps = list[Results](), [list[Array]() for _ in leaves]

    # A tuple of inputs would cost autograd the square of their number.
    def of_root(root: Any) -> Array:
        boxes = [tapped(root, *each) for each in zip(leaves, taps, strict=True)]
        rows, results = function(boxes)
        kept.append(stop_gradient(results))
        return rows + 0 * root  # autograd warns of results that depend on nothing

    with _at_depth(_depth.get() + 1):
        pull, rows = autograd.make_vjp(of_root)(0.0)
    gradients = []
    for selector in np.eye(len(rows)).reshape(len(rows), -1, *[1] * (rows.ndim - 1)):
        pull(selector + np.zeros(rows.shape))
        both = zip(taps, leaves, strict=True)
        gradients.append([tap.pop() if tap else np.zeros(leaf.shape) for tap, leaf in both])
    return gradients, kept[0]


def in_parts(
    function: Callable[[Tree], tuple[Array, Results]], inputs: Tree, count: int, most: int
) -> tuple[Array, Results]:
    """A `function` that gives (rows, dates) and treats `count` dates apart, on `most` at a time.

    A first derivative is taken of each part at once, so that memory holds the work of one part.
    """
    if count <= most or derivative_order(inputs) > 1:
        return function(inputs)
    leaves, structure = jax.tree.flatten(inputs)
    moving, held = [at for at, x in enumerate(leaves) if isinstance(x, Box)], stop_gradient(leaves)

    def part(dates: slice) -> tuple[Array, Results, list[list[Array]]]:
        own = [x if len(x) == 1 else x[dates] for x in held]

        def of_moving(moved: list[Array]) -> tuple[Array, tuple[Array, Results]]:
            given = dict(enumerate(own)) | dict(zip(moving, moved, strict=True))
            return (found := function(jax.tree.unflatten(structure, given.values())))[0], found

        moved = [own[at] for at in moving]
        slopes, found = _gradients(of_moving, moved) if moved else ([], of_moving([])[1])
        return found[0].T, found[1], slopes

    with _at_depth(0):  # the parts' derivatives stand in for the one that is being taken
        batches = [slice(each[0], each[-1] + 1) for each in batches_of(count, most)]
        parts = list(in_threads(part, batches, even=True))
    rows, results = jax.tree.map(lambda *x: np.concatenate(x), *(each[:2] for each in parts))
    slopes = [(dates, each[2]) for dates, each in zip(batches, parts, strict=True)]
    return _linearised(rows.T, slopes, *(leaves[at] for at in moving)), results


def _through_parts(place: int, _: Array, given: tuple[Any, ...], __: object) -> Any:
    """From the cotangent (rows, dates) to that of one input, by the parts' slopes in it."""
    parts, shape = given[1], (given[0].shape[1], *given[place].shape[1:])

    def pull(back: np.ndarray) -> np.ndarray:
        total, rows = aligned.empty(shape, float), np.flatnonzero(back.any(axis=1))
        for dates, slopes in parts:
            terms = ((back[row, dates], slopes[row][place - 2]) for row in rows)
            scaled = [x if (weight == 1).all() else (weight * x.T).T for weight, x in terms]
            total[dates] = functools.reduce(np.add, scaled) if scaled else 0
        return total

    return pull


_linearised = primitive(lambda rows, slopes, *inputs: rows)
defvjp_argnum(_linearised, _through_parts)


@contextlib.contextmanager
def differentiating(order: int) -> Iterator[None]:
    """autograd counts nested derivatives in one global, so a second order must run alone."""
    places = _MOST_THREADS if order > 1 else 1
    with _turn:
        for _ in range(places):
            _free.acquire()
    try:
        yield
    finally:
        _free.release(places)


def kept(array: Array) -> Array:
    """Marked as worth keeping for a derivative's way back. See `recomputed`."""
    return checkpoint_name(array, "kept") if is_traced(array) else array


def recomputed(function: Callable[[Array], Results]) -> Callable[[Array], Results]:
    """Under JAX's derivatives, its work is done again on the way back, unless it was `kept`."""
    policy = jax.checkpoint_policies.save_only_these_names("kept")
    return jax.checkpoint(function, prevent_cse=False, policy=policy)


def first_order_only(tree: Tree) -> Tree:
    """`tree`, which JAX will refuse to differentiate twice."""
    return _once(tree) if is_traced(tree) else tree


_once, _refusing = jax.custom_jvp(lambda tree: tree), jax.custom_jvp(lambda tree: tree)
_once.defjvp(lambda primals, tangents: (_refusing(*primals), tangents[0]))


@_refusing.defjvp
def _refuse(primals: object, tangents: object) -> tuple[Array, Array]:
    raise InputError(
        "JAX can differentiate the exposure of early-exercise and path-dependent trades, and of "
        "those under a smile, only once. Use greeks(..., order=2) for the second order."
    )
