"""Runs strategies on past data, in the real engine. The same input always gives the same result.

`job` is the place to start reading. `inputs` turns files into days, `bars` and `flow` are the two kinds of fill model,
`outcome` measures a day, and `results` and `report` present them all.
"""

from typing import TYPE_CHECKING

from matchgate.lazy import lazy_names

if TYPE_CHECKING:
    from matchgate.backtest.job import backtest
    from matchgate.backtest.results import BacktestResult

__all__ = ["BacktestResult", "backtest"]

# Loaded on first use, so that `run_bars` does not wait for the readers and the journal.
_MODULES = ("job",)

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
