"""From a market and a netting set to an exposure profile."""
