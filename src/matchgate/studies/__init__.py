"""Measures the mechanisms on a user's orders: `clearing` for `compare`, and `prediction` for `study`."""
