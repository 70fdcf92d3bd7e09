"""Random and quasi-random scenarios, on which every trade is priced."""

from typing import ClassVar

import numpy as np

from jaxccr._core.arrays import Array, increments, xp
from jaxccr._core.checks import count
from jaxccr._core.pytree import static
from jaxccr.engine.distribution import REPLICATES
from jaxccr.engine.methods import sampling
from jaxccr.engine.methods.base import MAX_POINTS, MAX_SEED, USUAL_SIZE, Dimensions
from jaxccr.engine.methods.points import ON_POINTS, AbstractPointsMethod
from jaxccr.engine.scenarios import Scenarios


class _AbstractRandomMethod(AbstractPointsMethod):
    follows_paths: ClassVar[bool] = True
    size: int = static(default=USUAL_SIZE)
    seed: int = static(default=0)

    def __post_init__(self) -> None:
        self._set(
            size=count(self.size, f"{type(self).__name__} size", at_least=2, at_most=MAX_POINTS),
            seed=count(self.seed, "seed", at_least=0, at_most=MAX_SEED),
        )

    def _scenarios(self, scores: Array, dimensions: Dimensions, replicates: int) -> Scenarios:
        if not dimensions.path_trades:
            return Scenarios(ON_POINTS, scores, replicates)
        steps = sampling.on_paths(scores, dimensions.factors, dimensions.lagged)
        draws = sampling.bridge_draws(self.size, self.size, self.seed)
        evenly = isinstance(self, Sobol)
        draws = sampling.with_smiles(draws, dimensions, self.size, self.seed, evenly)
        return Scenarios(sampling.ON_PATHS, steps, replicates, draws=draws)


class MonteCarlo(_AbstractRandomMethod):
    """Pseudo-random scenarios, whose errors fall as 1 / √size. The pricers are still jaxccr's.

    Args:
        size, seed: The number of scenarios, and what fixes them.
        pathwise: Whether buckets share each scenario's path, or each is reached by a direct jump.

    >>> print(f"{ccr.exposure(market, call, ['1y'], ccr.MonteCarlo(10_000)).epe:.3f}")
    11.791
    """

    name: ClassVar[str] = "monte-carlo"
    pathwise: bool = static(default=False)

    def _points(self, dimensions: Dimensions) -> int:
        return self.size * (1 if dimensions.path_trades else len(dimensions.times))

    def integrator(self, dimensions: Dimensions) -> Scenarios:
        times, sets = dimensions.times, self._points(dimensions) // self.size
        shape = sets, dimensions.drivers + dimensions.extra, self.size
        scores: Array = np.random.default_rng(self.seed).standard_normal(shape)
        if self.pathwise and not dimensions.path_trades:
            moves = xp.sqrt(increments(times))[:, None, None] * scores
            scores = xp.cumsum(moves, axis=0) / xp.sqrt(times)[:, None, None]
        return self._scenarios(scores, dimensions, self.size)


class Sobol(_AbstractRandomMethod):
    """Scrambled Sobol scenarios, with a direct jump to each bucket.

    Args:
        size, seed: The number of scenarios, and what fixes their scrambling.

    >>> print(f"{ccr.exposure(market, call, ['1y'], ccr.Sobol(4096)).epe:.3f}")
    11.694
    """

    name: ClassVar[str] = "sobol"

    def _points(self, dimensions: Dimensions) -> int:
        return self.size

    def integrator(self, dimensions: Dimensions) -> Scenarios:
        scores = sampling.sobol(dimensions.drivers + dimensions.extra, self.size, self.seed)
        return self._scenarios(scores, dimensions, min(self.size, REPLICATES))
