"""The methods. Each only chooses weighted points; pricing, netting and measures are shared."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from jaxccr._core.checks import array_module, count, number
from jaxccr._core.errors import InputError, suggest
from jaxccr._core.math import round_up
from jaxccr._core.pytree import static
from jaxccr.engine import pathwise, sampling
from jaxccr.engine.distribution import REPLICATES
from jaxccr.engine.grids import stencil
from jaxccr.engine.method import MAX_GRID, MAX_SEED, USUAL_SIZE
from jaxccr.engine.method import Method as Method
from jaxccr.engine.pathwise import OnPaths
from jaxccr.engine.plans import Needs, OnCells, OnGrids, OnPoints, OnScenarios, Plan
from jaxccr.engine.position import factor_class
from jaxccr.engine.rules import arrays_of, check_quantizer, on_quantizer, on_rules
from jaxccr.engine.vector import Vector
from jaxccr.quantizers import Quantizer, gaussian

MAX_POINTS = 2**24
_MAX_NODES = 1024
_MAX_SCORES = 2**24
_ROWS_OF_A_RULE = 8
_SETS = 4
# By class of factors: scenarios, scenarios in a run of many netting sets, table steps per node.
_EFFORT = {1: (2**16, 2**15, 16), 16: (2**16, 2**14, 8), 64: (2**16, 2**13, 2)}


class Auto(Method):
    """The default: price each trade on `nodes` points a date, and aggregate over many more.

    One factor is integrated by quadrature. Several, or a margin lag, take `scenarios` joint Sobol
    points from `seed`; by default 65,536, and fewer in a run of 32 or more netting sets.
    With a `tolerance`, both are raised until EPE's estimated relative error is below it.
    """

    name: ClassVar[str] = "auto"
    follows_paths: ClassVar[bool] = True
    nodes: int = static(default=128)
    scenarios: int | None = static(default=None)
    tolerance: float | None = static(default=None)
    seed: int = static(default=0)

    def __post_init__(self) -> None:
        self._set(
            nodes=count(self.nodes, "Auto nodes", at_least=16, at_most=_MAX_NODES),
            seed=count(self.seed, "seed", at_least=0, at_most=MAX_SEED),
        )
        if self.scenarios is not None:
            self._set(scenarios=count(self.scenarios, "scenarios", at_least=64, at_most=MAX_POINTS))
        if self.tolerance is not None:
            self._set(tolerance=float(number(self.tolerance, "tolerance", above=0, below=1)))

    def _points(self, needs: Needs) -> int:
        return (self.scenarios or 1) * (1 if needs.path_trades else _SETS)

    def plan(self, needs: Needs) -> Plan:
        if needs.drivers == 1 or (needs.path_trades and needs.forks):
            return self._on_cells(4 if needs.smooth else 16)
        if needs.path_trades:
            return self._on_paths(needs)
        factors = factor_class(needs.factors)
        size, lean_size, steps = _EFFORT[min(factors, 64)]
        size = self.scenarios or min(lean_size if needs.among_many else size, 2**23 // factors)
        scores = sampling.coarse_sobol(_SETS, factors * (1 + needs.lagged), size, self.seed)
        return OnGrids(scores, REPLICATES, needs.jumps, stencil(self.nodes, steps * self.nodes))

    def _on_cells(self, per_node: int = 16) -> OnCells:
        return OnCells(stencil(self.nodes, per_node * self.nodes))

    def _on_paths(self, needs: Needs) -> Plan:
        factors = round_up(needs.factors, 2)
        crowd = max(4 * factors, needs.path_trades) * (8 if needs.among_many else 1)
        size = self.scenarios or int(np.clip(2**20 // round_up(crowd, 2), 2**13, 2**16))
        scores = pathwise.sobol_steps(factors, needs.lagged, size, self.seed)
        grids = stencil(self.nodes, 8 * self.nodes), self._on_cells()
        return OnPaths(scores, REPLICATES, needs.jumps, pathwise.texture(size, self.seed), *grids)

    def refined(self, plan: Plan, excess: float) -> Method | None:
        finer = self.replace(nodes=min(2 * self.nodes, _MAX_NODES))
        if isinstance(plan, OnScenarios):
            sets, drivers, size = plan.scores.shape
            drivers *= sets if isinstance(plan, OnPaths) else 1
            wanted = size * round_up(int(np.clip(excess**1.5, 4, 16)), 4)
            finer = finer.replace(scenarios=max(size, min(wanted, _MAX_SCORES // drivers, 2**22)))
            return finer if finer.scenarios != size else None
        return finer if finer != self else None


class Quantization(Method):
    """The paper's formula, unrefined: EE = Σ pᵢ V(xᵢ)⁺ on the optimal quantizer of N(0, 1).

    `size` is the number of points, or a sequence with one number per bucket. A `quantizer` of
    N(0, I) replaces the optimal one. It needs a dimension per factor, or two with a margin lag.
    """

    name: ClassVar[str] = "quantization"
    size: int | Sequence[int] = static(default=USUAL_SIZE)
    quantizer: Quantizer | None = None

    def __post_init__(self) -> None:
        def checked(size: Any) -> int:
            return count(size, "Quantization size", at_most=MAX_GRID)

        several = np.ndim(self.size) > 0
        self._set(size=tuple(map(checked, np.ravel(self.size))) if several else checked(self.size))
        if self.quantizer is not None:
            check_quantizer(self.quantizer, self.size)

    def _points(self, needs: Needs) -> int:
        if self.quantizer is not None:
            if self.quantizer.dim != needs.drivers:
                raise _misfit(self.quantizer, needs)
            return self.quantizer.size
        self._one_driver(needs)
        if isinstance(self.size, int):
            return self.size
        if len(self.size) != len(needs.times):
            raise InputError(
                f"Quantization has {len(self.size)} sizes for {len(needs.times)} buckets. Give "
                "one size per bucket, or one for all."
            )
        return _ROWS_OF_A_RULE * max(self.size) * len(self.size)

    def plan(self, needs: Needs) -> Plan:
        if self.quantizer is not None:
            points, weights = arrays_of(self.quantizer)
            return on_quantizer(points.T[None], weights, needs)
        grids = map(gaussian, [self.size] if isinstance(self.size, int) else self.size)
        return on_rules([(grid.points[:, 0], grid.weights) for grid in grids])


class Rectangle(Method):
    """The midpoint rule on ±4 standard deviations. It leaves out the tails, as the paper's does."""

    name: ClassVar[str] = "rectangle"
    has_one_dimension: ClassVar[bool] = True
    size: int = static(default=USUAL_SIZE)

    def __post_init__(self) -> None:
        self._set(size=count(self.size, "Rectangle size", at_most=MAX_POINTS))

    def plan(self, needs: Needs) -> Plan:
        step = 8 / self.size
        scores = step * (np.arange(self.size) + 0.5) - 4
        return on_rules([(scores, step * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi))])


class GaussHermite(Method):
    """Gauss-Hermite quadrature, slow to converge across a kink.

    Of its `size` points, those beyond 12 standard deviations weigh nothing and are not priced.
    """

    name: ClassVar[str] = "gauss-hermite"
    has_one_dimension: ClassVar[bool] = True
    size: int = static(default=USUAL_SIZE)

    def __post_init__(self) -> None:
        self._set(size=count(self.size, "GaussHermite size", at_most=MAX_GRID))

    def plan(self, needs: Needs) -> Plan:
        from scipy.special import roots_hermitenorm

        scores, weights = roots_hermitenorm(self.size)
        kept = np.abs(scores) < 12
        return on_rules([(scores[kept], weights[kept] / weights.sum())])


class MonteCarlo(Method):
    """`size` pseudo-random scenarios: a direct jump to each bucket, or whole paths.

    With `pathwise`, the buckets share each scenario's path. Errors fall as 1 / √`size`.
    """

    name: ClassVar[str] = "monte-carlo"
    follows_paths: ClassVar[bool] = True
    size: int = static(default=USUAL_SIZE)
    seed: int = static(default=0)
    pathwise: bool = static(default=False)

    def __post_init__(self) -> None:
        self._set(
            size=count(self.size, "MonteCarlo size", at_least=2, at_most=MAX_POINTS),
            seed=count(self.seed, "seed", at_least=0, at_most=MAX_SEED),
        )

    def _points(self, needs: Needs) -> int:
        return self.size * (1 if needs.path_trades else len(needs.times))

    def plan(self, needs: Needs) -> Plan:
        if needs.path_trades:
            drawn = sampling.pseudo_random(1, needs.drivers, self.size, self.seed)
            return _paths(drawn, needs, self.size, self.seed)
        scores = sampling.pseudo_random(len(needs.times), needs.drivers, self.size, self.seed)
        if self.pathwise:
            times, module = needs.times, array_module(needs.times)
            steps = module.sqrt(module.diff(times, prepend=0.0))[:, None, None]
            scores = module.cumsum(steps * scores, axis=0) / module.sqrt(times)[:, None, None]
        return _samples(scores, needs, replicates=self.size)


class Sobol(Method):
    """`size` scrambled Sobol scenarios, with a direct jump to each bucket."""

    name: ClassVar[str] = "sobol"
    follows_paths: ClassVar[bool] = True
    size: int = static(default=USUAL_SIZE)
    seed: int = static(default=0)

    def __post_init__(self) -> None:
        self._set(
            size=count(self.size, "Sobol size", at_least=2, at_most=MAX_POINTS),
            seed=count(self.seed, "seed", at_least=0, at_most=MAX_SEED),
        )

    def plan(self, needs: Needs) -> Plan:
        scores = sampling.sobol(needs.drivers, self.size, self.seed)
        if needs.path_trades:
            return _paths(scores, needs, min(self.size, 8), self.seed)
        return _samples(scores, needs, replicates=min(self.size, 8))


class Given(Method):
    """A quantizer of several dimensions, as direct jumps or as paths: whichever it fits."""

    name: ClassVar[str] = "quantizer"
    quantizer: Quantizer

    def __post_init__(self) -> None:
        check_quantizer(self.quantizer)

    def _fitting(self, needs: Needs) -> Method:
        as_paths = self.quantizer.dim == needs.drivers * len(needs.times)
        return (Vector if as_paths else Quantization)(quantizer=self.quantizer)

    def _points(self, needs: Needs) -> int:
        return self._fitting(needs)._points(needs)

    def plan(self, needs: Needs) -> Plan:
        return self._fitting(needs).plan(needs)


METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (Auto, Quantization, Vector, MonteCarlo, Sobol, Rectangle, GaussHermite)
}


AnyMethod = Method | Quantizer | str


def as_method(method: AnyMethod) -> Method:
    if isinstance(method, Quantizer):
        return Quantization(quantizer=method) if method.dim == 1 else Given(method)
    if isinstance(method, Method):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]()
    if hasattr(method, "quantizer"):
        raise InputError(f"method is a {type(method).__name__}. Give its .quantizer.")
    raise InputError(f"method {method!r} is unknown. {suggest(str(method), METHODS)}")


def _misfit(quantizer: Quantizer, needs: Needs) -> InputError:
    return InputError(
        f"The quantizer has dimension {quantizer.dim}. Give one of dimension {needs.drivers} for "
        f"direct jumps, or of {needs.drivers * len(needs.times)} for the paths of the method "
        "'vector', which takes fewer with the construction 'principal-components'."
    )


def _paths(scores: Any, needs: Needs, replicates: int, seed: int) -> OnPaths:
    steps: Any = pathwise.bridged(scores, needs.factors, needs.lagged)
    # Padded factors never move, so any steps serve them.
    steps = steps[np.arange(round_up(needs.factors, 2)) % needs.factors]
    texture = pathwise.texture(scores.shape[-1], seed)
    return OnPaths(steps, replicates, needs.jumps, texture, None, None)


def _samples(scores: Any, needs: Needs, replicates: int) -> OnPoints:
    size = scores.shape[-1]
    weights: Any = np.full((1, size), 1 / size)
    return OnPoints(scores, replicates, needs.jumps and needs.drivers > 1, weights, None)
