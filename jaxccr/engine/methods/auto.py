"""The default method."""

from typing import ClassVar

import numpy as np

from jaxccr._core.checks import count, number
from jaxccr._core.math import round_up
from jaxccr._core.pytree import static
from jaxccr.engine.distribution import REPLICATES
from jaxccr.engine.exposure import AbstractIntegrator, Tolerance
from jaxccr.engine.grids import stencil
from jaxccr.engine.methods import sampling
from jaxccr.engine.methods.base import MAX_POINTS, MAX_SEED, AbstractMethod, Dimensions
from jaxccr.engine.quadrature import Quadrature
from jaxccr.engine.scenarios import Scenarios

_FEWEST_NODES, _MAX_NODES, _MAX_SCORES, _SETS = 16, 1024, 2**24, 4
_FEWEST, _MOST, _ON_SMILES = 2**13, 2**16, 2**15
_BUDGET = 2**19
"""Scenarios over all the dates. Errors at different dates average out, so many need fewer each."""
_MOST_WORK, _FEWEST_IF_LARGE = 2**26, 2**11
"""The same times their rows, which grow with options on rates or on moving forwards."""
_ON_CELLS = Tolerance(1e-3, np.inf, "Raise the method's nodes, or compute in float64.")
_ON_A_TREE = Tolerance(
    1e-2,
    np.inf,
    "A spot close to an exercise boundary has errors that no setting lowers. Otherwise, raise the "
    "method's nodes.",
)
_ON_A_SMILE = Tolerance(1e-2, np.inf, "Raise the method's nodes.")
_ON_GRIDS = Tolerance(2e-2, 2e-2, "Give the method more scenarios, or a tolerance.")


class Auto(AbstractMethod):
    """The default: price each trade on few nodes a date, and aggregate over many more points.

    Args:
        nodes: The size of the optimal quantizer on which trades are priced.
        scenarios, seed: The Sobol points for several factors or a margin lag. By default there
            are 2,048 to 65,536 at each date, by the netting set's dates, factors and options.
        tolerance: Raise both sizes until EPE's estimated relative error is below this.

    >>> print(f"{ccr.exposure(market, call, ['1y'], ccr.Auto(nodes=32)).epe:.3f}")
    11.694
    """

    name: ClassVar[str] = "auto"
    follows_paths: ClassVar[bool] = True
    nodes: int = static(default=128)
    scenarios: int | None = static(default=None)
    tolerance: float | None = static(default=None)
    seed: int = static(default=0)

    def __post_init__(self) -> None:
        self._set(
            nodes=count(self.nodes, "Auto nodes", at_least=_FEWEST_NODES, at_most=_MAX_NODES),
            seed=count(self.seed, "seed", at_least=0, at_most=MAX_SEED),
        )
        if self.scenarios is not None:
            self._set(scenarios=count(self.scenarios, "scenarios", at_least=64, at_most=MAX_POINTS))
        if self.tolerance is not None:
            self._set(tolerance=float(number(self.tolerance, "tolerance", above=0, below=1)))

    def _points(self, dimensions: Dimensions) -> int:
        return (self.scenarios or 1) * (1 if dimensions.path_trades else _SETS)

    def integrator(self, dimensions: Dimensions) -> AbstractIntegrator:
        factors, lagged = dimensions.factors, dimensions.lagged
        alone = dimensions.one_stop or not dimensions.path_trades or dimensions.memoryless
        single, extra = factors == 1 and dimensions.simple, dimensions.extra
        if single and not lagged and dimensions.capped and alone:
            allowed = _ON_A_TREE if dimensions.path_trades else _ON_CELLS
            # An integral over time has a larger error than a coarse grid gives cash flows.
            coarse = dimensions.smooth and dimensions.averaged and self.tolerance is None
            nodes = max(self.nodes // 8, _FEWEST_NODES) if coarse else self.nodes
            return Quadrature(_ON_A_SMILE if dimensions.smiles else allowed, stencil(nodes, True))
        grid = stencil(self.nodes, single and not dimensions.path_trades)
        if dimensions.path_trades:
            crowd = round_up(max(4 * round_up(factors, 2), dimensions.path_trades), 2)
            size = int(np.clip(2**20 // crowd, _FEWEST, _MOST))
            size = self.scenarios or (
                _ON_SMILES >> dimensions.memoryless if dimensions.smiles else size
            )
            steps = sampling.sobol_paths(factors, lagged, extra, size, self.seed)
            draws = sampling.bridge_draws(size, self.scenarios or _MOST, self.seed)
            draws = sampling.with_smiles(draws, dimensions, size, self.seed, evenly=True)
            return Scenarios(sampling.ON_PATHS, steps, REPLICATES, stencil=grid, draws=draws)
        group = next((most for most in (1, 16, 64) if factors <= most), round_up(factors, 2))
        # The move within a margin lag has no good control variate.
        budget = _BUDGET // (1 + (group > 16 and len(dimensions.times) > 8)) * (1 + lagged)
        budget = budget * 2 if dimensions.averaged and lagged else budget
        # A Bermudan swaption's value jumps in the states of all its past exercise dates.
        budget = budget * 4 if dimensions.induced and not dimensions.averaged else budget
        usual = int(np.clip(budget // round_up(len(dimensions.times), 2), _FEWEST, _MOST))
        work = len(dimensions.times) * dimensions.rows
        while usual * work > _MOST_WORK and usual > _FEWEST:
            usual //= 2
        usual = _FEWEST_IF_LARGE if usual * work > 2 * _MOST_WORK and not lagged else usual
        size = self.scenarios or min(usual, 2**23 // group)
        scores = sampling.coarse_sobol(_SETS, factors, group, lagged, extra, size, self.seed)
        return Scenarios(_ON_GRIDS, scores, REPLICATES, stencil=grid)

    @property
    def wanted_error(self) -> float | None:
        return self.tolerance

    def refined(self, integrator: AbstractIntegrator, excess: float) -> AbstractMethod | None:
        finer = self.replace(nodes=min(2 * self.nodes, _MAX_NODES))
        if isinstance(integrator, Scenarios):
            _, drivers, size = integrator.scores.shape
            most = min(_MAX_SCORES // round_up(drivers, 2), 2**22)
            wanted = min(size * round_up(int(np.clip(excess**1.5, 4, 16)), 4), most)
            return finer.replace(scenarios=wanted) if wanted > size else None
        return finer if finer != self else None
