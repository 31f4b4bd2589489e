"""Gets a parent order's children to the venue, within its terms and past what the venue puts in the way.

| In the way | What happens |
|---|---|
| `max_qty` | A child is sent in pieces. |
| A halt or a close | Nothing is sent until the market opens. An auction gets offers, but nothing that takes. |
| The rate limit | Nothing is sent until the venue's next second. |
| The band, or too little cash for a child's limit | Takers are priced at the best opposite price from then on. |
| An offer that is refused, or held back by `participation` | It stays owed, and is placed when it can be. |
| A thin book, or another passing refusal | The parent is asked to try again, after a pause that doubles. |
| Any other refusal | It is raised, which ends the run. |

Each obstacle leaves a sentence in `obstacles`, from which the parent says why it fell short.
Quantities are in lots, and prices in ticks.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from matchgate.clients.handles import OrderState
from matchgate.clients.strategies.host import Host
from matchgate.clients.views import Event
from matchgate.protocol import reasons
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.limits import Side

_SECOND_NS = 10**9  # A venue counts an account's orders by the whole seconds of its clock.
_FIRST_PAUSE_NS, _LONGEST_PAUSE_NS = 10**7, _SECOND_NS
_MAX_UNANSWERED = 100  # More pieces of a large child than this wait for answers, so that they do not flood the venue.
_TIMER = ("parent", "again")  # Not text, so no timer that a subclass sets can replace it.
# A child refused for one of these reasons may succeed later.
_PASSING_REFUSALS = (
    reasons.MARKET_NOT_OPEN,
    reasons.PRICE_OUT_OF_RANGE,
    reasons.RATE_LIMITED,
    reasons.TOO_MANY_ORDERS,
    reasons.UNKNOWN_ORDER,
    reasons.WOULD_TRADE,
)
_PHASES = {"auction": "in an auction", "void": "voided"}  # The others' names read well as they are.
_THIN = "the book had too little at the prices that it may trade at"


class _Child(NamedTuple):
    """An order that `Dispatch` sent. A refused one is offered again if it is `owed`."""

    order: OrderState
    takes: bool
    owed: bool = False
    at_best: bool = False  # Whether it was priced at the best opposite price.
    followed: float | None = None  # The price of the trade that prompted it.


class Dispatch:
    """The children of one parent order. It calls `try_again` when something that failed may succeed.

    `max_lots` is the most that may be filled in all, of which `done_before` was filled before this run.
    """

    def __init__(
        self,
        host: Host,
        side: Side,
        *,
        max_lots: int,
        done_before: int,
        limit: int | None,
        participation: float | None,
        try_again: Callable[[], None],
    ) -> None:
        self.max_lots = max_lots
        self.largest = host.max_lots  # The largest child.
        self.obstacles: dict[str, str] = {}  # The latest sentence on each kind.
        self.held_back = False  # Whether `limit` or `participation` has ever overruled the algorithm.
        self.slipped = False  # Whether a child got a worse price than the trade that it followed.
        self.pieces_wait = False  # Whether part of a large child waits for answers to the rest.
        self.refusal: RejectedError | None = None  # The one that ended the run.
        self._host = host
        self._side = side
        self._done_before = done_before
        self._limit = limit
        self._participation = participation
        self._try_again = try_again
        self._children: dict[int, _Child] = {}
        self._owed: Counter[int] = Counter()  # Lots to offer, by price.
        self._refused: Counter[int] = Counter()  # The same, but not before the pause is over.
        self._out_of_band: Counter[int] = Counter()  # The same, but not before a trade has moved the band.
        self._at_best = False
        self._silent_until = 0
        self._pause_ns = _FIRST_PAUSE_NS
        self._pausing = False

    # The parent's terms.

    def filled(self) -> int:
        return self._done_before + self._host.filled[self._side]

    def committed(self) -> int:
        """The lots that are filled or could still fill."""
        return self.filled() + self._host.working(self._side)

    def within_share(self, wanted: int, committed: int) -> int:
        """How much of `wanted` the participation cap allows, on top of `committed`."""
        if self._participation is None:
            return wanted
        others = self._host.tape.volume / float(self._host.units.lot.step)
        # own / (own + others) <= participation, solved for own.
        allowed = self._done_before + int(others * self._participation / (1 - self._participation)) - committed
        if allowed < wanted:
            self._hold_back("participation", f"participation={self._participation:g} allowed no more")
        return min(wanted, allowed)

    def within_limit(self, ticks: int | None) -> int | None:
        """`ticks`, or the limit if that is tighter. None is no price at all."""
        return self._limit if ticks is None or self._beyond_limit(ticks) else ticks

    def worse(self, price: float, than: float) -> bool:
        return price < than if self._side == "sell" else price > than

    def best(self, side: str) -> int | None:
        """The best price among the orders on `side`."""
        return (max if side == "buy" else min)(self._host.mirror.levels[side], default=None)

    def best_opposite(self) -> int | None:
        return self.best("buy" if self._side == "sell" else "sell")

    def _room(self, wanted: int) -> int:
        if wanted <= 0:
            return 0
        committed = self.committed()
        wanted = min(wanted, self.max_lots - committed)
        return self.within_share(wanted, committed) if wanted > 0 else 0

    def _beyond_limit(self, ticks: int) -> bool:
        beyond = self._limit is not None and self.worse(ticks, self._limit)
        if beyond:
            self._limit_held()
        return beyond

    def _limit_held(self) -> None:
        self._hold_back("limit", f"the market had too little within limit={self._text(self._limit)}")

    def _hold_back(self, kind: str, sentence: str) -> None:
        self.held_back, self.obstacles[kind] = True, sentence

    def _text(self, ticks: int | None) -> str:
        return self._host.units.tick.text(ticks or 0)

    # Sending.

    def take(self, wanted: int, ticks: int | None, followed: float | None = None) -> OrderState | None:
        """Take up to `wanted` lots from the book, at no worse than `ticks` if given. Returns the first child."""
        if not self._may_send("open") or (lots := self._room(wanted)) <= 0:
            return None
        best = self.best_opposite()
        if best is not None and self._beyond_limit(best):
            return None
        if ticks is not None and (ticks < 1 or (best is not None and self.worse(best, ticks))):
            self.obstacles["thin"] = f"the book had too little within {self._text(ticks)}, its rule's price"
            return None
        if self._limit is not None and (ticks is None or self.worse(ticks, self._limit)):
            ticks = self._limit
        if self._at_best and ticks is not None and best is not None:
            ticks = best
        pieces = self._send(lots, ticks, {"tif": "ioc"})
        self._children |= {o.id: _Child(o, True, at_best=ticks == best, followed=followed) for o in pieces}
        return pieces[0] if pieces else None

    def rest(self, wanted: int, ticks: int) -> OrderState | None:
        """Place a limit order for as much of `wanted` as there is room for now, once. Returns the first child."""
        lots = self._room(wanted)
        pieces = self._send(lots, self.within_limit(ticks), {}) if lots > 0 else []
        self._children |= {order.id: _Child(order, False) for order in pieces}
        return pieces[0] if pieces else None

    def owe(self, lots: int, ticks: int) -> None:
        """Have `place_owed` offer `lots` at a price, however many tries that takes."""
        if lots > 0:
            self._owed[self.within_limit(ticks) or ticks] += lots

    def place_owed(self) -> None:
        """The keenest price goes first, since it is the likeliest to trade if there is no room for all."""
        if not self._owed or not self._may_send("open", "auction"):
            return
        for ticks in sorted(self._owed, reverse=self._side == "buy"):
            if (lots := self._room(self._owed[ticks])) <= 0:
                break
            for order in self._send(lots, ticks, {}):
                self._children[order.id] = _Child(order, False, owed=True)
                self._owed[ticks] -= order._qty
        self._owed = +self._owed

    def start_afresh(self) -> None:
        """Forget the offers that are owed, and the pause that their refusals have built up."""
        for offers in (self._owed, self._refused, self._out_of_band):
            offers.clear()
        self._children = {number: child._replace(owed=False) for number, child in self._children.items()}
        self._pause_ns, self._pausing = _FIRST_PAUSE_NS, self._host.now < self._silent_until

    def offered_past(self, price: float) -> bool:
        """Whether a trade of others at `price` would have been ours, had every offer been first in the book."""
        resting = [child.order._price for child in self._children.values() if not child.takes]
        prices = [*self._owed, *self._refused, *self._out_of_band, *resting]
        tick = self._host.units.tick
        return any(ticks and not self.worse(price, float(tick.decimal(ticks))) for ticks in prices)

    def settled(self) -> bool:
        """Whether every command has its answer, and every taker has ended."""
        return not self._host.unanswered() and not any(child.takes for child in self._children.values())

    def _may_send(self, *phases: str) -> bool:
        return self._host.mirror.phase in phases and self._host.now >= self._silent_until

    def _send(self, lots: int, ticks: int | None, options: dict[str, str]) -> list[OrderState]:
        host, pieces = self._host, []
        price = None if ticks is None else host.units.tick.decimal(ticks)
        split = lots > self.largest
        while lots > 0 and not (split and host.unanswered() >= _MAX_UNANSWERED):
            piece = min(lots, self.largest)
            pieces.append(host.place(self._side, host.units.lot.decimal(piece), price, options))
            lots -= piece
        self.pieces_wait = lots > 0
        if self.pieces_wait:
            self.try_later()
        return pieces

    # What comes back.

    def see_phase(self) -> None:
        if (phase := self._host.mirror.phase) != "open":
            self.obstacles[phase] = f"the market was {_PHASES.get(phase, phase)}"

    def see_trade(self) -> None:
        if self._out_of_band:
            self._refused += self._out_of_band
            self._out_of_band.clear()
            self.try_later()

    def see_event(self, event: Event) -> None:
        child = self._children.get(event.order or 0)
        if child is not None and child.order.done:
            del self._children[child.order.id]
        if event.type == "rejected":
            self._see_refusal(event, child if child and child.order.done else None)
        elif event.type == "fill":
            self._pause_ns = _FIRST_PAUSE_NS
            if child is not None and child.followed is not None:
                self.slipped |= self.worse(float(event.price or 0), child.followed)
        elif event.reason == reasons.UNFILLED and child is not None:
            if self._limit is not None and child.order._price == self._limit:
                self._limit_held()
            else:
                self.obstacles.setdefault("thin", _THIN)
            self.try_later()
        elif event.type == "cancelled" and event.reason != reasons.REQUESTED and self._host.owns(event.tag):
            self.obstacles["cancelled"] = f"the venue cancelled a child ({event.reason})"

    def _see_refusal(self, event: Event, child: _Child | None) -> None:
        """`child` is None if the command was a cancel, an amend, or a subclass's own order."""
        reason = event.reason or ""
        if reason == reasons.UNKNOWN_ORDER:  # A cancel lost to a fill.
            return
        refusal = RejectedError(reason, event.detail or "")
        self.obstacles[reason] = f"the venue refused a child: {refusal}"
        if not self._adapt(reason, child) and reason not in _PASSING_REFUSALS:
            self.refusal = refusal
            raise refusal
        if child is not None and child.owed:
            offers = self._out_of_band if reason == reasons.PRICE_OUT_OF_RANGE else self._refused
            offers[child.order._price or 0] += child.order._qty
        if reason == reasons.RATE_LIMITED:
            self._silent_until = self._host.now + _SECOND_NS - event.time % _SECOND_NS
            self._pausing = True
            self._host.timers.set(_TIMER, self._silent_until, self._end_pause)
        self.try_later()

    def _adapt(self, reason: str, child: _Child | None) -> bool:
        """Change the size or the price of later children, if that can cure the refusal. Returns whether it can."""
        if child is None:
            return False
        if reason == reasons.ORDER_TOO_LARGE and child.order._qty > 1:  # The venue did not tell its `max_qty`.
            self.largest = min(self.largest, child.order._qty // 2)
            return True
        priced_away = child.takes and child.order._price is not None and not child.at_best
        if priced_away and reason in (reasons.PRICE_OUT_OF_RANGE, reasons.INSUFFICIENT_FUNDS):
            self._at_best = True
            return True
        return False

    def try_later(self) -> None:
        """Call `try_again` after a pause, unless that is already arranged."""
        if not self._pausing:
            self._pausing = True
            self._host.timers.set(_TIMER, self._host.now + self._pause_ns, self._end_pause)
            self._pause_ns = min(2 * self._pause_ns, _LONGEST_PAUSE_NS)

    def _end_pause(self) -> None:
        self._pausing = False
        self._owed += self._refused
        self._refused.clear()
        self._try_again()
