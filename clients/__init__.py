"""The client library and the trading algorithms built on it.

A bot calls `blocking` or `asynchronous` to trade, which share `trader`, and `feed` for market data. It gets back
live `handles` and frozen `views`. `connection/` talks to the gateway, and `strategies/` has bots made of callbacks.
"""
