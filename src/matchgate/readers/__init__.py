"""Readers of the files that users bring: message logs, tables and market data."""
