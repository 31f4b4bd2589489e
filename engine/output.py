"""What an engine has said since it was last asked."""

from typing import Any, NamedTuple

from matchgate.engine.stream import Chunk, Stream
from matchgate.protocol.codec import decode_events, decode_feed_events
from matchgate.protocol.events import PrivateEvent
from matchgate.protocol.feed import FeedEvent

Events = tuple[dict[str, list[PrivateEvent]], dict[str, list[FeedEvent]]]


class Output(NamedTuple):
    """Frames by account and by market, in the order of each one's first event.

    `notable` spares most readers from decoding them. It has every rejection, and of the feed all that
    the trades channel shows.
    """

    private: list[Chunk]
    public: list[Chunk]
    notable: Events

    def events(self) -> Events:
        return (
            {chunk.name: decode_events(chunk.events) for chunk in self.private},
            {chunk.name: decode_feed_events(chunk.events) for chunk in self.public},
        )


def collect(accounts: list[Stream], markets: list[Stream]) -> Output:
    """Empty the streams that have events."""
    notable: tuple[dict[str, Any], dict[str, Any]] = ({}, {})
    private, public = _take(accounts, notable[0]), _take(markets, notable[1])
    return Output(private, public, notable)


def _take(touched: list[Stream], notable: dict[str, Any]) -> list[Chunk]:
    chunks = []
    for stream in touched:
        if stream.notable:
            notable[stream.name] = stream.notable
        chunks.append(stream.take())
    touched.clear()
    return chunks
