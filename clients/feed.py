"""Market data for user code. It needs no account."""

from collections.abc import AsyncIterator, Iterator, Mapping
from decimal import Decimal
from functools import partial
from typing import Any, Self

import msgspec

from matchgate.clients.connection.link import Endpoints, KeyFile, Link
from matchgate.clients.connection.sockets import may_hold_a_password
from matchgate.clients.connection.subscription import Subscription, Sync
from matchgate.clients.connection.waiting import Condition
from matchgate.clients.mirror import Book
from matchgate.clients.orders import native
from matchgate.clients.views import Row
from matchgate.protocol import feed as wire
from matchgate.protocol.errors import InputError, suggest
from matchgate.protocol.limits import Channel
from matchgate.protocol.replies import MarketInfo
from matchgate.protocol.units import Units

# The fields of feed events that are in ticks, and those that are in lots.
_PRICES = ("price", "bid", "ask")
_QUANTITIES = ("qty", "level", "bid_qty", "ask_qty", "buy_qty", "sell_qty", "traded", "expired")


class Trade(Row, frozen=True, tag="trade"):
    """A trade on the feed.

    `side` is the taker's, or None where nobody took. A prediction trade names its `bundle` or `event`.
    """

    market: str
    seq: int
    time: int
    price: Decimal
    qty: Decimal
    side: str | None
    bundle: dict[str, int] | None = None
    event: str | None = None


class Change(Row, frozen=True):
    """Any other feed event. `fields` are those that the protocol gives its `type`, in decimals."""

    market: str
    seq: int
    type: str
    fields: dict[str, Any]


def feed_view(market: str, event: wire.FeedEvent, units: Units) -> Trade | Change:
    """A feed event as user code sees it: in decimals, where the wire has ticks and lots."""
    if isinstance(event, wire.Trade):
        price, qty = units.tick.decimal(event.price), units.lot.decimal(event.qty)
        return Trade(market, event.seq, event.time, price, qty, event.side, event.bundle, event.event)
    fields = msgspec.structs.asdict(event)
    for name, value in fields.items():
        if name in _PRICES:
            fields[name] = units.tick.decimal(value) if value else None
        elif name in _QUANTITIES:
            fields[name] = units.lot.decimal(value)
        elif name == "values":
            fields[name] = {outcome: billionths / 1e9 for outcome, billionths in value.items()}
    return Change(market, fields.pop("seq"), str(event.__struct_config__.tag), fields)


class _Subscriber:
    """What `Feed` and `AsyncFeed` share."""

    def __init__(
        self,
        *markets: str,
        endpoint: Endpoints = None,
        channel: Channel = "depth",
        from_start: bool = False,
        key: KeyFile = None,
        timeout: float = 5.0,
    ) -> None:
        """Follow the markets named, or all. `endpoint` is the one for orders, which tells where the feed is.

        Each `channel` adds to the one before: trades, top, depth, orders. `from_start` replays all history first.
        """
        if channel not in wire.CHANNELS:
            raise InputError(f"there is no channel {channel!r}{suggest(str(channel), wire.CHANNELS)}")
        if not all(isinstance(market, str) for market in markets):
            raise InputError('name each market as an argument of its own: Feed("AAPL", "RACE")')
        if any("://" in market and may_hold_a_password(market) for market in markets):
            raise InputError('that is an address, not a market: Feed("AAPL", endpoint="tcp://HOST:PORT")')
        if addresses := [market for market in markets if market.startswith(("tcp://", "ipc://"))]:
            raise InputError(f'give the address by name: Feed("AAPL", endpoint={str(addresses[0])!r})')
        self._core = Subscription([native(market) for market in markets], native(channel), bool(from_start))
        link = self._link = Link(self._core, endpoint, key, timeout, self)
        try:
            link.start()
            self._after_start()
        except BaseException:
            link.close()
            raise

    def _after_start(self) -> None:
        """The blocking feed waits here for its snapshots."""

    @property
    def markets(self) -> Mapping[str, MarketInfo]:
        return {name: self._core.markets[name] for name in self._core.tracks}

    def book(self, market: str, depth: int | None = None) -> Book:
        """The market as it stands now, which may be ahead of the events that you have read."""
        self._link.check()
        track = self._core.tracks.get(market) if isinstance(market, str) else None
        if track is None:
            raise InputError(f"this feed does not follow {market!r}{suggest(str(market), self._core.tracks)}")
        return (track.copy or self._link.call(track.make_copy)).view(native(depth))

    def _begin_sync(self) -> tuple[Condition, Condition]:
        """Whether the books have caught up, and what changes while they near it."""
        sync = Sync()
        self._link.post(partial(self._core.sync, sync))
        return lambda: sync.missing == 0, lambda: sync.missing

    def _view(self, item: tuple[str, wire.FeedEvent]) -> Trade | Change:
        market, event = item
        return feed_view(market, event, self._core.units(market))


class Feed(_Subscriber):
    """A subscription to market data. A background thread keeps each book right through gaps and restarts."""

    def _after_start(self) -> None:
        self._link.reach(self._core.ready)

    def events(self, timeout: float | None = None) -> Iterator[Trade | Change]:
        """Each market's events in order, each once. Ends when none has come for `timeout` seconds."""
        return self._core.backlog.read(self._link, timeout, self._view)

    def trades(self, timeout: float | None = None) -> Iterator[Trade]:
        """Like `events`, but passes over all except trades."""
        return self._core.backlog.read(self._link, timeout, self._view, only=Trade)

    def sync(self) -> None:
        """Wait until the books include all that the gateway had acknowledged when this was called."""
        self._link.reach(*self._begin_sync())

    def close(self) -> None:
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncFeed(_Subscriber):
    """`Feed` for asyncio. Use it in `async with`."""

    def events(self, timeout: float | None = None) -> AsyncIterator[Trade | Change]:
        return self._core.backlog.read_async(self._link, timeout, self._view)

    def trades(self, timeout: float | None = None) -> AsyncIterator[Trade]:
        return self._core.backlog.read_async(self._link, timeout, self._view, only=Trade)

    async def sync(self) -> None:
        await self._link.reach_async(*self._begin_sync())

    async def close(self) -> None:
        await self._link.close_async()

    async def __aenter__(self) -> Self:
        try:
            await self._link.reach_async(self._core.ready)
            return self
        except BaseException:
            self._link.begin_closing()
            raise

    async def __aexit__(self, *_: object) -> None:
        await self.close()
