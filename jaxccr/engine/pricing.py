"""The pricing stages: formulas on a value grid's nodes, or at every one of some points."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxccr._core.arrays import Array, column, combined, dot, gather, is_traced, scatter, take, xp
from jaxccr._core.math import safe_divide
from jaxccr._core.stages import Into, Rows, every, over_rows, rows_of, run_count, tile_for
from jaxccr.pricers.base import AbstractFormula

_USUAL_NODES, _USUAL_UNITS = 128, 17 * 128 + 1
"""Of the default method: its nodes, and those with its finest table."""


def by_row(by_factor: Array, factor: Array) -> Array:
    """From (dates, factors) to (dates, rows)."""
    return by_factor if by_factor.shape[1] == 1 else take(by_factor, factor.ravel())


def on_nodes(
    formula: AbstractFormula, centre: Array, radius: Array, units: Array, first: Array, into: Into
) -> Array:
    """Each row at its factor's `centre` + `radius` x `into.width` `units`, from its `first` on."""
    date, row = every(*formula.alive.shape)
    return over_rows(
        _on_nodes,
        *rows_of((formula, first), date, row),
        *rows_of((centre, radius), date, gather(formula.factor.ravel(), row)),
        xp.pad(units, (0, max(_USUAL_UNITS - len(units), 0))),
        np.zeros(into.width),
        tile=tile_for(into.width, 512),
        into=into,
        live=formula.alive.ravel(),
    )


def _on_nodes(
    formula: AbstractFormula, first: Array, centre: Array, radius: Array, units: Array, like: Array
) -> Array:
    return formula.value(centre + radius * jax.lax.dynamic_slice_in_dim(units, first, len(like)))


def at_state(formulas: Sequence[AbstractFormula], states: Array) -> Array:
    """The sum of the rows at one state (1, factors). On the host, it shares the nodes' stage."""
    total = _linear_part(formulas, column(states)).reshape(1)
    width, first = 1 if is_traced(states) else _USUAL_NODES, np.zeros((1, 1), int)
    for formula in formulas:
        if formula.smooth:
            total = total + (formula.alive * formula.value(by_row(states, formula.factor))).sum(1)
            continue
        into = Into(width, np.zeros(formula.alive.size, int), width)
        total = total + on_nodes(formula, states, 0 * states, np.zeros(1), first, into)[:1]
    return total


def gross(formulas: Sequence[AbstractFormula], states: Array) -> Array:
    """At each date, the root of the sum of squares of the legs that the rows add and subtract."""
    legs: list[Array] = [np.zeros((len(states), 1))]
    for formula in formulas:
        state = by_row(states, formula.factor)
        if (payoff := formula.payoff()) is not None:
            for shares, cash in (payoff.linear, formula.alive * payoff.in_the_money):
                legs += [shares * xp.exp(state), cash]
        else:
            legs.append(formula.alive * formula.largest_leg(state))
    sizes = xp.abs(xp.concatenate([leg + legs[0] for leg in legs], axis=1))
    largest = xp.max(sizes, axis=1)
    return largest * xp.sqrt((safe_divide(sizes, column(largest)) ** 2).sum(axis=1))


def at_points(
    formulas: Sequence[AbstractFormula], states: Array, logs: Array | None = None
) -> Array:
    """The sum of the rows, each priced at all its block's `states` (dates, blocks, points).

    Any `logs` are those of the blocks' units.
    """
    (dates, factors, points), total = states.shape, _linear_part(formulas, states, logs)
    runs, most = run_count(points, traced := is_traced(states)), 32 if points <= 4096 else 8
    for formula in formulas:
        size = min(most, -(-formula.factor.size // factors)) if traced else most
        factor, members, used = _groups(formula.factor.ravel(), factors, size)
        groups = jax.tree.map(lambda array, at=members: take(array, at), formula)
        date, group, run = every(dates, len(members), runs)
        block = date * factors + gather(factor, group)
        summed = over_rows(
            _at_points,
            rows_of(groups.replace(alive=groups.alive & used), date, group),
            *(
                Rows(each.reshape(dates * factors * runs, -1), block * runs + run)
                for each in (states, logs)
                if each is not None
            ),
            tile=tile_for(points // runs * size // 8 + 1, 64),
            into=Into(dates * runs, date * runs + run),
            live=xp.repeat((groups.alive & used).any(axis=-1).ravel(), runs),
        )
        total = total + summed.reshape(dates, points)
    return total


def _groups(factor: Array, factors: int, size: int) -> tuple[Array, Array, Array]:
    """Rows in groups that share a factor: that factor, their places, and which places are used."""
    order = xp.argsort(factor, stable=True)
    ends = xp.searchsorted(gather(factor, order), np.arange(factors + 1))
    last_group = xp.cumsum(-(-xp.diff(ends) // size))
    group = np.arange(-(-(factor.size + (factors - 1) * (size - 1)) // size))
    own = xp.minimum(xp.searchsorted(last_group, group, side="right"), factors - 1)
    first = gather(ends, own) + (group - gather(xp.append(0, last_group), own)) * size
    places = column(first) + np.arange(size)
    return own, gather(order, places % factor.size), places < column(gather(ends, own + 1))


def _at_points(group: AbstractFormula, states: Array, logs: Array | None = None) -> Array:
    values = jax.vmap(lambda row: row.value(states))(group)
    # On a CPU, XLA runs the kernel three times as fast before a product as inside a sum.
    total = dot(group.alive.astype(float), values)
    return total if logs is None else total * jnp.exp(logs)


def _linear_part(
    formulas: Sequence[AbstractFormula], states: Array, logs: Array | None = None
) -> Array:
    total: Array = np.zeros(states.shape[::2])
    for formula in formulas:
        if (payoff := formula.payoff()) is not None:
            (shares, cash), date = payoff.linear, np.arange(len(states))[:, None]
            held = lambda x, at=(date, formula.factor): scatter(x, at, states.shape[:2])
            if logs is None:
                total = total + combined(held(shares), xp.exp(states)) + column(cash.sum(axis=1))
            else:
                total = total + combined(held(shares), xp.exp(states + logs))
                total = total + combined(held(cash), xp.exp(logs.astype(float)))
    return total
