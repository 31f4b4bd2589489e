"""A parent order: one large order, worked as many small children that never add up to more."""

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

MAX_SLICES = 100_000
_DEFAULT_SLICES = 100
_TRIES_IN_LAST_SLICE = 10
_PASSING = (
    reasons.MARKET_NOT_OPEN,
    reasons.PRICE_OUT_OF_RANGE,
    reasons.RATE_LIMITED,
    reasons.UNKNOWN_ORDER,
    reasons.WOULD_TRADE,
)


@dataclass(frozen=True)
class Guarantee:
    """What an algorithm promises about the trades seen so far.

    A seller gets at least `price / ratio` a unit, with anything unsold counted as worth nothing, and a
    buyer pays at most `price * ratio`. `benchmark` says what `price` is, and `model` where the proof holds.
    With `expected`, the promise is about the mean over the random draw. `broken` lists failed assumptions.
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
        return None

    @property
    def filled(self) -> Decimal:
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
        if lots > self._most - self._committed():
            raise InputError(f"{self.filled:f} is filled and {self.working:f} working; this would pass {self.qty}")

    def _begin(self) -> None:
        self._check_terms()
        host = self._host
        self._total = self._most = host.converter.lots(self.qty)
        self._baseline = host.units.lot.steps(self.baseline, "baseline")
        if not 0 <= self._baseline <= host.traded[self.side]:
            traded = host.units.lot.text(host.traded[self.side])
            raise InputError(f"baseline must be from 0 to {traded}, the account's total on this side")
        self._limit = None if self.limit is None else host.converter.ticks(self.limit, "limit")
        self._done_before = self._target = self._filled()
        self._size = max(0, self._total - self._done_before)
        self._start = self.now if self.start is None else self.start
        self._slices = self.slices = self.slices or (len(self.history[-1].volumes) if self.history else _DEFAULT_SLICES)
        self._span = round((self.seconds or 0) * 10**9)
        self._opened = self._closing = self._held_back = False
        self._prepare()
        if self._done_before >= self._most:
            self.stop()
        elif self.now >= self._start:
            self._open()
        else:
            host.timers.set(ParentOrder, self._start, self._open)

    def _check_terms(self) -> None:
        if self.side not in self.sides:
            raise InputError(f"{type(self).__name__} can only {' or '.join(self.sides)}, not {self.side}")
        sliced = type(self).on_slice is not ParentOrder.on_slice
        require(self.seconds is not None or not sliced, f"{type(self).__name__} trades in slices of time; give seconds")
        require(self.seconds is None or 0.001 <= self.seconds <= 1e9, "seconds must be from 0.001 to 10^9")
        require(self.slices is None or 1 <= self.slices <= MAX_SLICES, f"slices must be from 1 to {MAX_SLICES:,}")
        require(self.participation is None or 0 < self.participation < 1, "participation must be between 0 and 1")

    def _prepare(self) -> None:
        """Where an algorithm checks its parameters and estimates those not given."""

    def _open(self) -> None:
        self._opened = True
        self._host.tape = Tape()
        self.on_start()
        if self._span:
            self._next_slice()

    def _next_slice(self) -> None:
        index = ((self.now - self._start + 1) * self._slices - 1) // self._span
        if index >= self._slices:
            self.stop()
            return
        self._host.timers.set(ParentOrder, self._start + (index + 1) * self._span // self._slices, self._next_slice)
        if index == self._slices - 1 and self.finish:
            self._closing = True
            self.cancel_all()
            period_ns = max(1, self._span // self._slices // _TRIES_IN_LAST_SLICE)
            self._host.timers.set((ParentOrder, "retry"), self.now + period_ns, self._work, period_ns)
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
        if event.type == "rejected" and event.reason not in _PASSING:
            raise RejectedError(event.reason or "", event.detail or "")
        super()._see_event(event)
        if self._filled() >= self._most:
            self.stop()
        elif event.reason == reasons.REQUESTED:
            self._work()

    def _filled(self) -> int:
        return self._host.traded[self.side] - self._baseline

    def _committed(self) -> int:
        return self._filled() + self._host.working(self.side)

    def _lots_at(self, fraction: float) -> int:
        return self._done_before + math.floor(fraction * self._size + 1e-6)

    def _room(self, wanted: int) -> int:
        """How much of `wanted` the parent's size and the participation cap allow."""
        committed = self._committed()
        wanted = min(wanted, self._most - committed)
        if self.participation is not None:
            others = self.tape.volume / float(self.lot)
            allowed = self._done_before + int(others * self.participation / (1 - self.participation)) - committed
            self._held_back |= allowed < wanted
            wanted = min(wanted, allowed)
        return wanted if self._opened and not self._host.stopping else 0

    def _work(self) -> None:
        target = max(self._target, self._total) if self._closing else self._target
        if target > self._filled():
            self._take(target - self._committed(), self._limit)

    def _take(self, wanted: int, ticks: int | None) -> OrderState | None:
        lots = self._room(wanted)
        if lots <= 0:
            return None
        if self._limit is not None:
            touch = self._touch("buy" if self.side == "sell" else "sell")
            if touch is not None and self._within_limit(touch) != touch:
                return None
        return self._child(lots, ticks, {"tif": "ioc"})

    def _rest(self, wanted: int, ticks: int) -> OrderState | None:
        lots = 0 if self._closing else self._room(wanted)
        return self._child(lots, ticks, {}) if lots > 0 else None

    def _child(self, lots: int, ticks: int | None, options: dict[str, str]) -> OrderState:
        units = self._host.units
        price = None if ticks is None else units.tick.decimal(self._within_limit(ticks))
        return self._host.place(self.side, units.lot.decimal(lots), price, options)

    def _within_limit(self, ticks: int) -> int:
        allowed = ticks if self._limit is None else (max if self.side == "sell" else min)(ticks, self._limit)
        self._held_back |= allowed != ticks
        return allowed

    def _touch(self, side: str) -> int | None:
        """The best price, in ticks, among the orders on `side`."""
        return (max if side == "buy" else min)(self._host.mirror.levels[side], default=None)

    def _draw(self, seed: int, weights: Sequence[float]) -> int:
        """An index at random. Each start time gets a draw of its own."""
        return random.Random(f"{seed}/{self._start}").choices(range(len(weights)), weights)[0]

    def _promise(
        self, benchmark: str, price: float | None, ratio: float, *broken: str, **rest: Any
    ) -> Guarantee | None:
        """Empty texts in `broken` stand for assumptions that held."""
        held_back = "the limit price or the participation cap held it back" if self._held_back else ""
        resumed = "it resumed an earlier run, whose market it did not see" if self._done_before else ""
        failed = [text for text in (*broken, held_back, resumed) if text]
        return Guarantee(benchmark, price, ratio, broken=failed, **rest) if price else None

    def _ratio_reached(self, price: float) -> float:
        """The counterpart of `Guarantee.ratio`, for this run's fills."""
        fills = self._host.fills[self.side]
        if not fills.value:
            return math.inf
        if self.side == "buy":
            return fills.value / fills.volume / price
        return price * max(fills.volume, self._size * float(self.lot)) / fills.value


def require(condition: object, problem: str) -> None:
    if not condition:
        raise InputError(problem)
