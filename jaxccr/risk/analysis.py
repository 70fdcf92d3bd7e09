"""One netting set's measures, greeks and contributions, under their names."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxccr._core import programs
from jaxccr._core.checks import array_module, is_traced
from jaxccr.engine.netting import NettingSet
from jaxccr.engine.position import factor_names
from jaxccr.engine.problem import Problem, check_finite
from jaxccr.market.curves import Curve
from jaxccr.market.market import Market
from jaxccr.risk.naming import by_factor, by_tenor, market_greeks
from jaxccr.risk.sweep import Sweep, rows
from jaxccr.risk.totals import Parties, summarise

_CREDIT_OF = {"cva": "", "fca": "", "fba": "", "dva": "own_"}


def on_host(tree: Any) -> Any:
    """NumPy arrays where the numbers are known, so that what follows compiles nothing."""
    if is_traced(tree):
        return tree
    tree = jax.tree.map(np.asarray, tree)
    check_finite(tree)
    return tree


def _over_dates(weights: Any, by_date: Any) -> Any:
    with jax.default_matmul_precision("highest"):
        return (by_date.T @ weights).T


@dataclass(frozen=True)
class Analysis:
    market: Market
    netting_set: NettingSet
    parties: Parties
    pfe_levels: Sequence[float]
    problem: Problem
    swept: Sweep

    @property
    def order(self) -> int:
        return (self.swept.slopes is not None) + (self.swept.curvature is not None)

    @property
    def levels(self) -> Sequence[float]:
        return self.pfe_levels if self.netting_set.netted else ()

    @cached_property
    def factors(self) -> list[str]:
        return factor_names(self.market, self.netting_set)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return on_host(programs.call(summarise, *self._to_summarise(), order=self.order))

    def rehearse(self) -> None:
        """Begin to compile the summary, for which any sweep of the right shapes will do."""
        programs.start(summarise, *self._to_summarise(), order=self.order)

    def _to_summarise(self) -> tuple[Any, ...]:
        # Without the derivatives, whose shapes vary, one compilation serves every netting set.
        bare = self.swept.replace(
            slopes=None, curvature=None, today_slopes=None, today_curvature=None
        )
        return bare, self.problem.times, self.problem.position.model.rate, self.parties

    @cached_property
    def rows(self) -> dict[str, int]:
        return rows(self.problem, self.parties.own_credit)

    def _chained(self, by_date: Any, today: Any, greek: str = "") -> dict[Any, Any]:
        """Derivatives of every measure, from those of the sweep's rows and of today's values."""
        found: dict[Any, Any] = {"mtm": today[0], "ee": by_date[self.rows["ee"]]}
        for offset, level in enumerate(self.levels):
            found[level] = by_date[self.rows["pfe"] + offset]
        for total, slope in self.summary["slopes"].items():
            found[total] = slope["current_exposure"] * today[1] + slope.get(greek, 0.0)
            for name in (name for name in self.rows if name != "pfe"):
                found[total] = found[total] + _over_dates(slope[name], by_date[self.rows[name]])
        return found

    def greeks(self) -> dict[str, Any]:
        swept: Any = self.swept
        slopes = {
            greek: self._chained(by_date, swept.today_slopes[greek], greek)
            for greek, by_date in swept.slopes.items()
            if greek != "amounts"
        }
        curvature = self._chained(swept.curvature, swept.today_curvature) if self.order == 2 else {}
        found = {
            measure: market_greeks(
                self.market,
                self.factors,
                {greek: slopes[greek][measure] for greek in slopes},
                curvature.get(measure),
            )
            for measure in slopes["delta"]
        }
        for measure in found.keys() & _CREDIT_OF.keys():
            self._add_credit(found[measure], measure)
        found["pfe"] = {str(level): found.pop(level) for level in self.levels}
        return found

    def _add_credit(self, greeks: dict[str, Any], measure: str) -> None:
        prefix, slopes = _CREDIT_OF[measure], self.summary["slopes"][measure]
        if (name := self.parties.names().get(prefix)) is None:
            return
        greeks[f"{prefix}cs01"] = slopes[f"{prefix}cs01"].sum()
        greeks[f"{prefix}recovery"] = slopes[f"{prefix}recovery"]
        if isinstance(name._quotes, Curve):
            greeks["by_tenor"][f"{prefix}cs01"] = by_tenor(name._quotes, slopes[f"{prefix}cs01"])
        if measure == "cva":
            loss = (1 - name.recovery) * self.swept.current_exposure
            greeks["jump_to_default"] = loss - self.summary["totals"]["cva"]
        if measure == "cva" and self.order == 2:
            deltas = self.swept.slopes["delta"][self.rows["owed_to_us"]]  # type: ignore[index]
            cross = _over_dates(self.summary["loss_weights_by_spread"], deltas)
            named = by_factor(self.factors, cross)
            greeks["spot_spread"] = {name: named[name] for name in greeks["delta"]}

    def contributions(self) -> dict[str, Any]:
        """Euler's allocation: each quantity times the derivative in it."""
        swept: Any = self.swept
        position = self.problem.position
        module = array_module(swept, position)
        ids = self.netting_set.ids() + ["(collateral)"] * (self.netting_set.collateral is not None)

        def shares(slopes: Sequence[Any]) -> Any:
            parts = zip(slopes, position.amounts(), strict=True)
            joined = module.concatenate([slope * amount for slope, amount in parts], axis=-1)
            trades = joined[..., module.argsort(position.rows)[-len(self.netting_set) :]]
            collateral = joined[..., position.rows.size :].sum(axis=-1, keepdims=True)
            return module.concatenate([trades, collateral], axis=-1)[..., : len(ids)]

        found = self._chained(
            shares(swept.slopes["amounts"]), shares(swept.today_slopes["amounts"])
        )
        totals = {measure: found[measure] for measure in ("epe", "cva") if measure in found}
        return {"id": ids, "ee": found["ee"].T, **totals}
