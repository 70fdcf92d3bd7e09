"""The methods. Each only chooses weighted points; pricing, netting and measures are shared."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import numpy as np

from jaxccr._checks import array_module, count, number
from jaxccr._errors import InputError, suggest
from jaxccr._math import round_up
from jaxccr._pytree import Pytree, static
from jaxccr.engine import sampling
from jaxccr.engine.distribution import REPLICATES
from jaxccr.engine.grids import stencil
from jaxccr.engine.plans import Needs, OnCells, OnGrids, OnPoints, OnScenarios, Plan
from jaxccr.engine.position import factor_class
from jaxccr.quantizers import gaussian

MAX_POINTS = 2**24
MAX_GRID = 100_000
_MAX_SEED = 2**63 - 1
_MAX_NODES = 1024
_MAX_SCORES = 2**24
_SETS = 4
# By class of factors: scenarios, scenarios in a run of many netting sets, table steps per node.
_EFFORT = {1: (2**16, 2**15, 16), 16: (2**16, 2**14, 8), 64: (2**16, 2**13, 2)}


class Method(Pytree):
    """Equal settings are equal and hash alike, so a method can be a static argument of `jit`."""

    name: ClassVar[str]

    def plan(self, needs: Needs) -> Plan:
        raise TypeError(f"{type(self).__name__} must define plan")

    @property
    def wanted_error(self) -> float | None:
        return vars(self).get("tolerance")

    def refined(self, plan: Plan, excess: float) -> "Method | None":
        """A method whose error should be `excess` times less than `plan` gave, if there is one."""
        return None

    def _one_driver(self, needs: Needs) -> None:
        if needs.drivers > 1:
            cause = "several factors" if needs.factors > 1 else "a margin period of risk"
            raise InputError(
                f"The method {self.name!r} has one dimension, too few for {cause}. Use 'auto', "
                "'sobol' or 'monte-carlo'."
            )

    def settings(self) -> dict[str, Any]:
        return {"name": self.name} | {key: to for key, to in vars(self).items() if to is not None}

    def _key(self) -> tuple[Any, ...]:
        leaves, structure = jax.tree.flatten(self)
        return structure, *map(id, leaves)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Method) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())


class Auto(Method):
    """The default: price each trade on `nodes` points a date, and aggregate over many more.

    One factor is integrated by quadrature. Several, or a margin lag, take `scenarios` joint Sobol
    points from `seed`; by default 65,536, and fewer in a run of 32 or more netting sets.
    With a `tolerance`, both are
    raised until EPE's estimated relative error is below it.
    """

    name: ClassVar[str] = "auto"
    nodes: int = static(default=128)
    scenarios: int | None = static(default=None)
    tolerance: float | None = static(default=None)
    seed: int = static(default=0)

    def __post_init__(self) -> None:
        self._set(
            nodes=count(self.nodes, "Auto nodes", at_least=16, at_most=_MAX_NODES),
            seed=count(self.seed, "seed", at_least=0, at_most=_MAX_SEED),
        )
        if self.scenarios is not None:
            self._set(scenarios=count(self.scenarios, "scenarios", at_least=64, at_most=MAX_POINTS))
        if self.tolerance is not None:
            self._set(tolerance=float(number(self.tolerance, "tolerance", above=0, below=1)))

    def plan(self, needs: Needs) -> Plan:
        if needs.drivers == 1:
            return OnCells(stencil(self.nodes, 16 * self.nodes))
        factors = factor_class(needs.factors)
        size, lean_size, steps = _EFFORT[min(factors, 64)]
        size = self.scenarios or (lean_size if needs.among_many else size)
        scores = sampling.coarse_sobol(_SETS, factors * (1 + needs.lagged), size, self.seed)
        return OnGrids(scores, REPLICATES, needs.jumps, stencil(self.nodes, steps * self.nodes))

    def refined(self, plan: Plan, excess: float) -> Method | None:
        finer = self.replace(nodes=min(2 * self.nodes, _MAX_NODES))
        if isinstance(plan, OnScenarios):
            _, drivers, size = plan.scores.shape
            wanted = size * round_up(int(np.clip(excess**1.5, 4, 16)), 4)
            finer = finer.replace(scenarios=max(size, min(wanted, _MAX_SCORES // drivers, 2**22)))
            return finer if finer.scenarios != size else None
        return finer if finer != self else None


class Quantization(Method):
    """The paper's formula, unrefined: EE = Σ pᵢ V(xᵢ)⁺ on the optimal quantizer of N(0, 1).

    `size` is the number of points, or a sequence with one number per bucket.
    """

    name: ClassVar[str] = "quantization"
    size: int | Sequence[int] = static(default=1000)

    def __post_init__(self) -> None:
        def checked(size: Any) -> int:
            return count(size, "Quantization size", at_most=MAX_GRID)

        several = np.ndim(self.size) > 0
        self._set(size=tuple(map(checked, np.ravel(self.size))) if several else checked(self.size))

    def plan(self, needs: Needs) -> Plan:
        self._one_driver(needs)
        sizes = [self.size] if isinstance(self.size, int) else self.size
        if not isinstance(self.size, int) and len(sizes) != len(needs.times):
            raise InputError(
                f"Quantization has {len(sizes)} sizes for {len(needs.times)} buckets. Give one "
                "size per bucket, or one for all."
            )
        grids = [gaussian(size) for size in sizes]
        return _rules([(grid.points[:, 0], grid.weights) for grid in grids])


class Rectangle(Method):
    """The midpoint rule on ±4 standard deviations. It leaves out the tails, as the paper's does."""

    name: ClassVar[str] = "rectangle"
    size: int = static(default=1000)

    def __post_init__(self) -> None:
        self._set(size=count(self.size, "Rectangle size", at_most=MAX_POINTS))

    def plan(self, needs: Needs) -> Plan:
        self._one_driver(needs)
        step = 8 / self.size
        scores = step * (np.arange(self.size) + 0.5) - 4
        return _rules([(scores, step * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi))])


class GaussHermite(Method):
    """Gauss-Hermite quadrature, slow to converge across a kink.

    Of its `size` points, those beyond 12 standard deviations weigh nothing and are not priced.
    """

    name: ClassVar[str] = "gauss-hermite"
    size: int = static(default=1000)

    def __post_init__(self) -> None:
        self._set(size=count(self.size, "GaussHermite size", at_most=MAX_GRID))

    def plan(self, needs: Needs) -> Plan:
        from scipy.special import roots_hermitenorm

        self._one_driver(needs)
        scores, weights = roots_hermitenorm(self.size)
        kept = np.abs(scores) < 12
        return _rules([(scores[kept], weights[kept] / weights.sum())])


class MonteCarlo(Method):
    """`size` pseudo-random scenarios: a direct jump to each bucket, or whole paths."""

    name: ClassVar[str] = "monte-carlo"
    size: int = static(default=1000)
    seed: int = static(default=0)
    pathwise: bool = static(default=False)

    def __post_init__(self) -> None:
        self._set(
            size=count(self.size, "MonteCarlo size", at_least=2, at_most=MAX_POINTS),
            seed=count(self.seed, "seed", at_least=0, at_most=_MAX_SEED),
        )

    def plan(self, needs: Needs) -> Plan:
        scores = sampling.pseudo_random(len(needs.times), needs.drivers, self.size, self.seed)
        if self.pathwise:
            times, module = needs.times, array_module(needs.times)
            steps = module.sqrt(module.diff(times, prepend=0.0))[:, None, None]
            scores = module.cumsum(steps * scores, axis=0) / module.sqrt(times)[:, None, None]
        return _samples(scores, needs, replicates=self.size)


class Sobol(Method):
    """`size` scrambled Sobol scenarios, with a direct jump to each bucket."""

    name: ClassVar[str] = "sobol"
    size: int = static(default=1000)
    seed: int = static(default=0)

    def __post_init__(self) -> None:
        self._set(
            size=count(self.size, "Sobol size", at_least=2, at_most=MAX_POINTS),
            seed=count(self.seed, "seed", at_least=0, at_most=_MAX_SEED),
        )

    def plan(self, needs: Needs) -> Plan:
        scores = sampling.sobol(needs.drivers, self.size, self.seed)
        return _samples(scores, needs, replicates=min(self.size, 8))


METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (Auto, Quantization, MonteCarlo, Sobol, Rectangle, GaussHermite)
}


def as_method(method: Method | str) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]()
    raise InputError(f"method {method!r} is unknown. {suggest(str(method), METHODS)}")


def _samples(scores: Any, needs: Needs, replicates: int) -> OnPoints:
    size = scores.shape[-1]
    weights: Any = np.full((1, size), 1 / size)
    return OnPoints(scores, replicates, needs.jumps and needs.drivers > 1, weights, None)


def _rules(rules: Sequence[tuple[Any, Any]]) -> OnPoints:
    """One-dimensional rules as a plan, the shorter ones padded with points of no weight."""
    module, size = array_module(rules), max(len(weights) for _, weights in rules)
    rows = [module.concatenate([module.stack(rule), _probes(*rule)]) for rule in rules]
    table = module.stack([module.pad(row, ((0, 0), (0, size - row.shape[1]))) for row in rows])
    return OnPoints(table[:, :1], 0, False, table[:, 1], table[:, 2:])


def _probes(scores: Any, weights: Any) -> Any:
    """Weights that show a rule's error: from its coarseness, and from the variance it lacks."""
    module = array_module(scores, weights)
    phase = np.arange(len(weights)) * np.pi
    waves = [weights * np.cos(phase), weights * np.cos(phase / 2) / 4]
    centred = [wave - weights * wave.sum() for wave in waves]
    lacking = (1 - module.sum(weights * scores**2)) * weights * (scores**2 - 1)
    return module.stack([*centred, lacking, 2 * (1 - weights.sum()) * weights])
