"""Counterparty credit exposure by optimal quantization, in JAX.

The public names are those of __init__.pyi. Each loads on first use, so `--help` needs no JAX.
Their examples take `jax`, `ccr`, the names of `jaxccr.quantizers`, and these as given:

>>> market = ccr.Market(0.03, {"ACME": ccr.Underlying(100, 0.25)})
>>> call = ccr.NettingSet([ccr.European("call", strike=100, maturity="1y")])
>>> forward = ccr.NettingSet([ccr.European("forward", strike=100, maturity="1y")])
>>> credit = ccr.Counterparty(hazard=0.02)
>>> sets = {"NS1": call.replace(counterparty="BANK")}
>>> run = ccr.Run(market, sets, ["6m", "1y"], counterparties={"BANK": credit})
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
