"""Runs strategies on past data, in the real engine. The same input always gives the same result.

`job` is the place to start reading. `inputs` turns files into days, `bars` and `flow` are the two kinds of fill model,
`outcome` measures a day, and `results` and `report` present them all.
"""

from matchgate.backtest.job import backtest
from matchgate.backtest.results import BacktestResult

__all__ = ["BacktestResult", "backtest"]
