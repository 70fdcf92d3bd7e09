"""The joint normal law of the states at some times, as loadings on independent drivers."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from jaxccr._core.arrays import Array, column, dot, gather, is_traced, take, xp
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.math import epsilon, safe_divide, safe_sqrt
from jaxccr.models.base import expanded
from jaxccr.models.joint import Factors
from jaxccr.models.mesh import NODES, nodes_of
from jaxccr.models.spot_vols import own_vol

_RECENT = (0.4, 1.2)
"""The last years get periods of their own, which a strong reversion needs."""


def covariance(factors: Factors, times: Sequence[Array], past: Mapping[int, Array]) -> Array:
    """Of all the states at each of the `times`, and then of some models' at `past` times.

    It is a sum over Gauss nodes in time, and so positive semi-definite however the vols bend.
    """
    clock, size = factors.models[0].curve.clock, factors.size
    if size == len(times) == 1 and not past:
        return column(factors.marginal(times[0])[1] ** 2)
    asked = [clock(each) for each in (*times, *past.values())]
    moments, weights = _nodes(factors, xp.concatenate(asked, axis=1))
    vols = {at: own_vol(factors, at, moments) for at, _ in factors.moving()}
    linked = [at for at in factors.rates if not factors.is_plain]

    def decayed(owner: int, since: Array) -> Array:
        if owner not in factors.rates:
            return vols[owner]
        return vols[owner] * xp.exp(-column(factors.models[owner].reversion) * since)

    # Each row is what one Brownian driver adds. A state is its own row, and its rates' integrals.
    own, drivers, integrals, links = [], [], [], []
    for owner, time in zip([None] * len(times) + list(past), asked, strict=True):
        before = moments < column(time)
        since = before * (column(time) - moments)
        row = functools.partial(decayed, since=since)
        owners = [at for at, _ in factors.moving()] if owner is None else [owner]
        own.append(before * (factors.by_factor(row, moments) if owner is None else row(owner)))
        count = size if owner is None else time.shape[1]
        drivers.append(
            np.arange(size) if owner is None else xp.repeat(factors.places[owner], count)
        )
        for rate in linked:
            signs = [(at, sign) for at in owners for x, sign in factors.links(at) if x == rate]
            if not signs:
                continue
            integral = vols[rate] * expanded(factors.models[rate]).duration_over(since)
            if owner is None:
                link = column(sum(factors.weights([each]).sum(axis=1)[0] for each in signs))
            else:
                link = signs[0][1] * np.eye(count)
            integrals.append((integral, xp.repeat(factors.places[rate], link.shape[1])))
            links.append((sum(map(len, drivers)) - count, link))

    rows = xp.concatenate([*own, *(each for each, _ in integrals)], axis=1)
    driver = xp.concatenate([*drivers, *(each for _, each in integrals)])
    identity = np.eye(size)
    correlation = factors.symmetric_correlation() * (1 - identity) + identity
    found = dot(rows * weights, xp.swapaxes(rows, 1, 2))
    if len(driver) > size > 1:
        correlation = take(take(correlation, driver, 1), driver, 2)
    found = found * correlation
    if not links:
        return found
    states = sum(map(len, drivers))
    placed = [xp.pad(x, ((first, states - first - len(x)), (0, 0))) for first, x in links]
    mixing = xp.concatenate([np.eye(states), *placed], axis=1)
    return dot(mixing, dot(found, mixing.T))


def _nodes(factors: Factors, asked: Array) -> tuple[Array, Array]:
    """Times and weights (dates, 1, nodes), in periods that end at every time that is `asked`."""
    last = xp.max(stop_gradient(asked), axis=1, keepdims=True)
    mesh = factors.mesh
    mesh = mesh if is_traced(mesh, last) else mesh[mesh < last.max()]
    recent = last - np.array(_RECENT * bool(factors.rates))
    fixed = xp.concatenate([mesh + 0 * last, recent], axis=1)
    # On a tie the time that is asked comes first, as it would a moment later.
    ends: Array = xp.concatenate([asked, xp.clip(fixed, 0, last)], axis=1)
    order = xp.argsort(stop_gradient(ends), axis=1, stable=True)
    ends = gather(ends, (np.arange(len(ends))[:, None], order))
    return nodes_of(xp.expand_dims(ends, 1), NODES if factors.rates else 1)


def deviations(covariance: Array) -> Array:
    return safe_sqrt(xp.sum(covariance * np.eye(covariance.shape[1]), axis=2))


def root_of(covariance: Array, exact: int) -> Array:
    """The loadings of the standard scores. Those after the `exact` ones may be all but repeats."""
    deviation, count = deviations(covariance), covariance.shape[1]
    correlation = safe_divide(covariance, column(deviation) * xp.expand_dims(deviation, 1))
    loose = max(1e-10, 8 * epsilon() * max(count, 16))
    return cholesky(correlation, np.where(np.arange(count) < exact, _ridge(exact), loose))


def cholesky(correlation: Array, ridge: np.ndarray | None = None) -> Array:
    """The root of a correlation matrix, which may be singular."""
    identity = np.eye(size := correlation.shape[-1])
    kept = np.sqrt(1 - (np.full(size, _ridge(size)) if ridge is None else ridge))
    return xp.linalg.cholesky(correlation * (np.outer(kept, kept) * (1 - identity)) + identity)


def _ridge(size: int) -> float:
    return 8 * epsilon() * max(size, 16)


def turned(root: Array, direction: Array, times: int) -> Array:
    """With each time's first driver along a `direction` (dates, factors) of the scores.

    Low-discrepancy points are best in their first driver, so it should move the value the most.
    """
    size = direction.shape[1]
    blocks = xp.split(root, [size * at for at in range(1, times + 1)], axis=2)
    found = []
    for at in range(times):
        own = stop_gradient(blocks[at])[:, at * size : (at + 1) * size]
        found.append(dot(blocks[at], _reflection(dot(direction[:, None], own))))
    return xp.concatenate([*found, blocks[times]], axis=2)


def _reflection(direction: Array) -> Array:
    """Householder's, which takes the first axis along `direction` (dates, 1, factors)."""
    identity, squared = np.eye(direction.shape[-1]), lambda x: xp.sum(x * x, axis=2, keepdims=True)
    unit = safe_divide(direction, xp.sqrt(squared(direction)))
    normal = unit + xp.where(unit[..., :1] < 0, -1, 1) * identity[0]
    return identity - 2 * xp.swapaxes(normal, 1, 2) * normal / squared(normal)
