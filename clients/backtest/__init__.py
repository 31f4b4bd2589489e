"""Runs strategies on past data, in the real engine. The same input always gives the same result."""

from matchgate.clients.backtest.bars import run_bars
from matchgate.clients.backtest.days import Bars
from matchgate.clients.backtest.outcome import Outcome

__all__ = ["Bars", "Outcome", "run_bars"]
