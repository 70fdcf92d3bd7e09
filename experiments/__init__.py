"""Studies that use the public API only. Run one with `python -m experiments.NAME`."""
