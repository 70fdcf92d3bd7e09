"""Contracts and their schedules. Their numerics are in `pricers`."""
