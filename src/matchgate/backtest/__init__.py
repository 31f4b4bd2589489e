"""Runs strategies on past data, in the real engine. The same input always gives the same result."""
