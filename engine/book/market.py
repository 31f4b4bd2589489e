"""The order book as a market: which orders it takes, and in what order they run."""

from collections.abc import Callable
from typing import Any

from matchgate.engine.accounts import Holding, Order
from matchgate.engine.book.auction import uncross
from matchgate.engine.book.book import Book
from matchgate.engine.book.levels import BookOrder
from matchgate.engine.book.preview import preview
from matchgate.engine.book.reporter import Reporter
from matchgate.engine.book.stops import Stops
from matchgate.engine.book.terms import BookSpec, check_slices, order_from_row, order_row, read_order
from matchgate.engine.context import Context
from matchgate.engine.market import Market
from matchgate.engine.tasks import Steps, Stepwise
from matchgate.protocol import reasons
from matchgate.protocol.commands import Place
from matchgate.protocol.errors import InputError, RejectedError
from matchgate.protocol.events import Triggered
from matchgate.protocol.feed import FeedEvent, LevelChange, OrderChange
from matchgate.protocol.limits import MAX_PRICE, Channel, Side
from matchgate.protocol.requests import GetQuote
from matchgate.protocol.units import Scale

_ORDERS_PER_STEP = 4  # Most takers meet no more than this many, and so need no task.


class BookMarket(Market):
    """`taker` is the order that a task is trading, and `set_aside` the cash held for it if it is a market buy."""

    def __init__(self, name: str, spec: BookSpec, context: Context) -> None:
        Market.__init__(self, name, spec, context)
        self.reporter = Reporter(self)
        self.book = Book(self.reporter)
        self.stops = Stops()
        self.waiting = 0
        self.quick = True
        self.trading = False
        self.taker: BookOrder | None = None
        self.set_aside = 0
        band = Scale("0.01", "the band's step").steps(spec.band_percent or 0, "band_percent")
        reference = self.units.tick.steps(spec.reference_price or 0, "reference_price")
        if not (0 <= band <= 10_000 and 0 <= reference <= MAX_PRICE):
            raise InputError("band_percent runs from 0 to 100, and reference_price must be a valid price")
        self.band_bps = band
        self.reference = reference

    def place(self, holding: Holding, command: Place) -> Steps | None:
        order = read_order(holding, command)
        if order.stop:
            self.reserve(order, order.left, order.price or order.stop)
            self.accept(order)
            self.stops.add(order)
            self.waiting += 1
            self.reporter.high = self.reporter.low = self.last_price
            return self._finish()
        if self.phase == "auction" and not order.rests:
            detail = f"{self.name} is in an auction, which takes only limit orders that can rest"
            raise RejectedError(reasons.MARKET_NOT_OPEN, detail)
        self._check_price(order, order.price)
        if self._has_open_cost(order):
            return self._place_market_buy(order)
        self.reserve(order, order.left, order.price)
        self.accept(order)
        return self._execute(order)

    def amend(self, order: Order, command_id: int, qty: int, price: int) -> Steps | None:
        """A smaller quantity keeps the order's place. A larger one, or a new price, loses it."""
        assert isinstance(order, BookOrder)
        amended = order
        if price and not amended.price:
            raise RejectedError(reasons.UNSUPPORTED, "a stop order without a limit cannot be given one")
        check_slices(amended, qty)
        if price != amended.price and not amended.stop:
            self._check_price(amended, price)
        left = amended.left + qty - amended.qty
        self.reserve(amended, left, price or amended.stop)
        requeue = price != amended.price or qty > amended.qty
        if requeue:
            self._take_out(amended)
        amended.qty, amended.left, amended.price = qty, left, price
        self.confirm_amend(amended, command_id)
        if requeue and amended.stop:
            self.stops.add(amended)
        elif requeue:
            return self._execute(amended)
        elif amended.level is not None and left < amended.shown:
            self.book.consume(amended, amended.level, amended.shown - left)
        return self._finish()

    def withdraw(self, order: Order) -> None:
        assert isinstance(order, BookOrder)
        leaving = order
        self._take_out(leaving)
        if leaving.stop:
            self.waiting -= 1
        if not self.trading:
            self.reporter.publish_top(self.book)

    def set_phase(self, phase: str) -> Steps:
        if phase in ("open", "closed"):
            yield from uncross(self, self.book, self.reporter, self.last_price or self.reference)
        Market.set_phase(self, phase)
        self.reporter.high = self.reporter.low = self.last_price
        yield from self._finish() or ()

    def abandon(self) -> None:
        self._set_aside(0)
        order = self.taker or self.stops.next_triggered()
        while order is not None:
            self.cancel(order, reasons.INTERNAL_ERROR)
            order = self.stops.next_triggered()
        self.taker = None
        self._come_to_rest()

    def _take_out(self, order: BookOrder) -> None:
        if order.stop:
            self.stops.remove(order)
        else:
            self.book.remove(order)

    def _band_edge(self, upper: bool) -> int:
        """The farthest price allowed on one side, or 0 if there is no band."""
        centre = self.last_price or self.reference
        if not self.band_bps or not centre:
            return 0
        width = centre // 10_000 * self.band_bps + centre % 10_000 * self.band_bps // 10_000
        return centre + width if upper else max(1, centre - width)

    def _check_price(self, order: BookOrder, price: int) -> None:
        if price and self._band_edge(True) and not self._band_edge(False) <= price <= self._band_edge(True):
            low, high = (
                self.units.tick.text(self._band_edge(False)),
                self.units.tick.text(self._band_edge(True)),
            )
            raise RejectedError(reasons.PRICE_OUT_OF_RANGE, f"{self.name} now takes prices from {low} to {high}")
        if order.post_only and self.phase == "open" and self.book.reachable(order.is_buy, price) is not None:
            raise RejectedError(reasons.WOULD_TRADE, "the order is post-only and would trade at this price")

    def _has_open_cost(self, order: BookOrder) -> bool:
        """A market buy has no price to reserve at. It runs at once, so its true cost is checked instead."""
        return order.is_buy and not order.price and not order.holding.account.unlimited

    def _check_cost(self, order: BookOrder) -> Stepwise[int]:
        needed: int = self.unit_hold * (yield from preview(self.book, order, self._band_edge(True)))[1]
        if needed > order.holding.account.available:
            raise self.short_of_cash(order.holding, needed)
        return needed

    def _place_market_buy(self, order: BookOrder) -> Steps:
        cost = yield from self._check_cost(order)
        self.accept(order)
        yield from self._sweep_and_finish(order, self._band_edge(True), cost)

    def _execute(self, order: BookOrder) -> Steps | None:
        """The usual order is done in one step. Any other goes on as a task."""
        if self.phase != "open":
            self.book.rest(order)
            return self._finish()
        limit = order.price or self._band_edge(order.is_buy)
        self.trading = True
        if order.all_or_none or not self.book.submit(order, limit, _ORDERS_PER_STEP):
            return self._sweep_and_finish(order, limit, 0)
        self._end_unfilled(order)
        return self._finish()

    def _sweep_and_finish(self, order: BookOrder, limit: int, cost: int) -> Steps:
        yield from self._sweep(order, limit, cost)
        yield from self._finish() or ()

    def _sweep(self, order: BookOrder, limit: int, cost: int) -> Steps:
        """What is left of a market buy's `cost` is set aside between steps, so that nothing else can spend it."""
        self.trading, self.taker = True, order
        self._set_aside(cost)
        if order.all_or_none and (yield from preview(self.book, order, limit))[0] < order.left:
            self.cancel(order, reasons.KILLED)
        else:
            flow = order.holding.flow
            while not self.book.submit(order, limit, _ORDERS_PER_STEP):
                self._set_aside(cost and cost + order.holding.flow - flow)
                yield None
            self._end_unfilled(order)
        self._set_aside(0)
        self.taker = None

    def _set_aside(self, money: int) -> None:
        if self.taker is not None:
            self.taker.holding.account.available -= money - self.set_aside
            self.set_aside = money

    def _end_unfilled(self, order: BookOrder) -> None:
        if order.left and not order.rests:
            self.cancel(order, reasons.UNFILLED)

    def _finish(self) -> Steps | None:
        high = self.reporter.high
        if self.waiting and high and self.phase == "open" and self.stops.reached(self.reporter.low, high):
            return self._run_stops()
        self._come_to_rest()
        return None

    def _come_to_rest(self) -> None:
        self.reporter.high = self.reporter.low = 0
        self.trading = False
        self.reporter.publish_top(self.book)

    def _run_stops(self) -> Steps:
        """Each order finishes before the next starts. Stops that it triggers queue behind earlier ones."""
        while True:
            if self.reporter.high:
                yield from self.stops.trigger(self.reporter.low, self.reporter.high)
                self.reporter.high = self.reporter.low = 0
            order = self.stops.next_triggered()
            if order is None:
                break
            yield from self._trigger(order)
            yield None
        self._come_to_rest()

    def _trigger(self, order: BookOrder) -> Steps:
        order.stop = 0
        self.waiting -= 1
        self.trading, self.taker = True, order
        events = order.holding.account.events
        events.emit(Triggered(events.name, events.next_seq(), self.context.time, order.id, order.tag()))
        if order.is_buy and not order.price:
            self.reserve(order, order.left, 0)
        try:
            cost = (yield from self._check_cost(order)) if self._has_open_cost(order) else 0
        except RejectedError as refusal:
            self.taker = None
            self.cancel(order, refusal.reason)
        else:
            yield from self._sweep(order, order.price or self._band_edge(order.is_buy), cost)

    def quote(self, request: GetQuote) -> tuple[int, int]:
        if request.bundle is not None or request.event is not None:
            raise RejectedError(reasons.UNSUPPORTED, f"{self.name} is a book market and has no outcomes")
        # Only what is shown counts: a quote must not reveal an iceberg.
        wanted, value = request.qty, 0
        for count, level in enumerate((self.book.asks if request.side == "buy" else self.book.bids).levels()):
            self.context.require(count)
            qty = min(wanted, level.shown)
            wanted -= qty
            value += self.unit_value * qty * level.price
            if not wanted:
                break
        return request.qty - wanted, value

    def picture(self, channel: Channel) -> list[FeedEvent]:
        self.context.require(self.open_orders if channel in ("depth", "orders") else 0)
        events = Market.picture(self, channel)
        seq = self.feed.seq
        sides: dict[Side, Any] = {"buy": self.book.bids, "sell": self.book.asks}
        for name, side in sides.items():
            for level in side.levels() if channel in ("depth", "orders") else ():
                if channel == "depth":
                    events.append(LevelChange(seq, name, level.price, level.shown))
                else:
                    events += [OrderChange(seq, o.ref, name, o.price, o.shown, level.shown) for o in level.orders()]
        if channel != "trades":
            events.append(self.reporter.top(seq))
        return events

    def dump(self) -> Any:
        resting = [order_row(order) for side in (self.book.bids, self.book.asks) for order in side.orders()]
        return [resting, [order_row(order) for order in self.stops.orders()], self.stops.arrivals]

    def load(self, state: Any, holding_of: Callable[[str], Holding]) -> list[Order]:
        resting, waiting, self.stops.arrivals = state
        orders = [order_from_row(row, holding_of) for row in resting + waiting]
        for order in orders:
            if order.stop:
                (self.stops.buys if order.is_buy else self.stops.sells).append(order, order.stop)
            else:
                (self.book.bids if order.is_buy else self.book.asks).append(order, order.price)
        self.waiting = len(waiting)
        self.reporter.read_top(self.book)
        return list(orders)


SPEC = BookSpec
MARKET = BookMarket
