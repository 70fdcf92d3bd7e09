"""What a model, a product or a pricer of your own is built from. See docs/extending.md.

Like the other public names, these keep working in later versions.
"""

from jaxccr._core.arrays import xp
from jaxccr._core.checks import numbers
from jaxccr._core.pytree import static
from jaxccr.market.smiles import AbstractSmile
from jaxccr.models.base import select
from jaxccr.pricers.base import AbstractFormula, AbstractPricer, pricer_for
from jaxccr.products.base import SpotProduct

__all__ = [
    "AbstractFormula",
    "AbstractPricer",
    "AbstractSmile",
    "SpotProduct",
    "numbers",
    "pricer_for",
    "select",
    "static",
    "xp",
]
