"""Asks a gateway for its markets, without logging in."""

from matchgate.clients.connection.conversation import Conversation
from matchgate.clients.connection.link import Endpoints, KeyFile, Link
from matchgate.protocol.codec import encode
from matchgate.protocol.requests import GetInfo


class Directory(Conversation):
    """A conversation that only learns the gateway's markets and where its feed is."""

    def greet(self) -> None:
        self.outbox.append(encode([GetInfo()]))

    @classmethod
    def of(cls, endpoint: Endpoints, key: KeyFile, timeout: float = 3.0) -> "Directory":
        """Connect, learn the markets, and disconnect."""
        directory = cls()
        link = Link(directory, endpoint, key, timeout, owner=cls)
        try:
            link.start()
            link.reach(lambda: directory.greeted)
        finally:
            link.close()
        return directory
