"""A backtest's results as a table, JSON, CSV and a page with plots."""
