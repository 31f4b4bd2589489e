"""What both kinds of backtest share: one strategy at one engine, and a record of what happens."""

from collections.abc import Sequence

from matchgate.backtest.outcome import Outcome, Timeline, measure
from matchgate.clients.strategies.host import Host
from matchgate.clients.strategies.parent import ParentOrder
from matchgate.clients.strategies.strategy import Strategy
from matchgate.engine import reports
from matchgate.engine.engine import Engine
from matchgate.protocol import feed
from matchgate.protocol.errors import InputError
from matchgate.protocol.events import Fill

ACCOUNT = " backtest"  # No real account's name starts with a space.
_MAX_ROUNDS = 10_000  # Of answers at one instant. A strategy that needs more is taken to be in a loop.


class Simulation:
    """Carries events from an engine to a strategy, and notes them on a timeline. A fill model drives it.

    The strategy's account has unlimited credit and starts with nothing, unless the engine's venue describes it.
    """

    def __init__(self, strategy: Strategy, engine: Engine, market: str, timeline: Timeline) -> None:
        self.engine = engine
        self.timeline = timeline
        self.account = engine.account(ACCOUNT)
        if self.account.spec is None:
            self.account.unlimited = True
        self.host = Host(strategy, market, reports.market_info(engine.market(market)), timeline.start)
        self._tick, self._lot = float(self.host.units.tick.step), float(self.host.units.lot.step)
        self._rounds = 0

    def set_time(self, time: int) -> None:
        if time > self.host.now:
            self.host.now, self._rounds = time, 0
        self.engine.advance(time)

    def count_round(self) -> None:
        """Call each time the strategy's commands run, so that one that never lets time pass is stopped."""
        self._rounds += 1
        if self._rounds > _MAX_ROUNDS:
            raise InputError(f"the strategy answered its own events {_MAX_ROUNDS:,} times without time passing")

    def deliver_private(self) -> Sequence[feed.FeedEvent]:
        """Hands over the strategy's new events, and returns the market's."""
        self.engine.take_decisions()
        private, public = self.engine.take_events()
        for event in private.get(ACCOUNT, ()):
            if isinstance(event, Fill) and event.market == self.host.market:
                qty = event.qty * self._lot
                signed = qty if event.side == "buy" else -qty
                self.timeline.fills.append((event.time, event.price * self._tick, signed))
            self.host.private(event)
        return public.get(self.host.market, ())

    def deliver_public(self, events: Sequence[feed.FeedEvent]) -> None:
        for event in events:
            if type(event) is feed.Trade and event.seq not in self.host.own_trades:
                self.timeline.trades.append((event.time, event.price * self._tick, event.qty * self._lot))
        self.host.public(events)

    def note_schedule(self) -> None:
        """Record how much a parent order has sent by now."""
        if isinstance(order := self.host.strategy, ParentOrder):
            self.timeline.schedule.append((self.host.now, order._committed() * self._lot))

    def finish(self, label: str) -> Outcome:
        self.host.stop()
        return measure(self.host, label, self.timeline)
