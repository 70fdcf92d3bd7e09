"""From a portfolio to its exposure profile. It knows no particular product, pricer or model."""
