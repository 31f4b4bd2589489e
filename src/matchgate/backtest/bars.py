"""A backtest on bars. Each bar is one trade at its close, where any size can be bought or sold.

The real engine does the matching, so that every order option works. The other side is an account called the crowd.
It places a wall, which is an order of the largest size at the close, and cancels it as soon as it has served.

At each bar:

1. The strategy's timers that are due before the close fire. Of the commands that it sends, those that only rest or
   change a resting order run at once. The others wait.
2. The price moves to the close. A wall on each side fills the resting orders that the close has reached, at their
   own limits. If the strategy has stop orders, the crowd trades one lot with itself to set them off.
3. The waiting commands run, each against a wall.
4. The strategy is shown the bar: one trade, and a bid and an ask at the close.
5. In the price-volume model only, what it sends in answer runs at once, against the same close.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Literal

from matchgate.arguments import conform
from matchgate.backtest.days import SECOND_NS, Bars
from matchgate.backtest.outcome import Outcome, Timeline
from matchgate.backtest.simulation import ACCOUNT, Simulation
from matchgate.clients.strategies.parameters import make_plain, reals, whole
from matchgate.clients.strategies.parent import ParentOrder
from matchgate.clients.strategies.strategy import Strategy
from matchgate.engine.venue import Venue, build_engine
from matchgate.protocol import feed
from matchgate.protocol.commands import Amend, Cancel, CancelAll, Command, Place
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import MAX_BOOK_QTY, MAX_PRICE, Side
from matchgate.protocol.units import STEP_DECIMALS, Number, parse_decimal

Model = Literal["next-bar", "price-volume"]

_CROWD = "crowd"
_SIDES: tuple[Side, Side] = ("buy", "sell")

# The default tick and lot, as powers of ten.
_TICK_DIGITS = 8  # Below the price's first digit.
_USUAL_LOT = -4
_LOT_DIGITS = 9  # Below the first digit of a parent order's quantity: at least this many, and at most one more.
_LARGEST_LOT = 9


def run_bars(
    strategy: Strategy,
    bars: Bars,
    *,
    model: Model = "next-bar",
    market: str = "BARS",
    tick: Number | None = None,
    lot: Number | None = None,
) -> Outcome:
    """An order that takes meets the next close. One that rests fills at its limit once a close reaches it.

    In the `price-volume` model, an order sent on seeing a bar meets that same bar, as no live order can.
    The default tick and lot are so fine that rounding does not matter.
    """
    conform("model", model, Model)
    bars = _checked(bars)
    if isinstance(strategy, ParentOrder):
        make_plain(strategy)
        strategy.seconds = strategy.seconds or (bars.end - bars.start) / SECOND_NS
        strategy.slices = strategy.slices or max(1, round(strategy.seconds * SECOND_NS / bars.interval_ns))
    spec = {"kind": "book", "tick": str(tick or fine_tick(bars.prices[0])), "lot": str(lot or _fine_lot(strategy))}
    engine = build_engine(Venue({market: spec}))
    simulation = Simulation(strategy, engine, market, Timeline(bars.start, bars.end, bars.offset_ns))
    return _BarRun(simulation, model).run(bars)


def _checked(bars: Bars) -> Bars:
    """The same day in plain numbers, which the caller may have given as arrays."""
    bars = replace(
        bars,
        prices=reals(bars.prices, "the prices"),
        volumes=reals(bars.volumes, "the volumes"),
        start=whole(bars.start, "start"),
        interval_ns=whole(bars.interval_ns, "interval_ns"),
    )
    if not bars.prices or len(bars.prices) != len(bars.volumes):
        raise InputError("bars need a price and a volume each, and there must be at least one")
    if not 0 < bars.prices[0] < math.inf or bars.interval_ns <= 0:
        raise InputError("bars need prices and an interval above zero")
    return bars


def fine_tick(price: float) -> Decimal:
    return _ten_to(max(-STEP_DECIMALS, math.floor(math.log10(price)) - _TICK_DIGITS))


def _ten_to(power: int) -> Decimal:
    """Made from text, so that the program's decimal context has no say."""
    return Decimal(f"1e{power}")


def _fine_lot(strategy: Strategy) -> Decimal:
    if not isinstance(strategy, ParentOrder):
        return _ten_to(_USUAL_LOT)
    coarsest = parse_decimal(strategy.qty, "qty").adjusted() - _LOT_DIGITS
    exponent = max(coarsest - 1, min(_USUAL_LOT, coarsest))
    return _ten_to(min(_LARGEST_LOT, max(-STEP_DECIMALS, exponent)))


class _BarRun:
    """Plays one day of bars, in the steps above. Prices are in ticks, and `_price` is 0 until the first close."""

    def __init__(self, simulation: Simulation, model: Model) -> None:
        self._simulation = simulation
        self._host = simulation.host
        self._market = simulation.engine.market(simulation.host.market)
        self._model = model
        self._waiting: list[Place | Amend | Cancel] = []
        self._price = self._crowd_id = 0

    def run(self, bars: Bars) -> Outcome:
        host, tick, lot = self._host, float(self._host.units.tick.step), float(self._host.units.lot.step)
        self._simulation.set_time(bars.start)
        host.start()
        for index, (price, volume) in enumerate(zip(bars.prices, bars.volumes, strict=True), 1):
            if not (0.5 <= price / tick < MAX_PRICE and 0 <= volume < math.inf):
                raise InputError(f"bar {index} of {bars.label or 'the day'} is out of range for the tick {tick:g}")
            self._bar(bars.start + index * bars.interval_ns, max(1, round(price / tick)), round(volume / lot))
        return self._simulation.finish(bars.label)

    def _bar(self, time: int, price: int, volume: int) -> None:
        simulation, host = self._simulation, self._host
        self._collect()
        while (due := host.next_timer()) is not None and due < time:
            simulation.set_time(due)
            host.fire_timer()
            self._collect()
        simulation.set_time(time)
        previous, self._price = self._price, price
        self._fill_resting()
        self._execute_waiting()
        self._show_bar(time, previous, volume)
        while self._model == "price-volume" and self._collect():
            simulation.count_round()
            self._execute_waiting()

    def _show_bar(self, time: int, previous: int, volume: int) -> None:
        seq, price, size = self._market.feed.next_seq(), self._price, max(1, volume)
        events: list[feed.FeedEvent] = [feed.Trade(seq, time, price, volume, None)]
        for side in _SIDES:
            events += [feed.LevelChange(seq, side, previous, 0), feed.LevelChange(seq, side, price, size)]
        self._simulation.deliver_public([*events, feed.Top(seq, price, size, price, size)])

    def _collect(self) -> bool:
        """Take the strategy's commands, and run those that need no close. Returns whether any are waiting for one."""
        while commands := self._host.take_commands():
            self._simulation.count_round()
            self._simulation.note_schedule()
            for command in commands:
                if self._runs_at_once(command):
                    self._apply(command)
                else:
                    self._waiting.append(command)
            self._simulation.deliver_private()
        return bool(self._waiting)

    def _runs_at_once(self, command: Place | Amend | Cancel) -> bool:
        return self._rests(command) if isinstance(command, Place) else command.order in self._simulation.account.orders

    def _rests(self, order: Place) -> bool:
        """Whether the order is passive. Held for the next close, it would wrongly get a better price than its limit."""
        if order.price is None or order.tif != "gtc" or order.stop is not None or not self._price:
            return False
        away = order.price - self._price if order.side == "sell" else self._price - order.price
        return away > 0 or (away == 0 and self._model == "next-bar")

    def _execute_waiting(self) -> None:
        waiting, self._waiting = self._waiting, []
        withdrawn = {command.order for command in waiting if isinstance(command, Cancel)}
        for command in waiting:
            if isinstance(command, Place) and command.id not in withdrawn:
                self._stand_against(command)
            self._apply(command)
            self._as_crowd([CancelAll(self._next_id())])
        self._simulation.deliver_private()

    def _stand_against(self, order: Place) -> None:
        if order.stop is None:
            self._as_crowd([self._wall("sell" if order.side == "buy" else "buy", self._price)])
        else:
            self._trade_at_close()

    def _fill_resting(self) -> None:
        if self._simulation.account.orders:
            for side in _SIDES:
                self._as_crowd([self._wall(side, self._price), CancelAll(self._next_id())])
        if any(order._command.stop for order in self._host.orders()):
            self._trade_at_close()
            self._as_crowd([CancelAll(self._next_id())])

    def _trade_at_close(self) -> None:
        """Trade one lot at the close, to set off stops. They need a wall on each side, so a buy pays a tick more."""
        walls = [self._wall("buy", self._price), self._wall("sell", self._price + 1)]
        self._as_crowd([*walls, Place(self._next_id(), self._host.market, "sell", 1, self._price, "ioc")])

    def _wall(self, side: Side, price: int) -> Place:
        return Place(self._next_id(), self._host.market, side, MAX_BOOK_QTY, price)

    def _next_id(self) -> int:
        self._crowd_id += 1
        return self._crowd_id

    def _as_crowd(self, commands: Sequence[Command]) -> None:
        self._simulation.engine.apply(_CROWD, commands)

    def _apply(self, command: Command) -> None:
        self._simulation.account.last_id = 0  # A cancel may have overtaken an earlier order.
        self._simulation.engine.apply(ACCOUNT, [command])
