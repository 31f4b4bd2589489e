"""Sellers for a real order book, which only place limit orders and may end with part unsold.

Both methods rest on price priority: others cannot trade above an offer of ours until that offer has been filled.

`Ladder` offers at prices that double, before the day starts. Whatever others pay, the rung just below that price
has been sold, and it is at least half as high.

`Intervals` cuts the market's volume into intervals, and its own quantity into as many clips. After each interval
it offers one clip at the highest rung below that interval's VWAP, on a ladder whose rungs fall by the factor 1 - ε.
If all clips sold, it would get (1 - ε) * VWAP. A clip stays unsold, or stranded, only if the price never passes
it again, so each rung strands at most one. The rungs add up to less than `max_price` / ε, which bounds the loss.

`IntervalsGuess` does that once for each guess of the day's volume.

Theorems are those of Kakade, Kearns, Mansour and Ortiz, "Competitive Algorithms for VWAP and Limit Order Trading".
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean

from matchgate.clients.feed import Trade
from matchgate.clients.strategies.guarantee import Guarantee
from matchgate.clients.strategies.history import active_days, broken_bound, doublings
from matchgate.clients.strategies.parameters import require
from matchgate.clients.strategies.parent import MAX_SLICES, STEP_TOLERANCE, ParentOrder
from matchgate.clients.strategies.prices import PriceBounded
from matchgate.clients.strategies.volume import VOLUME_TOLERANCE, VolumeBounded
from matchgate.protocol.limits import MAX_PRICE

_MODEL = "order-book"
_DEFAULT_CLIPS = 1_000  # More clips tighten the bound, but each interval must stay larger than any one order.
_GUESS_EPSILON = 0.5  # The ε of Corollary 9.
_MIN_CLIPS_FOR_EPSILON = 4  # Holds the default ε, 1 / √clips, to a half. With ε = 1 every rung would be zero.
_MIN_EPSILON = 1e-9  # Keeps neighbouring rungs much farther apart than `_BELOW_TOLERANCE`.

# Allowances for floating point.
_BELOW_TOLERANCE = 1e-11  # A price that equals a rung must not count as above it.
_TICK_TOLERANCE = 1e-9  # A rung that equals a tick must not be rounded down to the next.
_INTERVAL_TOLERANCE = 1e-9  # Trades that add up to an interval must complete it, and leave nothing over.


def _split_evenly(lots: int, count: int) -> list[int]:
    """`lots` in `count` parts that differ by at most one."""
    return [later - earlier for earlier, later in pairwise(lots * edge // count for edge in range(count + 1))]


@dataclass(kw_only=True, eq=False)
class Ladder(PriceBounded):
    """Offers an equal part at `min_price`, at twice that, and so on, before anyone else.

    It gets at least VWAP / (2 * rungs): Corollary 7. With a `seed`, it offers everything at one rung, drawn at
    random. Only then does Theorem 6 hold too: on average it gets the best revenue in hindsight divided by
    2 * rungs * (1 + 1/2 + ... + 1/lots).
    """

    finish: bool = False
    seed: int | None = None

    sides = ("sell",)

    def on_start(self) -> None:
        tick = float(self.tick)
        lowest = max(1, math.floor(self._price_bounds[0] / tick + STEP_TOLERANCE))
        count = doublings(lowest * tick, max(tick, self._price_bounds[1]))
        rungs = [lowest * 2**power for power in range(count)]  # In ticks.
        if self.seed is not None:
            rungs = [rungs[self._draw(self.seed, [1] * len(rungs))]]
        require(rungs[-1] <= MAX_PRICE, "max_price is above the highest price that this market takes")
        parts = _split_evenly(self._total, len(rungs))
        self._rungs = len(rungs)
        # The least part of the quantity that any rung gets, on average if it is drawn.
        self._least_weight = min(parts) / self._total / (count if self.seed is not None else 1)
        # From the top down: after a restart there is no room for all, and the lowest rungs are those already sold.
        room = self._total - self._committed()
        for ticks, part in reversed(list(zip(rungs, parts, strict=True))):
            offered = sum(order._left for order in self.orders if (order.side, order._price) == ("sell", ticks))
            lots = max(0, min(room, part - offered))
            self._dispatch.owe(lots, ticks)
            room -= lots
        self._work()

    def guarantee(self) -> Guarantee | None:
        if not self._opened:
            return None
        ratio = 2 / self._least_weight if self._least_weight else math.inf
        bare = "" if self._least_weight else f"it has fewer lots than its {self._rungs} rungs, so a rung has none"
        drawn = self.seed is not None
        return self._promise("vwap", self.tape.vwap, ratio, self._price_broken(), bare, model=_MODEL, expected=drawn)


class _Share:
    """A number of `lots` to sell while others trade `volume`, and how far the market has got through it.

    The lots are split into `clips`. Each clip has an interval of the volume, in proportion to its size.
    """

    def __init__(self, lots: int, volume: float, clips: int) -> None:
        self.lots = lots
        self.volume = volume
        self.clips = _split_evenly(lots, min(lots, clips))
        self.order_spanned_an_end = False  # This doubles what can be stranded.
        self.order_filled_an_interval = False  # This breaks the assumption of Theorem 8.
        self.value = 0.0  # Of the trades inside any interval.
        self._interval = 0
        self._interval_volume = self._interval_value = 0.0
        self._ended_by: int | None = None  # The taker that completed the last interval.

    def add(self, price: float, qty: float, taker: int) -> Iterator[tuple[int, float]]:
        """Count a trade by the order `taker`. For each interval that it completes, yield the clip and the VWAP."""
        while qty > 0 and self._interval < len(self.clips):
            length = self.volume * self.clips[self._interval] / self.lots
            part = min(qty, length - self._interval_volume)
            self.order_spanned_an_end |= taker == self._ended_by
            self._interval_volume += part
            self._interval_value += part * price
            self.value += part * price
            qty = qty - part if qty - part > _INTERVAL_TOLERANCE * length else 0.0
            if self._interval_volume >= length * (1 - _INTERVAL_TOLERANCE):
                self.order_filled_an_interval |= taker == self._ended_by
                yield self.clips[self._interval], self._interval_value / self._interval_volume
                self._interval += 1
                self._interval_volume = self._interval_value = 0.0
                self._ended_by = taker


@dataclass(kw_only=True, eq=False)
class _IntervalSeller(ParentOrder):
    """What `Intervals` and `IntervalsGuess` share: the falling ladder, the offers and the bound."""

    finish: bool = False
    clips: int = _DEFAULT_CLIPS
    max_price: float | None = None

    sides = ("sell",)

    def _plan(self, epsilon: float, shares: list[tuple[int, float]]) -> None:
        """Check the terms and set up `shares`. Each is a number of lots, and the volume over which to sell them."""
        require(1 <= self.clips <= MAX_SLICES, f"clips must be from 1 to {MAX_SLICES:,}")
        require(_MIN_EPSILON <= epsilon < 1, "epsilon must be between 0 and 1")
        require(self.max_price is None or 0 < self.max_price < math.inf, "max_price must be above zero")
        self._epsilon = epsilon
        self._shares = [_Share(lots, volume, self.clips) for lots, volume in shares if lots]

    def on_trade(self, trade: Trade) -> None:
        for share in self._shares:
            for lots, vwap in share.add(float(trade.price), float(trade.qty), self._host.taker):
                ticks = math.floor(self._rung(self._steps_below(vwap)) / float(self.tick) + _TICK_TOLERANCE)
                self._offer(lots, max(1, ticks))

    def _rung(self, steps: int) -> float:
        """The price `steps` rungs below `max_price`. Without one, the ladder runs both ways from a price of 1."""
        return float(self.max_price or 1) * (1 - self._epsilon) ** steps

    def _steps_below(self, price: float) -> int:
        """The steps down to the highest rung that is strictly below `price`."""
        just_below = price * (1 - _BELOW_TOLERANCE)
        return math.floor(math.log(just_below / self._rung(0)) / math.log1p(-self._epsilon)) + 1

    def _least_earned(self, share: _Share) -> float:
        """The least that `share` earns a unit: the bound of Theorem 8, less a tick for rounding offers down.

        The paper strands one clip on each rung. If an order spans the end of an interval, its later part trades
        before the clip can be placed. A rung can then strand two, so that term doubles.
        """
        top = self.max_price or self._rung(self._steps_below(self.tape.high) - 1)
        clips_per_rung = 2 if share.order_spanned_an_end else 1
        stranded = clips_per_rung * max(share.clips) / share.lots * top / self._epsilon
        return (1 - self._epsilon) * share.value / share.volume - stranded - float(self.tick)

    def _interval_promise(
        self, share: _Share, weight: float, broken: str = "", expected: bool = False
    ) -> Guarantee | None:
        """The guarantee that rests on `share` alone, which is the part `weight` of the whole quantity."""
        if (vwap := self.tape.vwap) is None:
            return None
        floor = weight * self._least_earned(share)
        too_large = ""
        if share.order_filled_an_interval:
            too_large = "one order traded a whole interval's volume; use fewer clips"
        too_high = broken_bound("price", math.inf, self.tape.high, (0, self.max_price or math.inf))
        ratio = vwap / floor if floor > 0 else math.inf
        failed = [text for text in (broken, too_large, too_high) if text]
        if floor <= 0 and not failed:
            failed = ["the clips that may stay unsold outweigh the rest; it needs more clips, or more volume to trade"]
        return self._promise("vwap", vwap, ratio, *failed, model=_MODEL, expected=expected)


@dataclass(kw_only=True, eq=False)
class Intervals(_IntervalSeller):
    """Each time others have traded `volume / clips`, offers one clip just below that interval's VWAP.

    Prices come from a ladder that falls from `max_price` by the factor 1 - `epsilon`. Once `volume` has traded, it
    has got at least (1 - epsilon) * VWAP - max_price / (epsilon * clips) a unit: Theorem 8. The default `epsilon`,
    1 / √clips, balances those two losses. The default `volume` is the earlier days' mean.
    """

    volume: float | None = None
    epsilon: float | None = None

    def _prepare(self) -> None:
        volume = self.volume
        if volume is None:
            volume = fmean(sum(day.volumes) for day in active_days(self.history, "volume"))
        require(0 < volume < math.inf, "volume must be above zero")
        balanced = 1 / math.sqrt(max(_MIN_CLIPS_FOR_EPSILON, min(self.clips, self._total)))
        self._plan(balanced if self.epsilon is None else self.epsilon, [(self._total, float(volume))])

    def guarantee(self) -> Guarantee | None:
        return self._interval_promise(self._shares[0], 1.0)


@dataclass(kw_only=True, eq=False)
class IntervalsGuess(_IntervalSeller, VolumeBounded):
    """`Intervals` for an unknown volume: a part for each of `Guess`'s guesses, with `epsilon` one half.

    It gets at least VWAP / (4 * guesses) - 2 * max_price / clips: Corollary 9. With a `seed`, one guess is
    drawn to sell everything, and the same holds on average.
    """

    seed: int | None = None

    def _prepare(self) -> None:
        super()._prepare()
        guesses = self._volume_guesses()
        parts = _split_evenly(self._total, len(guesses)) if self.seed is None else [self._total] * len(guesses)
        self._drawn = None if self.seed is None else self._draw(self.seed, [1] * len(guesses))
        self._plan(_GUESS_EPSILON, list(zip(parts, guesses, strict=True)))
        self._all_shares = self._shares
        if self._drawn is not None:
            self._shares = [self._shares[self._drawn]]

    def on_trade(self, trade: Trade) -> None:
        super().on_trade(trade)
        for share in self._all_shares:  # The guarantee rests on the right guess, whether or not it was drawn.
            if share not in self._shares:
                list(share.add(float(trade.price), float(trade.qty), self._host.taker))

    def guarantee(self) -> Guarantee | None:
        shares = self._all_shares
        volume = self.tape.volume * (1 - VOLUME_TOLERANCE)
        share = next((share for share in shares if share.volume >= volume), shares[-1])  # The right guess.
        weight = share.lots / self._total if self._drawn is None else 1 / len(shares)
        return self._interval_promise(share, weight, self._volume_broken(), expected=self._drawn is not None)
