"""Runs a strategy without I/O: events and time go in, and commands come out."""

from collections import Counter
from collections.abc import Callable, Generator, Iterable
from decimal import Decimal
from typing import Any

from matchgate.clients.connection.session import Session
from matchgate.clients.feed import Trade
from matchgate.clients.handles import CommandState, OrderState
from matchgate.clients.mirror import Mirror
from matchgate.clients.orders import Converter
from matchgate.clients.strategies.tape import Tape
from matchgate.clients.strategies.timers import Timers
from matchgate.clients.views import Event, event_view
from matchgate.protocol import feed, reasons
from matchgate.protocol.commands import Amend, Cancel, Place
from matchgate.protocol.errors import InputError
from matchgate.protocol.events import Fill, PrivateEvent, Rejected
from matchgate.protocol.limits import MAX_QTY, Side
from matchgate.protocol.replies import MarketInfo, OpenOrder
from matchgate.protocol.units import Number


class Hosted:
    """What a host and its drivers need of the program that they run. `Strategy` implements it."""

    depth: int | None
    _running_on: "Host | None" = None

    @property
    def position(self) -> Decimal:
        raise NotImplementedError

    def on_stop(self) -> None:
        raise NotImplementedError

    def _begin(self) -> None:
        raise NotImplementedError

    def _wants_book(self) -> bool:
        raise NotImplementedError

    def _see_trade(self, trade: Trade) -> None:
        raise NotImplementedError

    def _see_book(self) -> None:
        raise NotImplementedError

    def _see_event(self, event: Event) -> None:
        raise NotImplementedError

    def _awaits_start(self) -> bool:
        """Whether it is waiting for a time on the venue's clock at which to begin."""
        return False

    def _why_short(self) -> str | None:
        """Why it did less than it was asked to, if it was asked for a quantity."""
        return None


def _no_events() -> Generator[Event, None, None]:
    yield from ()


class Host:
    """Keeps one strategy's view of its market and account, calls it back, and collects its commands.

    A driver, which is the live runner or a backtest, sets `now`, hands over events, fires timers and takes the
    commands. It must hand over a fill before the feed's trade for it. That is how the account's own trades are
    told from those of others.

    `tape` and `fills` go on counting after the strategy has stopped, so that a report covers the whole day.

    With a `tag`, every order carries it. The account's other orders then count only towards `position` and `traded`.
    """

    def __init__(self, strategy: Hosted, market: str, info: MarketInfo, now: int) -> None:
        if not isinstance(strategy, Hosted):
            raise InputError(f"a strategy is an instance of a subclass of Strategy, not {strategy!r}")
        if strategy._running_on is not None:
            raise InputError(f"this {type(strategy).__name__} has already run; make a new one")
        self.strategy = strategy
        self.market = market
        self.now = now
        # This session never connects. It only keeps the order handles, so that they change only between callbacks.
        self._session = Session(None, "")
        self._session.markets = {market: info}
        self.units = self._session.units(market)
        self.converter = Converter(self.units)
        self.max_lots = self.units.lot.steps(info.max_qty, "max_qty") if info.max_qty else MAX_QTY
        self.tag: str | None = None
        # A live driver sets these two: the account's events from its first, and where to say what a user should know.
        self.past_events: Callable[[], Generator[Event, None, None]] = _no_events
        self.warn: Callable[[str], None] = lambda text: None
        self.on_bid: Callable[[int, int], None] | None = None  # Hears the ticks and lots of all that is newly bid.
        self.mirror = Mirror(market, self.units)
        self.timers = Timers()
        self.tape = Tape()
        self.fills = {"buy": Tape(), "sell": Tape()}
        self.filled = {"buy": 0, "sell": 0}  # The lots of `fills`.
        self.last_trade_time = 0
        self.taker = 0  # A number for the incoming order that made the trade being shown.
        self._takers = 0
        self._taking: tuple[int, Side | None] | None = None  # The time and side of an order that may trade again.
        self.position = 0  # In lots.
        self.traded = {"buy": 0, "sell": 0}  # The lots of the account's whole life, not only of this run.
        self.own_trades: set[int] = set()  # The feed's numbers for own trades that it has yet to show.
        self.rejections: Counter[str] = Counter()
        self.started = self.stopping = self.stopped = False
        self._outbox: list[Place | Cancel | Amend] = []
        self._cancelling: set[int] = set()  # Orders for which a cancel is on its way.
        self._watches_book = strategy._wants_book()
        strategy._running_on = self  # Last, since other threads find the host here.

    # For the driver.

    def adopt(self, orders: Iterable[OpenOrder], next_id: int) -> None:
        """Take over the account's open orders, and number new commands from `next_id`."""
        for order in orders:
            self._session._adopt(order, order.left)
        self._session.next_id = next_id

    def start(self) -> None:
        self.strategy._begin()
        self.started = True
        if self.mirror.seq:
            self._show_book()
        self._stop_if_asked()

    def next_timer(self) -> int | None:
        return None if self.stopping else self.timers.next_due()

    def fire_timer(self) -> None:
        self.timers.fire_next(self.now)
        self._stop_if_asked()

    def private(self, event: PrivateEvent) -> None:
        """Take in one of the account's events. The strategy sees only those about its market or its commands."""
        if getattr(event, "market", self.market) != self.market:
            return
        answers_ours = getattr(event, "id", None) in self._session.pending
        order = self._session._apply(event)
        if order is None and not answers_ours and not hasattr(event, "market"):
            return
        if isinstance(event, Fill):
            self.count(event)
            if self.owns(event.tag):
                price, qty = self.units.tick.decimal(event.price), self.units.lot.decimal(event.qty)
                self.fills[event.side].add(float(price), float(qty))
                self.filled[event.side] += event.qty
        elif isinstance(event, Rejected) and event.reason != reasons.UNKNOWN_ORDER:  # A cancel may lose to a fill.
            self.rejections[event.reason] += 1
        if order is not None and order.done:
            self._cancelling.discard(order.id)
        if not self.stopping:
            self.strategy._see_event(event_view(event, self.market, order.side if order else None, self.units))
            self._stop_if_asked()

    def count(self, fill: Fill) -> None:
        """Add a fill to the position and the totals, without telling the strategy."""
        self.own_trades.add(fill.trade)
        self.position += fill.qty if fill.side == "buy" else -fill.qty
        self.traded[fill.side] += fill.qty

    def public(self, events: Iterable[feed.FeedEvent]) -> None:
        """Take in feed events. The book moves past all of them first, so a strategy never acts on half a sweep."""
        trades, changed = [], False
        for event in events:
            if self.on_bid is not None and isinstance(event, feed.OrderChange | feed.LevelChange):
                self._show_bid(event, self.on_bid)
            self.mirror.apply(event)
            self._count_taker(event)
            if not isinstance(event, feed.Trade):
                # A strategy that sees one level need not hear of these: a `Top` follows if its level changed.
                unseen = self.strategy.depth == 1 and isinstance(event, feed.OrderChange | feed.LevelChange)
                changed = changed or not unseen
            elif event.seq in self.own_trades:
                self.own_trades.remove(event.seq)
            else:
                trades.append((event, self._takers))
        for trade, self.taker in trades:
            self._show_trade(trade)
        if changed:
            self._show_book()
        self._stop_if_asked()

    def stop(self) -> None:
        """Call `on_stop` once, and cancel the open orders even if it raises."""
        self.stopping = True
        if not self.stopped:
            self.stopped = True
            try:
                self.strategy.on_stop()
            finally:
                for order in self.orders():
                    self.cancel(order)

    def take_commands(self) -> list[Place | Cancel | Amend]:
        commands, self._outbox = self._outbox, []
        return commands

    # For the strategy.

    def orders(self) -> list[OrderState]:
        return list(self._session.orders.values())

    def owns(self, tag: str | None) -> bool:
        """Whether an order with this tag is the strategy's. One that has a tag of its own is tagged OURS/ITS."""
        return self.tag is None or (tag or "").partition("/")[0] == self.tag

    def unanswered(self) -> int:
        return len(self._session.pending)

    def place(self, side: Side, qty: Number, price: Number | None, options: Any) -> OrderState:
        order = self._new_order(side, qty, price, options)
        self._session.orders[order.id] = order
        self._send(order)
        return order

    def withhold(self, side: Side, qty: Number, price: Number | None, options: Any, reason: str) -> OrderState:
        """An order that is never sent, and is already rejected for `reason`."""
        order = self._new_order(side, qty, price, options)
        self._session.orders[order.id] = self._session.pending[self._session.take_id()] = order
        detail = "the parent order has no room for it yet"
        self._session._apply(Rejected("", 0, self.now, order.id, order.id, reason, detail))
        return order

    def _new_order(self, side: Side, qty: Number, price: Number | None, options: Any) -> OrderState:
        ticks = None if price is None else self.converter.ticks(price)
        command = Place(self._session.next_id, self.market, side, self.converter.lots(qty), ticks, tag=self.tag)
        if self.tag is not None and options.get("tag") is not None:
            options = {**options, "tag": f"{self.tag}/{options['tag']}"}
        if options:
            command = self.converter.with_options(command, options, self.now)
        return OrderState(None, command, self.units)

    def amend(self, order: OrderState, qty: Number | None, price: Number | None) -> None:
        lots = None if qty is None else self.converter.lots(qty)
        ticks = None if price is None else self.converter.ticks(price)
        self._send(CommandState(None, Amend(self._session.next_id, order.id, lots, ticks)))

    def cancel(self, order: OrderState) -> None:
        """Send a cancel, unless one is on its way or the order will end as soon as it arrives."""
        rests = order._price is not None and order._command.tif == "gtc"
        if not order.done and order.id not in self._cancelling and (rests or order.answered or order._command.stop):
            self._cancelling.add(order.id)
            self._send(CommandState(None, Cancel(self._session.next_id, order.id)))

    def working(self, side: str) -> int:
        """The lots that could still trade. An amend on its way counts at the larger of its two sizes."""
        orders = self._session.orders.values()
        left = {o.id: o._left for o in orders if o._command.side == side and (self.tag is None or self.owns(o.tag))}
        for handle in self._session.pending.values():
            amend = handle._command
            if isinstance(amend, Amend) and amend.qty and amend.order in left:
                left[amend.order] = max(left[amend.order], amend.qty - self._session.orders[amend.order]._filled)
        return sum(left.values())

    def _send(self, handle: CommandState) -> None:
        self._session.pending[self._session.take_id()] = handle
        self._outbox.append(handle._command)

    def _count_taker(self, event: feed.FeedEvent) -> None:
        """All the orders of a gateway's batch have one time. The new top of the book marks the end of each."""
        if isinstance(event, feed.Trade):
            self._takers += self._taking != (event.time, event.side)
            self._taking = (event.time, event.side)
        elif isinstance(event, feed.Top):
            self._taking = None

    def _show_bid(self, change: feed.OrderChange | feed.LevelChange, on_bid: Callable[[int, int], None]) -> None:
        level = change.level if isinstance(change, feed.OrderChange) else change.qty
        if change.side == "buy" and (more := level - self.mirror.levels["buy"].get(change.price, 0)) > 0:
            on_bid(change.price, more)

    def _show_trade(self, trade: feed.Trade) -> None:
        self.last_trade_time = trade.time - self.converter.lead_ns  # On the same clock as `now`.
        price, qty = self.units.tick.decimal(trade.price), self.units.lot.decimal(trade.qty)
        self.tape.add(float(price), float(qty))
        if not self.stopping:
            view = Trade(self.market, trade.seq, trade.time, price, qty, trade.side, trade.bundle, trade.event)
            self.strategy._see_trade(view)

    def _show_book(self) -> None:
        if self._watches_book and not self.stopping:
            self.strategy._see_book()

    def _stop_if_asked(self) -> None:
        if self.stopping:
            self.stop()
