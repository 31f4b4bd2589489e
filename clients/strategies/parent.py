"""A parent order: one large order, worked as many small children that never add up to more.

An algorithm decides only how much should be done by when, or what to offer at which price. This class does the rest.

- Taking. `aim` sets a target. After each trade, slice and requested cancel, `_work` sends an immediate-or-cancel
  child for whatever is neither filled nor working. So a child that fails is made up for later.
- Resting. `rest` places a limit order, which stays until it fills or is cancelled.
- Limits. `_room` cuts the size of both kinds of child to what the parent and the participation cap allow.
  `_within_limit` holds their prices to the limit.
- Time. A timer begins each slice. With `finish`, the last slice cancels what rests and takes all that is left.
- Restarts. What is filled is read from the account's lifetime total, so the parent stores nothing of its own.

Private methods count in whole lots and ticks. Public ones take and give decimals.
"""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, ClassVar

from matchgate.clients.feed import Trade
from matchgate.clients.handles import OrderState
from matchgate.clients.strategies.strategy import Strategy
from matchgate.clients.strategies.tape import Day, Tape
from matchgate.clients.views import Event
from matchgate.protocol import reasons
from matchgate.protocol.errors import InputError, RejectedError
from matchgate.protocol.limits import Side
from matchgate.protocol.units import Number

MAX_SLICES = 100_000  # Schedules keep a number for each slice, so this bounds their memory.
STEP_TOLERANCE = 1e-6  # Added before rounding down to lots or ticks, so that 2.9999999 counts as 3.

_DEFAULT_SLICES = 100  # For a run without history, which would otherwise give the number.
_TRIES_IN_LAST_SLICE = 10  # In a quiet market no trade prompts another try, so a timer does.
_MIN_SECONDS, _MAX_SECONDS = 0.001, 1e9  # The end, in nanoseconds since 1970, must fit 64 bits.
# A child refused for one of these reasons may succeed later. Any other refusal ends the run with an error.
_TEMPORARY_REFUSALS = (
    reasons.MARKET_NOT_OPEN,
    reasons.PRICE_OUT_OF_RANGE,
    reasons.RATE_LIMITED,
    reasons.UNKNOWN_ORDER,
    reasons.WOULD_TRADE,
)
# These names are not text, so no timer that a subclass sets can replace them.
_SLICE_TIMER, _RETRY_TIMER = ("parent", "slice"), ("parent", "retry")


@dataclass(frozen=True)
class Guarantee:
    """What an algorithm promises about the trades seen so far.

    A seller gets at least `price / ratio` a unit, with anything unsold counted as worth nothing. A buyer pays at
    most `price * ratio`.

    `benchmark` says what `price` is, such as "vwap". `model` names the market model in which the proof holds.
    `broken` has a sentence for each assumption that failed. With `expected`, the promise is about the mean over the
    algorithm's random draw. `figures` has any further numbers for a report.
    """

    benchmark: str
    price: float
    ratio: float
    model: str = "price-volume"
    broken: Sequence[str] = ()
    expected: bool = False
    figures: dict[str, float] = field(default_factory=dict)


@dataclass(kw_only=True, eq=False)
class ParentOrder(Strategy):
    """Buys or sells `qty`, within `seconds` of `start` if given. A subclass says when, with `aim` or `rest`.

    All that the account has traded on this side beyond `baseline` counts as done, so a restarted bot works
    only the remainder. `participation` caps its share of all volume. With `finish`, whatever is left goes
    in the last of the `slices`.
    """

    qty: Number
    side: Side = "sell"
    seconds: float | None = None
    start: int | None = None
    slices: int | None = None
    limit: Number | None = None
    participation: float | None = None
    finish: bool = True
    baseline: Number = 0
    history: Sequence[Day] = field(default=(), repr=False)

    sides: ClassVar[tuple[Side, ...]] = ("sell", "buy")
    depth = 1

    def on_slice(self, index: int) -> None:
        """Slice `index` of `slices` begins. The first comes right after `on_start`."""

    def guarantee(self) -> Guarantee | None:
        """What the algorithm promises about the run so far, or None if it promises nothing."""
        return None

    @property
    def filled(self) -> Decimal:
        """What is done: all that the account has traded on this side beyond `baseline`."""
        return self._host.units.lot.decimal(self._filled())

    @property
    def working(self) -> Decimal:
        """What has been sent and could still trade."""
        return self._host.units.lot.decimal(self._host.working(self.side))

    def aim(self, fraction: float) -> None:
        """Take from the book until this fraction is done, in whole lots. What fails is tried again.

        After a restart it is a fraction of what was then left.
        """
        self._target = self._lots_at(fraction)
        self._work()

    def rest(self, qty: Number, price: Number) -> OrderState | None:
        """Place a limit order for as much of `qty` as the parent has room for, if any."""
        ticks = self._host.converter.ticks(price)
        return self._rest(self._host.units.lot.steps(qty, "qty"), ticks)

    def amend(self, order: OrderState, *, qty: Number | None = None, price: Number | None = None) -> None:
        if qty is not None and order.side == self.side:
            self._check_room(self._host.converter.lots(qty) - order._qty)
        super().amend(order, qty=qty, price=price)

    def _place(self, side: Side, qty: Number, price: Number | None, options: Any) -> OrderState:
        if side == self.side:
            self._check_room(self._host.converter.lots(qty))
        return super()._place(side, qty, price, options)

    def _check_room(self, lots: int) -> None:
        """Refuse a subclass's own order or amend if `lots` more would pass the parent's size."""
        if lots > self._max_lots - self._committed():
            raise InputError(f"{self.filled:f} is filled and {self.working:f} working; this would pass {self.qty}")

    def _begin(self) -> None:
        """Check the terms, see how much an earlier run has done, and open at `start`."""
        self._check_terms()
        host = self._host
        self._total = host.converter.lots(self.qty)
        self._max_lots = self._total  # Only `Flexible` may trade more than `qty`.
        self._baseline = host.units.lot.steps(self.baseline, "baseline")
        if not 0 <= self._baseline <= host.traded[self.side]:
            traded = host.units.lot.text(host.traded[self.side])
            raise InputError(f"baseline must be from 0 to {traded}, the account's total on this side")
        self._limit_ticks = None if self.limit is None else host.converter.ticks(self.limit, "limit")
        self._done_before = self._filled()  # By an earlier run of this order.
        self._target = self._done_before  # The lots that should be filled by now.
        self._lots_to_do = max(0, self._total - self._done_before)
        self._start = self.now if self.start is None else self.start
        self._slices = self.slices = self.slices or (len(self.history[-1].volumes) if self.history else _DEFAULT_SLICES)
        self._span_ns = round((self.seconds or 0) * 10**9)
        self._opened = False  # Whether `start` has come.
        self._closing = False  # Whether the last slice has come, in which `finish` takes all that is left.
        self._held_back = False  # Whether `limit` or `participation` has ever overruled the algorithm.
        self._prepare()
        if self._done_before >= self._max_lots:
            self.stop()
        elif self.now >= self._start:
            self._open()
        else:
            host.timers.set(_SLICE_TIMER, self._start, self._open)

    def _check_terms(self) -> None:
        if self.side not in self.sides:
            raise InputError(f"{type(self).__name__} can only {' or '.join(self.sides)}, not {self.side}")
        sliced = type(self).on_slice is not ParentOrder.on_slice
        require(self.seconds is not None or not sliced, f"{type(self).__name__} trades in slices of time; give seconds")
        require(
            self.seconds is None or _MIN_SECONDS <= self.seconds <= _MAX_SECONDS, "seconds must be from 0.001 to 10^9"
        )
        require(self.slices is None or 1 <= self.slices <= MAX_SLICES, f"slices must be from 1 to {MAX_SLICES:,}")
        require(self.participation is None or 0 < self.participation < 1, "participation must be between 0 and 1")

    def _prepare(self) -> None:
        """Where an algorithm checks its parameters and estimates those not given."""

    def _open(self) -> None:
        """Start trading. The tape starts afresh, since trades before `start` are no part of the benchmark."""
        self._opened = True
        self._host.tape = Tape()
        self.on_start()
        if self._span_ns:
            self._next_slice()

    def _next_slice(self) -> None:
        """Begin the slice that the clock is in, which skips any that a slow process has missed."""
        # Slice i begins i * span // slices after the start. This is the last i whose beginning has come.
        index = ((self.now - self._start + 1) * self._slices - 1) // self._span_ns
        if index >= self._slices:
            self.stop()
            return
        next_begins = self._start + (index + 1) * self._span_ns // self._slices
        self._host.timers.set(_SLICE_TIMER, next_begins, self._next_slice)
        if index == self._slices - 1 and self.finish:
            self._closing = True
            self.cancel_all()
            period_ns = max(1, self._span_ns // self._slices // _TRIES_IN_LAST_SLICE)
            self._host.timers.set(_RETRY_TIMER, self.now + period_ns, self._work, period_ns)
        else:
            self.on_slice(index)
        self._work()

    def _see_trade(self, trade: Trade) -> None:
        if self._opened:
            self.on_trade(trade)
            self._work()

    def _see_book(self) -> None:
        if self._opened:
            super()._see_book()

    def _see_event(self, event: Event) -> None:
        if event.type == "rejected" and event.reason not in _TEMPORARY_REFUSALS:
            raise RejectedError(event.reason or "", event.detail or "")
        super()._see_event(event)
        if self._filled() >= self._max_lots:
            self.stop()
        elif event.reason == reasons.REQUESTED:  # A child that we cancelled has made room.
            self._work()

    def _filled(self) -> int:
        return self._host.traded[self.side] - self._baseline

    def _committed(self) -> int:
        """The lots that are filled or could still fill."""
        return self._filled() + self._host.working(self.side)

    def _lots_at(self, fraction: float) -> int:
        """The lots filled in all once `fraction` of this run's work is done, rounded down."""
        return self._done_before + math.floor(fraction * self._lots_to_do + STEP_TOLERANCE)

    def _room(self, wanted: int) -> int:
        """How much of `wanted` the parent's size and the participation cap allow."""
        committed = self._committed()
        wanted = min(wanted, self._max_lots - committed)
        if self.participation is not None:
            others = self.tape.volume / float(self.lot)
            # own / (own + others) <= participation, solved for own.
            allowed = self._done_before + int(others * self.participation / (1 - self.participation)) - committed
            self._held_back |= allowed < wanted
            wanted = min(wanted, allowed)
        return wanted if self._opened and not self._host.stopping else 0

    def _work(self) -> None:
        """Take from the book whatever the target still lacks."""
        target = max(self._target, self._total) if self._closing else self._target
        if target > self._filled():
            self._take(target - self._committed(), self._limit_ticks)

    def _take(self, wanted: int, ticks: int | None) -> OrderState | None:
        """Send an immediate-or-cancel child for up to `wanted` lots, at `ticks` or else at market.

        Nothing is sent while the best opposite price is beyond the limit.
        """
        lots = self._room(wanted)
        if lots <= 0:
            return None
        if self._limit_ticks is not None:
            best = self._best_ticks("buy" if self.side == "sell" else "sell")
            if best is not None and self._within_limit(best) != best:
                return None
        return self._child(lots, ticks, {"tif": "ioc"})

    def _rest(self, wanted: int, ticks: int) -> OrderState | None:
        """Place a limit order for up to `wanted` lots, unless the closing slice has begun."""
        lots = 0 if self._closing else self._room(wanted)
        return self._child(lots, ticks, {}) if lots > 0 else None

    def _child(self, lots: int, ticks: int | None, options: dict[str, str]) -> OrderState:
        units = self._host.units
        price = None if ticks is None else units.tick.decimal(self._within_limit(ticks))
        return self._host.place(self.side, units.lot.decimal(lots), price, options)

    def _within_limit(self, ticks: int) -> int:
        """`ticks`, or the limit if `ticks` is worse. In that case the order counts as held back."""
        allowed = (
            ticks if self._limit_ticks is None else (max if self.side == "sell" else min)(ticks, self._limit_ticks)
        )
        self._held_back |= allowed != ticks
        return allowed

    def _best_ticks(self, side: str) -> int | None:
        """The best price, in ticks, among the orders on `side`."""
        return (max if side == "buy" else min)(self._host.mirror.levels[side], default=None)

    def _draw(self, seed: int, weights: Sequence[float]) -> int:
        """An index at random, by `weights`. The start time joins the seed, so that each day draws anew."""
        return random.Random(f"{seed}/{self._start}").choices(range(len(weights)), weights)[0]

    def _promise(
        self, benchmark: str, price: float | None, ratio: float, *broken: str, **rest: Any
    ) -> Guarantee | None:
        """Build a `Guarantee`, or None while there is no benchmark price.

        `broken` has a sentence for each of the algorithm's assumptions that failed, and "" for each that held.
        """
        held_back = "the limit price or the participation cap held it back" if self._held_back else ""
        resumed = "it resumed an earlier run, whose market it did not see" if self._done_before else ""
        failed = [text for text in (*broken, held_back, resumed) if text]
        return Guarantee(benchmark, price, ratio, broken=failed, **rest) if price else None

    def _ratio_reached(self, price: float) -> float:
        """The ratio that this run's fills reached against the benchmark `price`. Compare `Guarantee.ratio`."""
        fills = self._host.fills[self.side]
        if not fills.value:
            return math.inf
        if self.side == "buy":
            return fills.value / fills.volume / price
        return price * max(fills.volume, self._lots_to_do * float(self.lot)) / fills.value


def require(condition: object, problem: str) -> None:
    """Raise `problem` as an InputError unless `condition` holds."""
    if not condition:
        raise InputError(problem)
