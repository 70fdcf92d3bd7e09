"""One netting set's measures and greeks, under their names."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxccr._checks import is_traced
from jaxccr.engine.exposure import check_finite
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.problem import Problem, factor_names
from jaxccr.market.market import Market
from jaxccr.risk.sweep import Sweep, rows
from jaxccr.risk.totals import Parties, summarise


def on_host(tree: Any) -> Any:
    """NumPy arrays where the numbers are known, so that what follows compiles nothing."""
    if is_traced(tree):
        return tree
    tree = jax.tree.map(np.asarray, tree)
    check_finite(tree)
    return tree


@dataclass(frozen=True)
class Analysis:
    market: Market
    netting_set: NettingSet
    parties: Parties
    levels: Sequence[float]
    problem: Problem
    swept: Sweep

    @property
    def order(self) -> int:
        return (self.swept.slopes is not None) + (self.swept.curvature is not None)

    @cached_property
    def factors(self) -> list[str]:
        return factor_names(self.market, self.netting_set)

    @cached_property
    def summary(self) -> dict[str, Any]:
        # Without the derivatives, whose shapes vary, one compilation serves every netting set.
        bare = self.swept.replace(
            slopes=None, curvature=None, today_slopes=None, today_curvature=None
        )
        rate = self.problem.position.model.rate
        return on_host(summarise(bare, self.problem.times, rate, self.parties, min(self.order, 1)))

    def chained(self, by_date: Any, today: Any) -> dict[Any, Any]:
        """Derivatives of every measure, from those of the sweep's rows and of today's values."""
        row = rows(self.problem, len(self.levels), False)
        found: dict[Any, Any] = {"mtm": today[0], "ee": by_date[row["ee"]]}
        for offset, level in enumerate(self.levels):
            found[level] = by_date[row["pfe"] + offset]
        for total, slope in self.summary["slopes"].items():
            found[total] = slope["current_exposure"] * today[1]
            for name in ("ee", "owed_to_us"):
                found[total] += (by_date[row[name]].T @ slope[name]).T
        return found

    def greeks(self) -> dict[str, Any]:
        slopes: Any = self.swept.slopes
        today: Any = self.swept.today_slopes
        delta, vega = (self.chained(slopes[name], today[name]) for name in ("delta", "vega"))
        return {
            measure: {
                "delta": self.by_factor(delta[measure]),
                "vega": self.by_factor(vega[measure].sum(axis=-1)),
            }
            for measure in self.summary["totals"]
        }

    def by_factor(self, array: Any) -> dict[str, Any]:
        return {name: array[..., index] for index, name in enumerate(self.factors)}
