"""Which clearing policy suits a market: each one beside the order book and the offline optimum."""
