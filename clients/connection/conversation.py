"""What every client says to a gateway, without I/O: heartbeats, requests, and when to reconnect."""

from typing import Any

import msgspec

from matchgate.clients.connection.clock import VenueClock
from matchgate.clients.connection.mailbox import Mailbox
from matchgate.protocol import reasons
from matchgate.protocol.codec import FromGateway, decode_replies, encode
from matchgate.protocol.errors import (
    GatewayUnavailableError,
    InputError,
    MatchgateError,
    RejectedError,
    suggest,
)
from matchgate.protocol.events import Rejected
from matchgate.protocol.limits import HEARTBEAT_S, SILENCE_S
from matchgate.protocol.replies import Info, MarketInfo, Pong, Welcome
from matchgate.protocol.requests import Ping, Request
from matchgate.protocol.units import Units

_ASK_AGAIN_S = 5.0  # Requests change nothing, so one that may have been lost is simply sent again.
_ASKS_PER_FRAME = 500  # Keeps a frame of requests small. The rest go with the next tick.
# Refusals that waiting or another endpoint may cure.
_TEMPORARY_REFUSALS = (
    reasons.NOT_LEADER,
    reasons.NO_QUORUM,
    reasons.NOT_LOGGED_IN,
    reasons.ACCOUNT_IN_USE,
    reasons.BUSY,
)


class Ask:
    """A request that is repeated until it is answered."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.sent_at: float | None = None
        self.answer: Any = None
        self.error: RejectedError | None = None

    def settled(self) -> bool:
        return self.answer is not None or self.error is not None


class Conversation:
    """A client's side of the talk with a gateway, as a state machine. `Link` drives it over sockets.

    The driver sends what is in `outbox`, and opens a new connection whenever `broken` is set. `greeted` says that
    the gateway has answered on this connection. `failure` is final. `trouble` is the last refusal that waiting or
    another endpoint may cure.

    Only the driver's thread changes it. User code hands over through `mailbox`, and sets `closing`.
    """

    def __init__(self) -> None:
        self.mailbox = Mailbox()
        self.clock = VenueClock()
        self.closing = False
        self.outbox: list[bytes] = []
        self.broken = False
        self.greeted = False
        self.failure: MatchgateError | None = None
        self.trouble: RejectedError | None = None
        self.markets: dict[str, MarketInfo] = {}
        self.feed_endpoint = ""
        self.topics: list[bytes] = []
        self.now = 0.0
        self._venue_id = ""
        self._units: dict[str, Units] = {}
        self._asks: dict[int, Ask] = {}
        self._asked = 0
        self._heard_at = self._pinged_at = 0.0

    def connected(self, now: float) -> None:
        """A new connection: nothing sent on an earlier one can be counted on."""
        self.outbox = []
        self.broken = self.greeted = False
        self.now = self._heard_at = self._pinged_at = now
        for ask in self._asks.values():
            ask.sent_at = None
        self.clock.asked(now)
        self.greet()

    def collect(self) -> None:
        """Take in what user code has handed over."""
        for job in self.mailbox.waiting():
            job()
            self.mailbox.pop()

    def receive(self, frame: bytes, now: float) -> None:
        self.now = self._heard_at = now
        self.handle_all(decode_replies(frame))

    def handle_all(self, messages: list[FromGateway]) -> None:
        for message in messages:
            self.handle(message)

    def tick(self, now: float) -> None:
        """Notice silence, and queue heartbeats and requests. Call after any input, and every tenth of a second."""
        if now - self.now > HEARTBEAT_S:  # This process stood still, which is not the gateway's fault.
            self._heard_at = now
        self.now = now
        if now - self._heard_at > SILENCE_S:
            self.broken = True
        if not self.greeted or self.broken:
            return
        self.flush()
        if now - self._pinged_at >= HEARTBEAT_S:
            self._pinged_at = now
            self.clock.asked(now)
            self.outbox.append(encode([Ping()]))
        waiting = [a for a in self._asks.values() if a.sent_at is None or now - a.sent_at > _ASK_AGAIN_S]
        if due := waiting[:_ASKS_PER_FRAME]:
            self.outbox.append(encode([ask.request for ask in due]))
            for ask in due:
                ask.sent_at = now

    def ask(self, request: Request) -> Ask:
        return self.pose(Ask(request))

    def pose(self, ask: Ask) -> Ask:
        """Give a request its number. The next `tick` sends it."""
        self._asked += 1
        ask.request = msgspec.structs.replace(ask.request, request=self._asked)
        self._asks[self._asked] = ask
        return ask

    def forget(self, ask: Ask) -> None:
        self._asks.pop(ask.request.request, None)

    def handle(self, message: FromGateway) -> None:
        if self.broken:
            return
        if isinstance(message, Pong | Welcome) or (isinstance(message, Info) and not self.greeted):
            self.clock.told(message.time, self.now)
        if isinstance(message, Welcome | Info):
            self._learn(message)
        if isinstance(message, Rejected) and message.reason in _TEMPORARY_REFUSALS:
            self.trouble, self.broken = RejectedError(message.reason, message.detail), True
        elif (ask := self._asks.pop(getattr(message, "request", None) or 0, None)) is not None:
            if isinstance(message, Rejected):
                ask.error = RejectedError(message.reason, message.detail)
            else:
                ask.answer = message
            self.answered(ask)
        elif isinstance(message, Rejected) and not message.request:
            self.failure = RejectedError(message.reason, message.detail)

    def _learn(self, greeting: Welcome | Info) -> None:
        if self._venue_id and greeting.venue_id != self._venue_id:
            self.failure = GatewayUnavailableError("the gateway now runs another venue, from other data")
            return
        self._venue_id, self.markets, self.feed_endpoint = greeting.venue_id, greeting.markets, greeting.feed
        self.greeted, self.trouble = True, None

    def units(self, market: str) -> Units:
        units = self._units.get(market)
        if units is None:
            if market not in self.markets:
                raise InputError(f"no market is named {market!r}{suggest(str(market), self.markets)}")
            units = self._units[market] = Units(market, self.markets[market].tick, self.markets[market].lot)
        return units

    # For subclasses.

    def greet(self) -> None:
        """Put the first message of a new connection into the outbox."""
        raise NotImplementedError

    def flush(self) -> None:
        """Put into the outbox what has been waiting for a usable connection."""

    def answered(self, ask: Ask) -> None:
        """Called once for each request, as it settles."""

    def published(self, body: bytes) -> None:
        """Called with each message on one of `topics`."""

    def in_doubt(self) -> int:
        """How many commands were taken in and have no answer."""
        return 0

    def wind_down(self) -> bool:
        """Called on each turn while `closing`. True once nothing is left to wait for."""
        return True

    def farewell(self) -> None:
        """Called once, before the connection closes for good."""
