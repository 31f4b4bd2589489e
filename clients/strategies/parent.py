"""A parent order: one large order, worked as many small children that never add up to more.

An algorithm decides only how much should be done by when, or what to offer at which price. This class does the rest.

- Taking. `aim` sets a target. Whenever the market or a child changes, `_work` sends an immediate-or-cancel child for
  whatever is neither filled nor working. So a child that fails is made up for later.
- Resting. `rest` places a limit order, which stays until it fills or is cancelled.
- Limits and refusals. Every child goes through `dispatch.py`.
- Time. A timer begins each slice. With `finish`, the last slice cancels what rests and takes all that is left.
- Restarts. What is filled is read from the venue, by `restart.py`.
- Reasons. `why_short` says why less than `qty` was done, and `_promise` why a guarantee was missed.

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
from matchgate.clients.strategies import restart
from matchgate.clients.strategies.dispatch import Dispatch
from matchgate.clients.strategies.guarantee import Guarantee, keeps, ratio_reached
from matchgate.clients.strategies.parameters import make_plain, real, require
from matchgate.clients.strategies.strategy import Strategy
from matchgate.clients.strategies.tape import Day, Tape
from matchgate.clients.views import Event
from matchgate.protocol import reasons
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import NAME_RULE, Side, is_name
from matchgate.protocol.units import Number

MAX_SLICES = 100_000  # Schedules keep a number for each slice, so this bounds their memory.
STEP_TOLERANCE = 1e-6  # Added before rounding down to lots or ticks, so that 2.9999999 counts as 3.

_DEFAULT_SLICES = 100  # For a run without history, which would otherwise give the number.
_TRIES_IN_LAST_SLICE = 10  # In a quiet market no trade prompts another try, so a timer does.
_MIN_SECONDS, _MAX_SECONDS = 0.001, 1e9  # The end, in nanoseconds since 1970, must fit 64 bits.
_OVERTIME_NS = 5 * 10**9  # A busy machine may send the last slice this late. After that the deadline counts for more.
_FEW_LOTS = 100  # With fewer, rounding to lots is named even where something else explains a missed guarantee.
# These names are not text, so no timer that a subclass sets can replace them.
_SLICE_TIMER, _RETRY_TIMER = ("parent", "slice"), ("parent", "retry")


@dataclass(kw_only=True, eq=False)
class ParentOrder(Strategy):
    """Buys or sells `qty`, within `seconds` of `start` if given. A subclass says when, with `aim` or `rest`.

    A restarted bot works only the remainder. With a `tag`, the fills that carry it count as done. Without one, all
    that the account has traded on this side beyond `baseline` does. `participation` caps its share of all volume.
    With `finish`, whatever is left goes in the last of the `slices`.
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
    tag: str | None = None
    history: Sequence[Day] = field(default=(), repr=False)

    sides: ClassVar[tuple[Side, ...]] = ("sell", "buy")
    depth = 1

    def on_slice(self, index: int) -> None:
        """Slice `index` of `slices` begins. The first comes right after `on_start`."""

    def guarantee(self) -> Guarantee | None:
        """What the algorithm promises about the run so far, or None if it promises nothing."""
        return None

    def why_short(self) -> str | None:
        """Once the run is over: why it traded nothing, or less than `qty`. None if it did its job."""
        return self._why_short()

    @property
    def filled(self) -> Decimal:
        """What is done, by this run and earlier ones."""
        return self._host.units.lot.decimal(self._filled())

    @property
    def working(self) -> Decimal:
        """What has been sent and could still trade."""
        return self._host.units.lot.decimal(self._host.working(self.side))

    def aim(self, fraction: float) -> None:
        """Take from the book until this fraction is done, in whole lots. What fails is tried again.

        After a restart it is a fraction of what was then left.
        """
        fraction = real(fraction, "the fraction")
        require(not math.isnan(fraction), "the fraction must be a number, not nan")
        self._target = self._lots_at(max(0.0, min(fraction, self._dispatch.max_lots / max(1, self._lots_to_do))))
        self._work()

    def rest(self, qty: Number, price: Number) -> OrderState | None:
        """Place a limit order for as much of `qty` as the parent has room for, if any."""
        ticks, lots = self._host.converter.ticks(price), self._host.units.lot.steps(qty, "qty")
        return self._dispatch.rest(lots, ticks) if self._active() and not self._closing else None

    def amend(self, order: OrderState, *, qty: Number | None = None, price: Number | None = None) -> None:
        host = self._host
        if isinstance(order, OrderState) and order.side == self.side:
            if qty is not None and (more := host.converter.lots(qty) - order._qty) > 0:
                qty = host.units.lot.decimal(order._qty + self._allowed(more))
            price = None if price is None else self._limited(price)
        super().amend(order, qty=qty, price=price)

    def _place(self, side: Side, qty: Number, price: Number | None, options: Any) -> OrderState:
        """A subclass's own order is held to the parent's terms, as any child is."""
        if side != self.side:
            return super()._place(side, qty, price, options)
        limited = self._limited(price)
        if price is None and limited is not None and options.get("tif") in (None, "gtc"):
            options = {**options, "tif": "ioc"}  # A market order does not rest.
        wanted = self._host.converter.lots(qty)
        lots = self._allowed(wanted)
        if not lots or (lots < wanted and options.get("tif") == "fok"):
            return self._host.withhold(side, qty, limited, options, "participation")
        return super()._place(side, self._host.units.lot.decimal(lots), limited, options)

    def _limited(self, price: Number | None) -> Decimal | None:
        ticks = self._dispatch.within_limit(None if price is None else self._host.converter.ticks(price))
        return None if ticks is None else self._host.units.tick.decimal(ticks)

    def _allowed(self, lots: int) -> int:
        """How many of a subclass's `lots` more the participation cap allows. To pass the parent's size is an error."""
        committed = self._committed()
        if lots > self._dispatch.max_lots - committed:
            raise InputError(f"{self.filled:f} is filled and {self.working:f} working; this would pass {self.qty}")
        return max(0, self._dispatch.within_share(lots, committed))

    # The start.

    def _begin(self) -> None:
        """Check the terms, see how much an earlier run has done, and open at `start`."""
        make_plain(self)
        self._check_terms()
        host = self._host
        self._total = host.converter.lots(self.qty)
        limit = None if self.limit is None else host.converter.ticks(self.limit, "limit")
        host.tag = None if self.tag is None else str(self.tag)
        self._earlier = restart.done_earlier(host, self.side, self.baseline)
        self._done_before = self._target = self._earlier.lots  # The target is the lots that should be filled by now.
        self._lots_to_do: int = max(0, self._total - self._done_before)
        self._dispatch: Dispatch = Dispatch(
            host, self.side, max_lots=self._total, done_before=self._done_before, limit=limit,
            participation=self.participation, try_again=self._try_again,
        )  # fmt: skip
        self._start = self.now if self.start is None else self.start
        self._slices = self.slices = self.slices or (len(self.history[-1].volumes) if self.history else _DEFAULT_SLICES)
        self._span_ns = round((self.seconds or 0) * 10**9)
        self._ends_at = self._start + self._span_ns if self._span_ns else math.inf
        # From here on `finish` overrules the algorithm's price, even just before the last slice's timer fires.
        last_begins = self._start + (self._slices - 1) * self._span_ns // self._slices
        self._finish_at = last_begins if self.finish and self._span_ns else math.inf
        self._came_too_late = self.now >= self._ends_at
        self._opened = False  # Whether `start` has come.
        self._last_slice_begun = False
        self._closing = False  # Whether the last slice has come, in which `finish` takes all that is left.
        self._overtime = False  # Whether the deadline has passed, and it only waits for its last children.
        self._rule_price: int | None = None  # The worst price at which the algorithm wants its target.
        self._worst_price: int | None = None  # The same for every taker, those of `finish` included.
        self._rule_ended_at = self._ends_at  # When `finish` or the deadline took over from the algorithm.
        self._rounded = False  # Whether a target has fallen between two lots.
        self._passed_over = False  # Whether others have traded at a price at which it meant to.
        self._prepare()
        if self._done_before >= self._dispatch.max_lots:
            self.stop()
            return
        if self._done_before:
            host.warn(f"resuming an order for {host.units.lot.text(self._total)} {host.market}: {self._earlier.source}")
        if self.now >= self._start:
            self._open()
        else:
            host.timers.set(_SLICE_TIMER, self._start, self._open)

    def _check_terms(self) -> None:
        if self.side not in self.sides:
            raise InputError(f"{type(self).__name__} can only {' or '.join(self.sides)}, not {self.side}")
        self.side = self.sides[self.sides.index(self.side)]  # Plain text, whatever kind of string was given.
        sliced = type(self).on_slice is not ParentOrder.on_slice
        require(self.seconds is not None or not sliced, f"{type(self).__name__} trades in slices of time; give seconds")
        require(
            self.seconds is None or _MIN_SECONDS <= self.seconds <= _MAX_SECONDS, "seconds must be from 0.001 to 10^9"
        )
        require(self.slices is None or 1 <= self.slices <= MAX_SLICES, f"slices must be from 1 to {MAX_SLICES:,}")
        require(self.participation is None or 0 < self.participation < 1, "participation must be between 0 and 1")
        if self.tag is not None:
            usable = isinstance(self.tag, str) and is_name(str(self.tag)) and "/" not in self.tag
            require(usable, f"a parent order's tag is a name without a slash: {NAME_RULE}")
            require(not self._host.units.lot.steps(self.baseline, "baseline"), "give tag or baseline, not both")

    def _prepare(self) -> None:
        """Where an algorithm checks its parameters and estimates those not given."""

    def _open(self) -> None:
        """Start trading. The tape starts afresh, since trades before `start` are no part of the benchmark."""
        host = self._host
        self._opened = True
        host.tape = Tape()
        self._dispatch.see_phase()
        self.on_start()
        if self._span_ns:
            self._next_slice()
        if host.started and host.mirror.seq and not host.stopping:  # It was not shown the book while it waited.
            self._see_book()

    # Time.

    def _next_slice(self) -> None:
        """Begin the slice that the clock is in, which skips any that a slow process has missed."""
        # Slice i begins i * span // slices after the start. This is the last i whose beginning has come.
        index = ((self.now - self._start + 1) * self._slices - 1) // self._span_ns
        if index >= self._slices:
            self._reach_deadline()
            return
        next_begins = self._start + (index + 1) * self._span_ns // self._slices
        self._host.timers.set(_SLICE_TIMER, next_begins, self._next_slice)
        self._begin_slice(index)

    def _begin_slice(self, index: int) -> None:
        self._last_slice_begun = index == self._slices - 1
        if self._last_slice_begun and self.finish:
            self._closing = True
            if self._filled() < self._total:
                self._rule_ended_at = self.now
            self._withdraw()
            period_ns = max(1, self._span_ns // self._slices // _TRIES_IN_LAST_SLICE)
            self._host.timers.set(_RETRY_TIMER, self.now + period_ns, self._work, period_ns)
        else:
            self.on_slice(index)
        self._work()

    def _reach_deadline(self) -> None:
        """Stop. A process that gets here late may have missed its last slice, so it first does what that asked for."""
        if self._came_too_late or not 0 < self.now - self._ends_at <= _OVERTIME_NS:
            self.stop()
            return
        if self._last_slice_begun:
            self._work()
        else:
            self._begin_slice(self._slices - 1)
        self._overtime = True
        self._host.timers.cancel(_RETRY_TIMER)
        self._host.timers.set(_SLICE_TIMER, self._start + self._span_ns + _OVERTIME_NS, self.stop)
        if self._dispatch.settled():
            self.stop()

    def _awaits_start(self) -> bool:
        return not self._opened

    def _active(self) -> bool:
        in_time = not self._came_too_late and self.now <= self._ends_at + _OVERTIME_NS
        return self._opened and in_time and not self._host.stopping

    # Events.

    def _wants_book(self) -> bool:
        return True

    def _see_trade(self, trade: Trade) -> None:
        if self._opened and not self._overtime:
            self._passed_over = self._passed_over or self._dispatch.offered_past(float(trade.price))
            self._dispatch.see_trade()
            self.on_trade(trade)
            self._work()

    def _see_book(self) -> None:
        if not self._opened or self._overtime:
            return
        self._dispatch.see_phase()
        if super()._wants_book():
            super()._see_book()
        if self._host.mirror.phase in ("resolved", "void"):
            self.stop()
        self._work(blindly=False)

    def _see_event(self, event: Event) -> None:
        self._dispatch.see_event(event)
        super()._see_event(event)
        if self._filled() >= self._dispatch.max_lots:
            self.stop()
        elif event.reason == reasons.REQUESTED:  # A child that we cancelled has made room.
            self._work()
        elif self._dispatch.pieces_wait and event.type == "fill" and not event.remaining:
            self._work(blindly=False)
        elif self._dispatch.pieces_wait and event.type == "accepted" and self._active():
            self._dispatch.place_owed()
        if self._overtime and self._dispatch.settled():
            self.stop()

    def _try_again(self) -> None:
        if not self._overtime:
            self._work(blindly=False)

    # Children.

    def _filled(self) -> int:
        """An account's other orders can take it past the parent's size, and that part is not the parent's."""
        return min(self._dispatch.filled(), self._dispatch.max_lots)

    def _committed(self) -> int:
        return self._dispatch.committed()

    def _lots_at(self, fraction: float) -> int:
        """The lots filled in all once `fraction` of this run's work is done, rounded down."""
        return self._done_before + self._whole_lots(fraction * self._lots_to_do)

    def _whole_lots(self, lots: float) -> int:
        whole = math.floor(lots + STEP_TOLERANCE)
        self._rounded |= lots - whole > STEP_TOLERANCE
        return whole

    def _work(self, blindly: bool = True) -> None:
        """Place the offers that are owed, and take whatever the target still lacks.

        It takes `blindly` when no opposite order is shown, since bars and prediction markets trade without one.
        """
        if not self._active():
            return
        dispatch = self._dispatch
        dispatch.place_owed()
        target = max(self._target, self._total) if self._closing else self._target
        if target > self._filled() and (blindly or dispatch.best_opposite() is not None):
            chosen = None if self.now >= self._finish_at else self._rule_price
            followed = self.tape.last if chosen is None and self.tape.trades else None
            dispatch.take(target - self._committed(), self._worst_price if chosen is None else chosen, followed)

    def _offer(self, lots: int, ticks: int) -> None:
        """Have a limit order placed as soon as it can be, unless the closing slice comes first."""
        if self._active() and not self._closing:
            self._dispatch.owe(lots, ticks)
            self._dispatch.place_owed()

    def _withdraw(self) -> None:
        """Cancel the offers, both placed and owed."""
        self._dispatch.start_afresh()
        self.cancel_all()

    def _draw(self, seed: int, weights: Sequence[float]) -> int:
        """An index at random, by `weights`. The start time joins the seed, so that each day draws anew."""
        return random.Random(f"{seed}/{self._start}").choices(range(len(weights)), weights)[0]

    # Reasons.

    def _why_short(self) -> str | None:
        host, verb = self._host, restart.past_tense(self.side)
        if not self._lots_to_do and not host.filled[self.side]:
            return f"{verb} nothing: {self._earlier.source}"
        if self._filled() >= self._total:
            return None
        causes = "; ".join(self._causes())
        return f"{verb} only {self.filled:,f} of {host.units.lot.decimal(self._total):,f}: {causes}"

    def _was_ended_by(self, error: Exception) -> bool:
        """Whether `error` is the refusal of a child, as opposed to that of a login or a request."""
        return hasattr(self, "_dispatch") and error is self._dispatch.refusal

    def _causes(self) -> list[str]:
        """Why less than `qty` is done: what stood in the way, and how the run ended."""
        obstacles = list(self._dispatch.obstacles.values())
        if self._dispatch.refusal is not None or self._host.mirror.phase in ("resolved", "void"):
            return obstacles or ["the market is over"]
        if not self._opened:
            return ["the run ended before its start"]
        if self._came_too_late:
            return ["its time was over before the run began"]
        if not self._last_slice_begun:
            stalled = self.now > self._ends_at
            return [*obstacles, "the process stood still until past its deadline" if stalled else "it was stopped"]
        if self._closing or self._target >= self._total:
            return obstacles or ["its time ran out before its last children could trade"]
        return [*obstacles, "finish is off, so it did not trade what its rule had left"]

    def _promise(
        self, benchmark: str, price: float | None, ratio: float, *broken: str, if_missed: str = "", **rest: Any
    ) -> Guarantee | None:
        """Build a `Guarantee`, or None while there is no benchmark price.

        `broken` has a sentence for each of the algorithm's assumptions that failed, and "" for each that held.
        If they all held and the ratio was missed, the model itself did not fit. `if_missed` may say how.
        """
        if not price or not self._opened:
            return None
        held_back = "the limit price or the participation cap held it back" if self._dispatch.held_back else ""
        resumed = "it resumed an earlier run, whose market it did not see" if self._done_before else ""
        failed = [text for text in (*broken, held_back, resumed) if text]
        if not failed and not self._kept(price, ratio):
            drawn = "the guarantee is for the mean over the random draw, and this is one draw"
            failed = self._misfits(if_missed, drawn if rest.get("expected") else "")
        return Guarantee(benchmark, price, ratio, broken=failed, **rest)

    def _misfits(self, *more: str) -> list[str]:
        """The ways in which this run differed from the models of the proofs."""
        dispatch, host = self._dispatch, self._host
        ended = "finish traded the rest" if self._closing else "its time ended"
        unfilled = (self._total if self._closing else min(self._target, dispatch.max_lots)) > self._filled()
        happened = {
            "its children got worse prices than the trades that they followed": dispatch.slipped,
            "others traded at or past the price of an offer that was not yet first in the book": self._passed_over,
            f"{ended} before the market's last trades": host.last_trade_time > self._rule_ended_at,
            "it was stopped before its deadline": self._span_ns and not self._last_slice_begun and self._why_short(),
            "the run ended before its last children could trade": unfilled and not dispatch.obstacles,
        }
        found = [*dispatch.obstacles.values(), *(text for text, true in happened.items() if true), *filter(None, more)]
        if self._rounded and (not found or self._total < _FEW_LOTS):
            found.append(f"its rule asked for parts of a lot, and it can trade only whole lots of {self.lot:f}")
        return found

    def _kept(self, price: float, ratio: float) -> bool:
        """Whether this run did as well as `ratio` against `price`. A seller's ratio allows for what is unsold."""
        return keeps(ratio, self._ratio_reached(price)) and (self.side == "sell" or self._filled() >= self._total)

    def _ratio_reached(self, price: float) -> float:
        return ratio_reached(self.side, self._host.fills[self.side], self._lots_to_do * float(self.lot), price)
