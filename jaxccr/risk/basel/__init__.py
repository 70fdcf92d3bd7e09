"""Regulatory capital for counterparty risk: SA-CCR, the internal model, BA-CVA and SA-CVA."""
