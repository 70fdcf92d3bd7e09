"""Curves, underlyings, credit, and the model that maps Gaussian drivers to states."""
