"""Market data for user code. It needs no account."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Mapping
from decimal import Decimal
from typing import Any, Self

import msgspec

from matchgate.clients.connection.link import Endpoints, KeyFile, Link
from matchgate.clients.connection.subscription import Subscription
from matchgate.clients.mirror import Book
from matchgate.protocol import feed as wire
from matchgate.protocol.errors import InputError, suggest
from matchgate.protocol.limits import Channel
from matchgate.protocol.replies import MarketInfo
from matchgate.protocol.requests import GetSnapshot
from matchgate.protocol.units import Units

# The fields of feed events that are in ticks, and those that are in lots.
_PRICES = ("price", "bid", "ask")
_QUANTITIES = ("qty", "level", "bid_qty", "ask_qty", "buy_qty", "sell_qty", "traded", "expired")


class Trade(msgspec.Struct, frozen=True, tag="trade"):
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


class Change(msgspec.Struct, frozen=True):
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
            raise InputError(f"there is no channel {channel!r}{suggest(channel, wire.CHANNELS)}")
        if not all(isinstance(market, str) for market in markets):
            raise InputError('name each market as an argument of its own: Feed("AAPL", "RACE")')
        self._core = Subscription(markets, channel, from_start)
        self._link = Link(self._core, endpoint, key)
        self._timeout = timeout
        self._link.start()
        self._after_start()

    def _after_start(self) -> None:
        """The blocking feed waits here for its snapshots."""

    @property
    def markets(self) -> Mapping[str, MarketInfo]:
        return {name: self._core.markets[name] for name in self._core.tracks}

    def book(self, market: str, depth: int | None = None) -> Book:
        """The market as it stands now, which may be ahead of the events that you have read."""
        self._link.check()
        with self._link.lock:
            if market not in self._core.tracks:
                raise InputError(f"this feed does not follow {market!r}{suggest(market, self._core.tracks)}")
            return self._core.tracks[market].mirror.view(depth)

    def _sync(self) -> None:
        """Ask for each market's latest sequence number, then wait for as long as the books keep nearing it."""
        core, link = self._core, self._link
        with link.lock:
            asks = {name: core.ask(GetSnapshot(name, "trades")) for name in core.tracks}
            link.wake()
        if not link.wait(lambda: all(ask.answer for ask in asks.values()), self._timeout):
            raise link.unreachable()
        with link.lock:
            for name, ask in asks.items():
                core.expect(name, ask.answer.seq)
            link.wake()

        def missing() -> int:
            return sum(max(0, ask.answer.seq - core.tracks[name].mirror.seq) for name, ask in asks.items())

        core.syncing += 1
        try:
            while before := missing():
                if not link.wait(lambda: missing() < before, self._timeout):
                    raise link.unreachable()
        finally:
            core.syncing -= 1

    def _view(self, market: str, event: wire.FeedEvent) -> Trade | Change:
        return feed_view(market, event, self._core.units(market))


class Feed(_Subscriber):
    """A subscription to market data. A background thread keeps each book right through gaps and restarts."""

    def _after_start(self) -> None:
        self._link.connect(self._core.ready, self._timeout)

    def events(self, timeout: float | None = None) -> Iterator[Trade | Change]:
        """Each market's events in order, each once. Ends when none has come for `timeout` seconds."""
        for market, event in self._core.backlog.read(self._link, timeout):
            yield self._view(market, event)

    def trades(self, timeout: float | None = None) -> Iterator[Trade]:
        """Like `events`, but passes over all except trades."""
        return (event for event in self.events(timeout) if isinstance(event, Trade))

    def sync(self) -> None:
        """Wait until the books include all that the gateway had acknowledged when this was called."""
        self._sync()

    def close(self) -> None:
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncFeed(_Subscriber):
    """`Feed` for asyncio. Use it in `async with`."""

    async def events(self, timeout: float | None = None) -> AsyncIterator[Trade | Change]:
        async for market, event in self._core.backlog.read_async(self._link, timeout):
            yield self._view(market, event)

    async def trades(self, timeout: float | None = None) -> AsyncIterator[Trade]:
        async for event in self.events(timeout):
            if isinstance(event, Trade):
                yield event

    async def sync(self) -> None:
        await asyncio.to_thread(self._sync)

    async def close(self) -> None:
        await asyncio.to_thread(self._link.close)

    async def __aenter__(self) -> Self:
        await asyncio.to_thread(self._link.connect, self._core.ready, self._timeout)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
