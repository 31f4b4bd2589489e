"""A backtest as one HTML page with charts. It loads matplotlib, so it is imported only when a page is wanted."""
