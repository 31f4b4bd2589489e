"""What the gateway needs of the network. The server supplies real sockets, and the simulator a fake."""

import enum
from typing import Protocol

# Places beyond the venue's limit, so that it can be run when it is full.
SPARE_OPERATORS = 16


class Sent(enum.Enum):
    OK = enum.auto()
    FULL = enum.auto()
    GONE = enum.auto()


class Network(Protocol):
    """Neither `send` nor `publish` ever blocks."""

    @property
    def feed_endpoint(self) -> str: ...

    @property
    def max_sessions(self) -> int:
        """How many logins there are descriptors for, beside a few operators."""

    def send(self, peer: bytes, frame: bytes) -> Sent: ...

    def publish(self, topic: bytes, body: bytes) -> None: ...

    def evict_subscribers(self) -> None:
        """Make every subscriber connect, and so prove its key, again."""
