"""The real gateway logic in this process, over a disk, a network and a clock that do only as the test says."""

from itertools import count

from matchgate.engine import state
from matchgate.gateway import venue_file
from matchgate.gateway.core import Gateway
from matchgate.gateway.journal.files import FileJournal
from matchgate.gateway.journal.ledger import Ledger
from matchgate.protocol.codec import decode_replies, encode
from matchgate.protocol.commands import Place
from matchgate.protocol.limits import VERSION
from matchgate.protocol.requests import Login, Ping
from support.fakes import Connection, FakeClock, FakeDisk, FakeNetwork
from support.floor import BOOK, venue_of

STEP_S = 0.125  # Exact in binary, so that a test can wait right up to a limit.


def bid(order_id, qty=1, price=10, **options):
    return Place(order_id, "X", "buy", qty, price, **options)


def tags(messages):
    """What each message is, with the reason in place of the type for a rejection or a cancel."""
    return [getattr(message, "reason", None) or message.__struct_config__.tag for message in messages]


def commit(ledger, **options):
    batch = ledger.seal(**options)
    ledger.journal.append(batch.payload)
    ledger.history.note(batch.record)
    return batch


def new_ledger(disk, venue=BOOK, **options):
    """Its first record founds the venue."""
    ledger = Ledger(FileJournal(disk, **options))
    venue_file.set_up(ledger, venue_of(venue), 0)
    commit(ledger)
    return ledger


def hash_of(ledger):
    return state.state_hash(ledger.engine)


class Rig:
    def __init__(self, venue=BOOK, keyring=None, disk=None):
        self.clock, self.disk, self.keyring = FakeClock(), disk or FakeDisk(), keyring
        self.peers = count(1)
        if not self.disk.names():
            new_ledger(self.disk, venue)
        self.restart()

    def restart(self):
        """As after a crash: every connection is lost, and only the disk is kept."""
        self.network = FakeNetwork()
        self.gateway = Gateway(Ledger(FileJournal(self.disk)), self.network, self.clock, self.keyring)

    def connect(self, key="", routing_id=None, room=10_000):
        connection = Connection(routing_id or b"%016d" % next(self.peers), room)
        self.network.connections[connection.peer] = connection
        return Peer(self, connection, key)

    def login(self, account, key="", **fields):
        peer = self.connect(key)
        [peer.welcome] = peer.login(account, **fields)
        assert tags([peer.welcome]) == ["welcome"], peer.welcome
        return peer

    def wait(self, seconds, beating=()):
        """Let time pass, while the peers in `beating` send heartbeats."""
        for _ in range(round(seconds / STEP_S)):
            self.clock.now += STEP_S
            for peer in beating:
                peer.post(Ping())
            self.gateway.commit()

    def open_orders(self, account):
        return list(self.gateway.ledger.engine.peek(account).orders)


class Peer:
    """One connection to the rig."""

    def __init__(self, rig, connection, key):
        self.rig, self.connection, self.key = rig, connection, key

    def post(self, *messages):
        """The gateway takes the frame, and leaves its batch open."""
        self.rig.gateway.receive(self.connection.peer, self.key, encode(messages))

    def send(self, *messages):
        self.post(*messages)
        self.rig.gateway.commit()
        return self.read()

    def login(self, account, **fields):
        return self.send(Login(VERSION, account, **fields))

    def read(self):
        frames = self.connection.to_client
        return [message for _ in range(len(frames)) for message in decode_replies(frames.popleft())]

    def logged_in(self):
        return self.send(Ping())[-1].seq is not None

    def vanish(self):
        self.connection.open = False
