"""A smile that is given by a model's parameters, such as Heston's or a user's own."""

import math
from typing import Any

import jax
import numpy as np

from jaxccr._core.arrays import Array
from jaxccr._core.pytree import static
from jaxccr.market.smiles import AbstractSmile
from jaxccr.models.smile import AbstractSmileModel, smile_model_for


class ParametricModel(AbstractSmileModel):
    """The `values` fill a smile of this `structure`, whose fields have these `shapes`.

    A move of its vols scales them all alike.
    """

    structure: Any = static()
    shapes: tuple[tuple[int, ...], ...] = static()

    def smile(self) -> tuple[AbstractSmile, Array]:
        ends = np.cumsum([0, *map(math.prod, self.shapes)])
        parts = zip(ends[:-1], ends[1:], self.shapes, strict=True)
        fields = [self.values[first:last].reshape(shape) for first, last, shape in parts]
        return jax.tree.unflatten(self.structure, fields), self.vega[0] / self.level


@smile_model_for.register
def _(smile: AbstractSmile, **fields: Any) -> ParametricModel:
    leaves, structure = jax.tree.flatten(smile)
    return ParametricModel(**fields, structure=structure, shapes=tuple(map(np.shape, leaves)))
