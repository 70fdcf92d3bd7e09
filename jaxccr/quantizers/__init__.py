"""Optimal quantizers: the few weighted points that best stand for a law. Knows no finance."""

from jaxccr.quantizers.grids import gaussian
from jaxccr.quantizers.laws import Gaussian
from jaxccr.quantizers.quantizer import Quantizer
from jaxccr.quantizers.training import Training, train

__all__ = ["Gaussian", "Quantizer", "Training", "gaussian", "train"]
