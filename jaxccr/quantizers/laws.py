"""The laws that can be quantized."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy

from jaxccr._core.arrays import array_module, is_traced
from jaxccr._core.checks import Numbers, count, number, numbers
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Checked, static

_MAX_DIM = 100_000
_PANELS = 2048


class Law(Checked):
    """What every law has: `dim`, and `sample(key, count)`, of shape (count, dim)."""

    def _describe(self) -> dict[str, Any]:
        """What to record of the law, as JSON."""
        return {}


class Gaussian(Law):
    """The standard normal law N(0, I).

    Args:
        dim: The number of dimensions.

    >>> Gaussian(3).dim
    3
    """

    dim: int = static(default=1)

    def __post_init__(self) -> None:
        self._set(dim=count(self.dim, "dim", at_most=_MAX_DIM))

    def sample(self, key: jax.Array, count: int) -> jax.Array:
        """`count` independent draws, (count, dim)."""
        return jax.random.normal(key, (count, self.dim))

    def _start(self, size: int) -> np.ndarray:
        """Quantiles of the density's cube root, which optimal points approach as `size` grows."""
        return math.sqrt(3) * scipy.special.ndtri((np.arange(size) + 0.5) / size)

    def _density(self, x: Any) -> Any:
        return array_module(x).exp(-0.5 * x * x) * (1 / math.sqrt(2 * math.pi))

    def _cell_moments(self, edges: Any) -> tuple[Any, Any]:
        """P(cell) and E[X; cell] for the cells between increasing `edges`."""
        xp, erfc = array_module(edges), jax.lax.erfc if is_traced(edges) else scipy.special.erfc
        # Above 0 this is the distribution function less 1, which keeps the digits of tail cells.
        side = xp.copysign(0.5, edges)
        tail = -side * erfc(abs(edges) * math.sqrt(0.5))
        density = self._density(edges)
        return (tail[1:] - tail[:-1]) + (side[1:] - side[:-1]), density[:-1] - density[1:]

    def _second_moment(self) -> float:
        return float(self.dim)


class LogNormal(Law):
    """The law of exp(mu + sigma Z), with Z standard normal.

    Args:
        mu, sigma: The mean and the standard deviation of the logarithm.

    >>> print(f"{train(LogNormal(0, 0.2), 1).quantizer.points[0, 0]:.4f}")  # exp(0.02)
    1.0202
    """

    mu: Numbers = 0.0
    sigma: Numbers = 1.0

    def __post_init__(self) -> None:
        self._set(mu=number(self.mu, "mu"), sigma=number(self.sigma, "sigma", above=0))

    @property
    def dim(self) -> int:
        """Always 1."""
        return 1

    def sample(self, key: jax.Array, count: int) -> jax.Array:
        """`count` independent draws, (count, 1)."""
        return jnp.exp(self.mu + self.sigma * jax.random.normal(key, (count, 1)))

    def _knots(self) -> jax.Array:
        """Edges of panels that cover the law, on each of which its density is smooth."""
        # The second moment's integrand peaks at Z = 2 sigma.
        return jnp.exp(self.mu + self.sigma * jnp.linspace(-10, 10 + 2 * self.sigma, _PANELS + 1))

    def _height(self, x: jax.Array) -> jax.Array:
        """The density, up to a factor."""
        z = (jnp.log(x) - self.mu) / self.sigma
        return jnp.exp(-z * (0.5 * z + self.sigma))

    def _describe(self) -> dict[str, Any]:
        return {"mu": float(self.mu), "sigma": float(self.sigma)}


class Density(Law):
    """The law on [low, high] whose density is proportional to `pdf(x, *parameters)`.

    Args:
        pdf: A function written with `jax.numpy`, which acts on each entry of x.
        low, high: The ends. Cut an unbounded law where x² pdf(x) is negligible.
        parameters: A trained grid is differentiable in these, and in `low` and `high`.

    >>> print(f"{train(Density(lambda x: 1 + 0 * x, 0, 1), 2).distortion:.5f}")  # 1/48
    0.02083
    """

    pdf: Callable[..., Any] = static()
    low: Numbers
    high: Numbers
    parameters: tuple[Numbers, ...] = ()

    def __post_init__(self) -> None:
        if not callable(self.pdf):
            raise InputError(f"pdf is {self.pdf!r}. Give a function of x and the parameters.")
        if not isinstance(self.parameters, tuple | list):
            raise InputError(f"parameters is {self.parameters!r}. Give a tuple, such as (1.5,).")
        low, high = number(self.low, "low"), number(self.high, "high")
        if not is_traced(low, high) and low >= high:
            raise InputError(f"low is {low:g} and high is {high:g}. Give a low below high.")
        parameters = tuple(
            numbers(value, f"parameters[{i}]", max_ndim=2)
            for i, value in enumerate(self.parameters)
        )
        self._set(low=low, high=high, parameters=parameters)
        require_jax("pdf", lambda: self._height(self._knots()))

    @property
    def dim(self) -> int:
        """Always 1."""
        return 1

    def sample(self, key: jax.Array, count: int) -> jax.Array:
        """`count` independent draws, (count, 1), from the law made flat on each of 2,048 panels."""
        knots = self._knots()
        mass = self._height(0.5 * (knots[1:] + knots[:-1])) * jnp.diff(knots)
        below = jnp.append(0.0, jnp.cumsum(mass))
        draws = jnp.interp(jax.random.uniform(key, (count, 1)), below / below[-1], knots)
        return jnp.where((mass >= 0).all() & (below[-1] > 0), draws, jnp.nan)

    def _knots(self) -> jax.Array:
        # Crowded at the ends, where densities have their poles.
        share = np.sin(np.linspace(0, math.pi / 2, _PANELS + 1)) ** 2
        return self.low + (self.high - self.low) * jnp.asarray(share)

    def _height(self, x: jax.Array) -> jax.Array:
        return jnp.broadcast_to(jnp.asarray(self.pdf(x, *self.parameters), x.dtype), x.shape)

    def _describe(self) -> dict[str, Any]:
        return {
            "pdf": _name(self.pdf),
            "low": float(self.low),
            "high": float(self.high),
            "parameters": [np.asarray(value).tolist() for value in self.parameters],
        }


class Sampler(Law):
    """The law of a function's draws.

    Args:
        sample: A JAX function `sample(key, count)`, which gives an array of shape (count, dim).
        dim: The number of dimensions.

    >>> Sampler(lambda key, count: jax.random.uniform(key, (count, 2)), dim=2).dim
    2
    """

    sample: Callable[[jax.Array, int], jax.Array] = static()
    dim: int = static()

    def __post_init__(self) -> None:
        self._set(dim=count(self.dim, "dim", at_most=_MAX_DIM))
        drawn = require_jax("sample", lambda: self.sample(jax.random.key(0), 7))
        if (shape := getattr(drawn, "shape", None)) != (7, self.dim):
            raise InputError(
                f"sample(key, 7) has shape {shape}. Return (count, dim), here (7, {self.dim})."
            )

    def _describe(self) -> dict[str, Any]:
        return {"sample": _name(self.sample)}


class Data(Law):
    """The law that gives each row of an array the same probability.

    Args:
        array: The observations, of shape (M, dim) or (M,).

    >>> Data([[0.0, 1.0], [2.0, 3.0], [4.0, 5.0]]).dim
    2
    """

    array: Numbers

    def __post_init__(self) -> None:
        array = numbers(self.array, "array", max_ndim=2)
        if array.ndim == 0 or array.size == 0:
            raise InputError(f"array has shape {array.shape}. Give one or more rows, (M, dim).")
        self._set(array=array.reshape(len(array), -1))

    @property
    def dim(self) -> int:
        """The number of columns."""
        return self.array.shape[-1]

    def sample(self, key: jax.Array, count: int) -> jax.Array:
        """`count` rows drawn with replacement, (count, dim)."""
        rows = jax.random.randint(key, (count,), 0, len(self.array), jnp.int32)
        return jnp.asarray(self.array)[rows]

    def _describe(self) -> dict[str, Any]:
        return {"rows": len(self.array)}


def _name(function: Any) -> str:
    return getattr(function, "__name__", type(function).__name__)


def require_jax(place: str, call: Callable[[], Any]) -> Any:
    try:
        return jax.eval_shape(call)
    except TypeError as error:
        raise InputError(
            f"{place} cannot be called on JAX arrays: {str(error).splitlines()[0]} "
            "Check its arguments, and write it with jax.numpy and jax.random."
        ) from error
