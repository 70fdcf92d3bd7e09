"""One file per family of trades: the contract and its pricer."""
