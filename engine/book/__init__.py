"""The continuous limit order book."""
