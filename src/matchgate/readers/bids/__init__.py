"""Reads the bids of one market for `compare`: each with its price, its size and the time for which it is live."""
