"""A product's value on a model's nodes. Importing a pricer's file registers it with `base`."""

from jaxccr.pricers import asian, barrier, custom, european, exercise  # noqa: F401
