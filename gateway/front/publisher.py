"""Publishes each market's events on the channels that somebody wants."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import accumulate
from typing import Any

import msgspec

from matchgate.gateway.front.ports import Network
from matchgate.gateway.journal.ledger import Batch
from matchgate.protocol.codec import decode_feed_events, encode
from matchgate.protocol.feed import CHANNELS, Update, project, topic
from matchgate.protocol.limits import Channel

_MAX_PREFIXES = 100_000
_MAX_TOPIC_BYTES = 300
_BEATS_AT_ONCE = 200  # Fewer than a subscriber's queue holds.
MAX_UPDATE_BYTES = 256 << 10  # A subscriber's queue is counted in messages, so this is what bounds it in bytes.

_split = msgspec.msgpack.Decoder(list[msgspec.Raw]).decode


class Publisher:
    def __init__(self, network: Network, last_seqs: dict[str, int], time: int) -> None:
        self._network = network
        self._last = last_seqs
        self._time = time
        self._prefixes: set[bytes] = set()
        self._wanted: dict[str, list[tuple[Channel, bytes]]] = {}
        self._covered: dict[bytes, int] = {}
        self._beats: deque[str] = deque()

    def subscription(self, prefix: bytes, on: bool) -> None:
        """The first subscriber to a prefix has come, or the last has gone."""
        if not on:
            self._prefixes.discard(prefix)
        elif len(prefix) <= _MAX_TOPIC_BYTES:
            self._prefixes.add(prefix if len(self._prefixes) < _MAX_PREFIXES else b"")
        self._wanted.clear()

    def _channels(self, market: str) -> list[tuple[Channel, bytes]]:
        wanted = self._wanted.get(market)
        if wanted is None:
            wanted = self._wanted[market] = []
            for channel in CHANNELS:
                name = topic(channel, market)
                if any(name[:length] in self._prefixes for length in range(len(name) + 1)):
                    wanted.append((channel, name))
                    self._covered.setdefault(name, self._last.get(market, 0))
                else:
                    self._covered.pop(name, None)
        return wanted

    def publish(self, batch: Batch) -> None:
        self._time = batch.record.time
        for chunk in batch.record.public:
            channels = self._channels(chunk.name)
            self._last[chunk.name] = chunk.last
            decoded = None
            for channel, name in channels:
                events: Any
                if channel == "orders":
                    events = msgspec.Raw(chunk.events)
                elif channel == "trades":
                    events = msgspec.Raw(batch.headlines.get(chunk.name, b""))
                else:
                    decoded = decoded or decode_feed_events(chunk.events)
                    events = project(decoded, channel)
                if events:
                    self._send(chunk.name, channel, name, events)

    def start_heartbeats(self, markets: Iterable[str]) -> None:
        if not self._beats and self._prefixes:
            self._beats.extend(markets)

    def send_heartbeats(self) -> None:
        for _ in range(min(len(self._beats), _BEATS_AT_ONCE)):
            market = self._beats.popleft()
            for channel, name in self._channels(market):
                self._send(market, channel, name, ())

    def _send(self, market: str, channel: Channel, name: bytes, events: Any) -> None:
        last = self._last.get(market, 0)
        update = Update(market, channel, self._covered[name] + 1, last, self._time, events)
        self._covered[name] = last
        body = encode(update)
        for part in (body,) if len(body) <= MAX_UPDATE_BYTES else map(encode, _in_parts(update)):
            self._network.publish(name, part)


def _in_parts(update: Update) -> Iterator[Update]:
    """Consecutive updates that say the same. An event that is too large by itself has one of its own."""
    events = _split(encode(update.events))
    offsets = [0, *accumulate(map(len, events))]
    start, first = 0, update.first
    while start < len(events):
        end = max(start + 1, bisect_right(offsets, offsets[start] + MAX_UPDATE_BYTES) - 1)
        last = update.last if end == len(events) else decode_feed_events(encode([events[end - 1]]))[0].seq
        yield msgspec.structs.replace(update, first=first, last=last, events=events[start:end])
        start, first = end, last + 1
