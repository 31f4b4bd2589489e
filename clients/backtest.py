"""The released names of `matchgate.backtest`, where programs first found them."""

from matchgate.backtest.bars import run_bars
from matchgate.backtest.days import Bars
from matchgate.backtest.outcome import Outcome

__all__ = ["Bars", "Outcome", "run_bars"]
