"""What every method has in common."""

from typing import Any, ClassVar

import jax

from jaxccr._core import limits
from jaxccr._core.errors import InputError
from jaxccr._core.pytree import Checked
from jaxccr.engine.plans import Needs, Plan

MAX_GRID = 100_000
MAX_SEED = 2**63 - 1
USUAL_SIZE = 1000


class Method(Checked):
    """Equal settings are equal and hash alike, so a method can be a static argument of `jit`."""

    name: ClassVar[str]
    follows_paths: ClassVar[bool] = False
    has_one_dimension: ClassVar[bool] = False

    def check(self, needs: Needs) -> None:
        """Refuse what `plan` cannot serve, without building anything."""
        if needs.path_trades and not self.follows_paths:
            raise InputError(
                f"The method {self.name!r} cannot follow early-exercise or path-dependent "
                "trades between buckets. Use 'auto', 'sobol' or 'monte-carlo'."
            )
        remedy = "Give the method fewer points, or use fewer buckets or factors."
        size = self._points(needs) * needs.drivers
        limits.within(size, limits.NUMBERS, "numbers in the scenarios", remedy)

    def _points(self, needs: Needs) -> int:
        """How many points are held, over all buckets. It raises if the method does not fit."""
        if self.has_one_dimension:
            self._one_driver(needs)
        return vars(self)["size"]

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
        """As plain data. A given quantizer is described, in place of what would train one."""
        given = {key: to for key, to in vars(self).items() if to is not None}
        if (grid := given.get("quantizer")) is not None:
            given = {key: to for key, to in given.items() if key not in ("size", "dim", "seed")}
            given["quantizer"] = f"{grid.size} points in dimension {grid.dim}"
        return {"name": self.name} | given

    def _key(self) -> tuple[Any, ...]:
        leaves, structure = jax.tree.flatten(self)
        return structure, *map(id, leaves)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Method) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())
