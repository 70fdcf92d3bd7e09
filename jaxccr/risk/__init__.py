"""Valuation adjustments, greeks, and whole runs."""
