"""A cost-function market maker with limit orders, which trades along fair paths."""
