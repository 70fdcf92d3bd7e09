"""The methods. Each only chooses weighted points; pricing, netting and measures are shared."""
