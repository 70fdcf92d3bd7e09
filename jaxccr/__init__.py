"""Counterparty credit exposure by optimal quantization, in JAX.

The public names are those of __init__.pyi. Each loads on first use, so `--help` needs no JAX.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
