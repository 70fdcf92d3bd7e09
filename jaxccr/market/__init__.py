"""Quotes: curves, underlyings, correlation and credit."""
