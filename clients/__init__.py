"""The client library and the trading algorithms built on it."""
