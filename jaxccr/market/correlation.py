"""Correlations of the factors' Brownian motions."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxccr._core import limits
from jaxccr._core.arrays import Array, is_traced, on_host, xp
from jaxccr._core.checks import Numbers, nan_unless, number, numbers
from jaxccr._core.derivatives import stop_gradient
from jaxccr._core.errors import InputError
from jaxccr._core.math import epsilon
from jaxccr._core.pytree import Checked, static

_ROUNDING = 1e-8


class Correlation(Checked):
    """A correlation `matrix` whose rows and columns are the factors in `names`.

    Args:
        names: The underlyings, the pairs as they are quoted, `rates` for the reporting currency's
            short rate, and such as `rates.USD` for another's.
        matrix: Symmetric and positive semi-definite, with ones on its diagonal. It may be singular.

    >>> ccr.Correlation(["ACME", "rates"], [[1, 0.3], [0.3, 1]]).names
    ('ACME', 'rates')
    """

    names: Sequence[str] = static()
    matrix: Numbers

    def __post_init__(self) -> None:
        names = tuple(map(str, self.names))
        limits.within(len(names), limits.CORRELATED, "correlated names", "Leave out the unused.")
        matrix = numbers(self.matrix, "correlation", max_ndim=2)
        if matrix.shape != (len(names),) * 2:
            raise InputError(
                f"The correlation matrix has shape {matrix.shape} for {len(names)} names. Give one "
                "row and one column per name."
            )
        for name in (name for name, uses in Counter(names).items() if uses > 1):
            raise InputError(f"The correlation matrix names {name!r} twice. Name each factor once.")
        self._set(names=names, matrix=matrix if is_traced(matrix) else _checked(names, matrix))


def _checked(names: Sequence[str], matrix: np.ndarray) -> Array:
    for faulty, remedy in (
        (np.abs(matrix) > 1 + _ROUNDING, "That is outside [-1, 1]: give a fraction, such as 0.4."),
        (np.diag(np.abs(np.diag(matrix) - 1) > _ROUNDING), "Put 1 on the diagonal."),
        (
            np.abs(matrix - matrix.T) > _ROUNDING,
            "The other way round it is {mirror:g}. Make the matrix symmetric.",
        ),
    ):
        for row, column in np.argwhere(faulty):
            raise InputError(
                f"The correlation of {names[row]!r} with {names[column]!r} is "
                f"{matrix[row, column]:g}. {remedy.format(mirror=matrix[column, row])}"
            )
    lowest = np.linalg.eigvalsh(matrix)[0] if names else 0.0
    if lowest < -_ROUNDING:
        blamed = np.argsort(-np.abs(np.linalg.eigh(matrix)[1][:, 0]))[:4]
        raise InputError(
            f"The correlation matrix is not positive semi-definite: it has the eigenvalue "
            f"{lowest:.3g}, mostly from {', '.join(repr(names[at]) for at in blamed)}. Correct "
            f"their entries, or multiply all off the diagonal by {1 / (1 - lowest) - 1e-6:.6f}."
        )
    return shrunk(matrix, -lowest) if lowest < -1e-14 else matrix


def shrunk(matrix: Array, share: float) -> Array:
    """`matrix`, moved by `share` towards the identity."""
    return (1 - share) * matrix + share * np.eye(matrix.shape[-1])


def as_correlation(correlation: Any) -> Any:
    if correlation is None or isinstance(correlation, Correlation):
        return correlation
    if isinstance(correlation, list | tuple) or np.ndim(correlation) == 2:
        raise InputError("A correlation matrix needs names. Give Correlation(names, matrix).")
    return number(correlation, "correlation", at_least=-1, at_most=1)


def matrix_of(
    correlation: Any, factors: Sequence[str], optional: Collection[str] = (), whole: bool = True
) -> Array:
    """The correlations of `factors`. Those of the `optional` ones are 0 where none is given.

    Unless the `whole` is used, it need not be positive semi-definite.
    """
    count, required = len(factors), [name for name in factors if name not in optional]
    if count == 1 or (correlation is None and len(required) < 2):
        return np.eye(count)
    limits.within(count, limits.NETTED_FACTORS, "factors in one netting set", "Split the set.")
    if correlation is None:
        raise InputError(
            f"The trades depend on {len(required)} factors ({', '.join(map(repr, required[:3]))}"
            f"{', ...' if required[3:] else ''}), and the market has no correlation. Give one."
        )
    among = lambda names: np.outer(*[np.isin(factors, list(names))] * 2)
    if isinstance(correlation, Correlation):
        index = {name: at for at, name in enumerate(correlation.names)}
        for name in (name for name in required if name not in index and required[1:]):
            raise InputError(f"The correlation matrix lacks {name!r}. Add its row and column.")
        rows = np.array([index.get(name, 0) for name in factors])
        given = on_host(correlation.matrix)[rows[:, None], rows]
        pairs = xp.where(among(index), given, np.eye(count))
    else:
        pairs, lowest = as_correlation(correlation), -1 / max(len(required) - 1, 1)
        if whole and not is_traced(pairs) and pairs < lowest - 1e-15:
            raise InputError(
                f"A correlation of {pairs:g} between all of {len(required)} factors is not "
                f"positive semi-definite. Give at least {lowest:.4g}."
            )
        if whole and len(required) < count:  # it may be impossible only with the optional ones
            possible = among(required) | (pairs >= -1 / (count - 1))
            pairs = xp.where(np.eye(count, dtype=bool), 1.0, possible * pairs)
    matrix = pairs * (1 - np.eye(count)) + np.eye(count)
    if not (whole and is_traced(pairs)):
        return matrix
    given, slack = stop_gradient(pairs if pairs.ndim else matrix), max(_ROUNDING, 8 * epsilon())
    plain = jnp.maximum(abs(given - given.T), abs(given - 1) * np.eye(count)).max() <= slack
    root = jnp.linalg.cholesky(given + slack * count * np.eye(count))
    return nan_unless(plain & jnp.isfinite(root).all(), matrix)
