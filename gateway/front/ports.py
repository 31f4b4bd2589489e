"""What the gateway needs of the network. The server supplies real sockets, and the simulator a fake."""

import enum
from typing import Protocol


class Sent(enum.Enum):
    OK = enum.auto()
    FULL = enum.auto()
    GONE = enum.auto()


class Network(Protocol):
    """Neither call ever blocks."""

    @property
    def feed_endpoint(self) -> str: ...

    def send(self, peer: bytes, frame: bytes) -> Sent: ...

    def publish(self, topic: bytes, body: bytes) -> None: ...

    def evict_subscribers(self) -> None:
        """Make every subscriber connect, and so prove its key, again."""
