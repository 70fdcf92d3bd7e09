"""Optimal quantizers: the few weighted points that best stand for a law. Knows no finance."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
