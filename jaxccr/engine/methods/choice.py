"""From what a user gives as a method to one."""

from typing import ClassVar

from jaxccr._core.errors import InputError, suggest
from jaxccr.engine.exposure import AbstractIntegrator
from jaxccr.engine.methods.auto import Auto
from jaxccr.engine.methods.base import AbstractMethod, Dimensions
from jaxccr.engine.methods.monte_carlo import MonteCarlo, Sobol
from jaxccr.engine.methods.points import AbstractPointsMethod, check_quantizer
from jaxccr.engine.methods.rules import GaussHermite, Quantization, Rectangle
from jaxccr.engine.methods.vector import Vector
from jaxccr.quantizers.quantizer import Quantizer


class Given(AbstractPointsMethod):
    """A quantizer of several dimensions, as direct jumps or as paths: whichever it fits."""

    name: ClassVar[str] = "quantizer"
    quantizer: Quantizer

    def __post_init__(self) -> None:
        check_quantizer(self.quantizer)

    def needs_buckets(self, drivers: int) -> bool:
        return self.quantizer.dim != drivers

    def _fitting(self, dimensions: Dimensions) -> AbstractMethod:
        as_paths = self.quantizer.dim == dimensions.drivers * len(dimensions.times)
        return (Vector if as_paths else Quantization)(quantizer=self.quantizer)

    def _points(self, dimensions: Dimensions) -> int:
        return self._fitting(dimensions)._points(dimensions)

    def integrator(self, dimensions: Dimensions) -> AbstractIntegrator:
        return self._fitting(dimensions).integrator(dimensions)


METHODS: dict[str, type[AbstractMethod]] = {
    method.name: method
    for method in (Auto, Quantization, Vector, MonteCarlo, Sobol, Rectangle, GaussHermite)
}


AnyMethod = AbstractMethod | Quantizer | str


def as_method(method: AnyMethod) -> AbstractMethod:
    if isinstance(method, Quantizer):
        return Quantization(quantizer=method) if method.dim == 1 else Given(method)
    if isinstance(method, AbstractMethod):
        return method
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]()
    if hasattr(method, "quantizer"):
        raise InputError(f"method is a {type(method).__name__}. Give its .quantizer.")
    raise InputError(f"method {method!r} is unknown. {suggest(str(method), METHODS)}")
