"""Compares the solvers of the prediction market on a file of orders."""
