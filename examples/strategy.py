"""Two strategies of your own. Each runs unchanged in a backtest and on a gateway:

matchgate backtest examples/bars.csv --algo examples/strategy.py:Patient --algo twap
matchgate run examples/strategy.py:Quoter AAPL --account maker --set fair=24.07
"""

from decimal import Decimal

from matchgate import Strategy
from matchgate.clients.strategies import ParentOrder


class Quoter(Strategy):
    """Bids and offers around the last trade, and stops adding to a position that is already large."""

    def __init__(self, size: int = 10, spread: Decimal = Decimal("0.10"), fair: Decimal | None = None):
        self.size = size
        self.spread = spread
        self.fair = fair

    def on_start(self):
        self.quote()

    def on_trade(self, trade):
        if trade.price != self.fair:
            self.fair = trade.price
            self.quote()

    def on_fill(self, fill):
        self.quote()

    def quote(self):
        self.cancel_all()
        if self.fair is None:
            return
        half = max(1, round(self.spread / 2 / self.tick)) * self.tick
        if self.position < 5 * self.size:
            self.buy(self.size, self.fair - half, post_only=True)
        if self.position > -5 * self.size:
            self.sell(self.size, self.fair + half, post_only=True)


class Patient(ParentOrder):
    """Runs ahead of an even pace while the price is better than the VWAP so far, and behind it while it is worse."""

    def on_slice(self, index):
        vwap = self.tape.vwap
        better = vwap is not None and (self.tape.last > vwap) == (self.side == "sell")
        self.aim((index + 1) / self.slices + (0.1 if better else -0.1))
