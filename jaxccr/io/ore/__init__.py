"""The portfolio and netting XML of the Open Source Risk Engine (ORE)."""
