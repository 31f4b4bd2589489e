"""What an engine has said since it was last asked."""

from typing import NamedTuple

from matchgate.engine.stream import Chunk, Stream
from matchgate.protocol.codec import decode_events, decode_feed_events
from matchgate.protocol.events import PrivateEvent
from matchgate.protocol.feed import FeedEvent

Events = tuple[dict[str, list[PrivateEvent]], dict[str, list[FeedEvent]]]


class Output(NamedTuple):
    """Frames by account and by market, in the order of each one's first event.

    The notable frames spare most readers from decoding the rest. They have every rejection, and of the
    feed all that the trades channel shows.
    """

    private: list[Chunk]
    public: list[Chunk]
    notable_private: dict[str, bytes]
    notable_public: dict[str, bytes]

    def events(self) -> Events:
        return (
            {chunk.name: decode_events(chunk.events) for chunk in self.private},
            {chunk.name: decode_feed_events(chunk.events) for chunk in self.public},
        )

    def notable_events(self) -> Events:
        return (
            {name: decode_events(frame) for name, frame in self.notable_private.items()},
            {name: decode_feed_events(frame) for name, frame in self.notable_public.items()},
        )


def collect(accounts: list[Stream], markets: list[Stream]) -> Output:
    """Empty the streams that have events."""
    output = Output([], [], {}, {})
    _take(accounts, output.private, output.notable_private)
    _take(markets, output.public, output.notable_public)
    return output


def _take(touched: list[Stream], chunks: list[Chunk], notable: dict[str, bytes]) -> None:
    for stream in touched:
        if stream.notable:  # 0xdd starts an array of any length.
            notable[stream.name] = b"\xdd" + len(stream.notable).to_bytes(4) + b"".join(stream.notable)
            stream.notable.clear()
        chunks.append(stream.take())
    touched.clear()
