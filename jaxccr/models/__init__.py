"""How each factor moves. Importing a model's file registers it with `base.model_for`."""

from jaxccr.models import black_scholes, local_vol, parametric  # noqa: F401
