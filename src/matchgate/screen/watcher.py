"""What the screen remembers of each market beyond its book."""

from collections import deque
from dataclasses import dataclass, field
from decimal import Decimal

from matchgate.clients.feed import Feed, Trade
from matchgate.protocol.replies import MarketInfo

_KEPT_TRADES = 2_000  # Enough for the chart on a wide terminal.
_EVENTS_AT_ONCE = 50_000  # So that a flood of events cannot keep a frame from being drawn.


@dataclass
class Watched:
    """One market's latest trades, and its totals since watching began."""

    name: str
    info: MarketInfo
    tape: deque[Trade] = field(default_factory=lambda: deque(maxlen=_KEPT_TRADES))
    trades: int = 0
    volume: Decimal = Decimal(0)
    value: Decimal = Decimal(0)

    @property
    def vwap(self) -> Decimal | None:
        return (self.value / self.volume).quantize(Decimal(self.info.tick) / 100) if self.volume else None


class Watcher:
    """Follows a feed, and keeps a `Watched` for each of its markets."""

    def __init__(self, feed: Feed) -> None:
        self.feed = feed
        self.markets = {name: Watched(name, info) for name, info in feed.markets.items()}
        feed._core.backlog.readers += 1  # So that no trade is dropped between two frames.

    @property
    def connected(self) -> bool:
        return self.feed._core.greeted and not self.feed._core.broken

    def catch_up(self) -> list[Trade]:
        """Take in the trades that have come, and return them."""
        fresh = []
        for _, event in zip(range(_EVENTS_AT_ONCE), self.feed.events(timeout=0), strict=False):
            if isinstance(event, Trade):
                market = self.markets[event.market]
                market.tape.append(event)
                market.trades += 1
                market.volume += event.qty
                market.value += event.qty * event.price
                fresh.append(event)
        return fresh
