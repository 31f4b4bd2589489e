"""Runs a strategy on a gateway."""

import copy
import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from matchgate.clients.blocking import Client
from matchgate.clients.connection.conversation import Ask
from matchgate.clients.connection.link import Endpoints, KeyFile, Link
from matchgate.clients.feed import Feed
from matchgate.clients.mirror import Mirror
from matchgate.clients.orders import native
from matchgate.clients.strategies.clock import SteadyClock
from matchgate.clients.strategies.host import Host
from matchgate.clients.strategies.strategy import Strategy
from matchgate.clients.views import Event
from matchgate.protocol.events import Fill
from matchgate.protocol.feed import FeedEvent, Trade
from matchgate.protocol.limits import MAX_INT64
from matchgate.protocol.replies import AccountReport, OpenOrder
from matchgate.protocol.requests import GetAccount

_IDLE_S = 0.25  # The longest sleep between turns, so that the strategy's clock moves in a quiet market.


class Runner:
    """Connects one strategy to a gateway, and trades one market for one account.

    `run` blocks, in any thread. `stop` may be called from any other, or from a signal handler. The default
    `timeout` outlasts the time for which a gateway keeps the account of a killed bot, so a restart can log in.
    """

    def __init__(
        self,
        strategy: Strategy,
        market: str,
        account: str | None = None,
        endpoint: Endpoints = None,
        *,
        key: KeyFile = None,
        cancel_on_disconnect: bool = False,
        timeout: float = 10.0,
    ) -> None:
        self.strategy = strategy
        self._market = native(market)
        self._account = account
        self._connection: dict[str, Any] = {"endpoint": endpoint, "key": key, "timeout": timeout}
        self._cancel_on_disconnect = cancel_on_disconnect
        self._wakes: SimpleQueue[None] = SimpleQueue()
        self._stop_wanted = False
        self._stop_is_coming: Callable[[], bool] = lambda: False  # Whether another thread is about to call `stop`.
        self._warn: Callable[[str], None] = _warn_every_time
        self._on_connect: Callable[[int], None] = lambda now: None  # Hears the venue's time before the start.

    def stop(self) -> None:
        self._stop_wanted = True
        self._wake()

    def run(self, seconds: float | None = None) -> None:
        """Trade until stopped, or for `seconds`. However it ends, the open orders in the market are cancelled.

        A parent order that trades less than it was asked to gives a warning, and its `why_short` says the same.
        """
        links: list[Link] = []
        try:
            self._run(links, math.inf if seconds is None else float(seconds))
            _close(links)
        except BaseException:  # Not `finally`: the interrupt may be one that struck while closing.
            _close(links)
            raise
        if why := self.strategy._why_short():
            self._warn(why)

    def _run(self, links: list[Link], seconds: float) -> None:
        client = Client(self._account, cancel_on_disconnect=self._cancel_on_disconnect, **self._connection)
        links.append(client._link)
        client._session.backlog.readers += 1
        feed = Feed(self._market, **self._connection)
        links.append(feed._link)
        feed._core.backlog.readers += 1
        host = Host(self.strategy, self._market, feed.markets[self._market], client._link.venue_time_ns())
        host.warn, host.past_events = self._warn, lambda: self._past_events(host)
        self._on_connect(host.now)
        pump = _Pump(host, client, feed)
        for link in links:
            link.listeners.add(self._wake)
        host.stopping = stopped_early = self._stop_wanted or self._stop_is_coming()
        try:
            host.start()
        except BaseException:
            host.take_commands()  # A bot that cannot start leaves the account as it found it.
            raise
        client._session.sweep = self._market  # For whatever an interrupt keeps `finish` from cancelling.
        if stopped_early:  # Nothing that the strategy asked for is sent. An earlier run's orders are still cancelled.
            for order in client.orders:
                if order.market == self._market:
                    client.cancel(order)
            client.wait()
            return
        try:
            self._trade(host, pump, time.monotonic() + seconds)
        finally:
            pump.finish()

    def _past_events(self, host: Host) -> Generator[Event, None, None]:
        """The account's events from its first. The time that they take to read is not the strategy's."""
        began = time.monotonic_ns()
        try:
            with Client(self._account, role="reader", resume=1, **self._connection) as reader:
                for event in reader.events(self._connection["timeout"]):
                    if self._stop_wanted:
                        host.stopping = True
                        return
                    yield event
        finally:
            host.now += time.monotonic_ns() - began

    def _trade(self, host: Host, pump: "_Pump", end: float) -> None:
        while not (self._stop_wanted or host.stopping or time.monotonic() >= end):
            pump.send()
            timer_s = ((host.next_timer() or MAX_INT64) - pump.now()) / 1e9
            with suppress(Empty):
                self._wakes.get(timeout=max(0, min(_IDLE_S, timer_s, end - time.monotonic())))
            while not self._wakes.empty():
                self._wakes.get()
            pump.turn()

    def _wake(self) -> None:
        self._wakes.put(None)


def _warn_every_time(text: str) -> None:
    """`warnings.warn` would show nothing for a second order that falls short in the same way as the first."""
    warnings.warn_explicit(text, UserWarning, "matchgate", 0)


def _close(links: list[Link]) -> None:
    for link in links:
        link.begin_closing()
    for link in links:
        link.close()


class _Pump:
    """Moves events from the two connections to the host, and its commands back.

    A trade can come on the feed before its fill comes on the session. So while orders are open, trades
    are held until the session has answered a request, the barrier, that was sent after they came. Any fill for
    them is ahead of that answer.
    """

    def __init__(self, host: Host, client: Client, feed: Feed) -> None:
        self._host = host
        self._client = client
        self._feed = feed
        self._held: list[FeedEvent] = []
        self._barrier: Ask | None = None
        self._clock = SteadyClock(client._session.clock.offset_ns, time.time_ns() - time.monotonic_ns())
        host.mirror = feed._link.call(self._take_mirror)
        self._read_account()

    def _take_mirror(self) -> Mirror:
        core = self._feed._core
        core.backlog.items.clear()
        return copy.deepcopy(core.tracks[self._host.market].mirror)

    def _take_orders(self) -> tuple[list[OpenOrder], int, list[Any]]:
        """The open orders in the market, the next id, and the events so far, all as of one moment."""
        session = self._client._session
        found = [order for order in session.orders.values() if order.market == self._host.market]
        orders = [OpenOrder(o.id, o.market, o._command.side, o._qty, o._left, o._price, tag=o.tag) for o in found]
        return orders, session.next_id, _pop_all(session.backlog.items)

    def now(self) -> int:
        """The venue's time, except that it runs on evenly where the venue's clock is corrected."""
        host, clock, venue_offset_ns = self._host, self._clock, self._client._session.clock.offset_ns
        now = time.monotonic_ns()
        clock.follow(now, venue_offset_ns, time.time_ns() - now, waiting=host.strategy._awaits_start())
        host.converter.lead_ns = venue_offset_ns - clock.offset_ns
        return now + clock.offset_ns

    def _catch_up(self) -> AccountReport:
        """Ask for the account's report, and wait for every event before it. It comes after our commands have ended."""
        session, link = self._client._session, self._client._link
        report: AccountReport = self._client._request(GetAccount(after=MAX_INT64))
        if not link.wait(lambda: session.seq >= report.seq, self._client._timeout):
            raise link.unreachable()
        return report

    def _read_account(self) -> None:
        """Give the host the account's position and open orders.

        Fills may come while the report is on its way. Those that are later than the report are added to it.
        """
        host, link, report = self._host, self._client._link, self._catch_up()
        if (held := report.positions.get(host.market)) is not None:
            host.position, host.traded["buy"], host.traded["sell"] = (
                host.units.lot.steps(qty, "the position") for qty in (held.qty, held.bought, held.sold)
            )
        orders, next_id, events = link.call(self._take_orders)
        host.adopt(orders, next_id)
        for event, _ in events:
            if isinstance(event, Fill) and event.market == host.market:
                host.own_trades.add(event.trade)
                if event.seq > report.seq:
                    host.count(event)

    def turn(self) -> None:
        """Move the clock on, deliver what has arrived, and fire the timers that are due."""
        host = self._host
        self._client._link.check()
        self._feed._link.check()
        host.now = max(host.now, self.now())
        self._deliver()
        while (due := host.next_timer()) is not None and due <= host.now:
            host.fire_timer()

    def _deliver(self) -> None:
        """Hand over private events, then the feed's, unless a trade among those may yet turn out to be ours."""
        host, barrier = self._host, self._barrier
        if barrier is None:
            self._held = [event for _, event in _drain(self._feed._link, self._feed._core.backlog.items)]
        elif barrier.error is not None:
            raise barrier.error
        answered = barrier is not None and barrier.answer and self._client._session.seq >= barrier.answer.seq
        self._deliver_private()
        if answered or not host.orders() or not any(type(event) is Trade for event in self._held):
            held, self._held, self._barrier = self._held, [], None
            host.public(held)
            if barrier is not None:
                self._deliver()
        elif barrier is None:
            self._barrier = self._client._ask(GetAccount(after=MAX_INT64))

    def _deliver_private(self) -> None:
        for event, _ in _drain(self._client._link, self._client._session.backlog.items):
            self._host.private(event)

    def send(self) -> None:
        if commands := self._host.take_commands():
            with self._client.batch():
                for command in commands:
                    self._client._send(command, keep_id=True)

    def finish(self) -> None:
        """Stop the strategy, send its cancels, and wait for their answers if the connection still works."""
        try:
            self._host.stop()
        finally:
            if self._client._session.failure is None:
                self.send()
                self._client.wait()
                self._deliver()
                if self._host.orders():  # A long sweep's fills come in later frames than its answer.
                    self._catch_up()
                    self._deliver()


def _drain(link: Link, items: deque[Any]) -> list[Any]:
    """Take all that has come, up to the end of a frame. The link's thread may be in the middle of one."""
    taken = _pop_all(items)
    if link.waiters.busy or items:
        taken += link.call(lambda: _pop_all(items))
    return taken


def _pop_all(items: deque[Any]) -> list[Any]:
    return [items.popleft() for _ in range(len(items))]
