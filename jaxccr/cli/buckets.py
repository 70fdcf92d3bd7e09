"""A warning for commands that compute outside `evaluate`."""

import warnings
from typing import Any

from jaxccr._errors import AccuracyWarning
from jaxccr._tenors import SAME_DATE


def warn_if_short(name: str, times: Any, products: Any) -> None:
    last = max(float(product.maturities().max()) for product in products)
    if times[-1] < last - SAME_DATE:
        message = f"`times` end at {times[-1]:g} years, before the last maturity at {last:g}"
        remedy = "Later exposure is left out. Add later times, or remove the key."
        warnings.warn(f"Netting set {name!r}: {message}. {remedy}", AccuracyWarning, stacklevel=2)
