"""The public feed: one anonymous, numbered stream per market, seen through four channels."""

from collections.abc import Sequence
from typing import get_args

from matchgate.protocol.events import Outbound
from matchgate.protocol.limits import Channel, Side

CHANNELS: tuple[Channel, ...] = get_args(Channel)


class MarketEvent(Outbound, frozen=True):
    seq: int


class Trade(MarketEvent, tag="trade", frozen=True):
    """`side` is the taker's, and nil where nobody took. `ref` is the resting order on a book."""

    time: int
    price: int
    qty: int
    side: Side | None
    ref: int | None = None
    bundle: dict[str, int] | None = None
    event: str | None = None


class OrderChange(MarketEvent, tag="order", frozen=True):
    """Order `ref` now shows `qty`, and its price level `level`. A new ref joins the back of its queue."""

    ref: int
    side: Side
    price: int
    qty: int
    level: int


class LevelChange(MarketEvent, tag="level", frozen=True):
    side: Side
    price: int
    qty: int


class Top(MarketEvent, tag="top", frozen=True):
    """The best bid and ask. An empty side has price and quantity 0."""

    bid: int
    bid_qty: int
    ask: int
    ask_qty: int


class PhaseChange(MarketEvent, tag="phase", frozen=True):
    """`phase` is also "resolved", with the `outcome`, or "void"."""

    time: int
    phase: str
    outcome: str | None = None


class Probabilities(MarketEvent, tag="probabilities", frozen=True):
    """A prediction market's probabilities in billionths, by outcome or by variable."""

    time: int
    values: dict[str, int]


class ClearingStats(MarketEvent, tag="clearing", frozen=True):
    """The lots that wait on each side of a clearing market, and its totals so far."""

    time: int
    buy_qty: int
    sell_qty: int
    traded: int
    expired: int


FeedEvent = Trade | OrderChange | LevelChange | Top | PhaseChange | Probabilities | ClearingStats


class Update(Outbound, tag="update", frozen=True):
    """All that the channel shows of events `first` to `last`. Without events, it serves as a heartbeat."""

    market: str
    channel: Channel
    first: int
    last: int
    time: int
    events: Sequence[FeedEvent]
    request: int | None = None


class Snapshot(Outbound, tag="snapshot", frozen=True):
    """`events` build the market's state as of `seq`, starting from nothing."""

    request: int
    market: str
    channel: Channel
    seq: int
    time: int
    last_price: int | None
    events: Sequence[FeedEvent]


def topic(channel: str, market: str) -> bytes:
    """Topics match by prefix, so a NUL, which no name can hold, ends each."""
    return f"{channel}.{market}\0".encode()


def project(events: Sequence[FeedEvent], channel: Channel) -> Sequence[FeedEvent]:
    """What a channel shows of a market's stream. Each channel adds to the one before it."""
    if channel == "orders":
        return events
    if channel == "depth":
        return [LevelChange(e.seq, e.side, e.price, e.level) if type(e) is OrderChange else e for e in events]
    hidden = (OrderChange,) if channel == "top" else (OrderChange, Top)
    return [event for event in events if type(event) not in hidden]
