"""What the public calls and puts that depend on the path have in common."""

from typing import Any, ClassVar

import numpy as np

from jaxccr._core.checks import in_years, numbers
from jaxccr.products.base import Product, labels
from jaxccr.products.schedule import check_within

_SIDES = {"call": 1.0, "put": -1.0}


class PathOption(Product):
    jumps: ClassVar[bool] = False  # type: ignore[assignment]

    def _set_option(self, **more: Any) -> None:
        given = vars(self)
        self._set_columns(
            kind=labels(given["kind"], "kind", _SIDES),
            strike=numbers(given["strike"], "strike", at_least=0),
            maturity=numbers(in_years(given["maturity"], "maturity"), "maturity", at_least=0),
            quantity=numbers(given["quantity"], "quantity"),
            underlying=labels(given["underlying"], "underlying"),
            **more,
        )
        check_within(given.get("dates") or (), given["maturity"])

    def _common(self, factor: Any, dates: Any) -> dict[str, Any]:
        shared = {name: vars(self)[name] for name in ("quantity", "maturity", "strike")}
        side = np.array([_SIDES[kind] for kind in vars(self)["kind"]])
        return shared | {"factor": factor, "side": side, "dates": dates, "induced": None}
