"""A population for a sandbox. Each bot is an ordinary strategy, and none expects to make money."""

import math
import random
from dataclasses import dataclass
from datetime import timedelta
from decimal import Decimal

from matchgate.clients.strategies.parameters import make_plain, require
from matchgate.clients.strategies.strategy import Strategy
from matchgate.clients.views import Event

__all__ = ["Bidder", "Forecaster", "InformedTrader", "MarketMaker", "NoiseTrader"]

_MIN_PAUSE_S = 0.001  # A random pause can be shorter than a timer allows.
_MIN_SETTING, _MAX_SETTING = 1e-7, 1e15  # So that a pause fits a timer, and a price or size an order.
_MAX_LIFETIME_S = 1e9  # An expiry, in nanoseconds since 1970, must fit 64 bits.
_MAX_LEVELS = 10_000  # A market maker goes through all its quotes each time that it acts.
_OPINION_DRIFT = 0.06  # The standard deviation of each change in a forecaster's belief.
_MIN_BELIEF, _MAX_BELIEF = 0.05, 0.95  # No forecaster is certain, so its price stays between 0 and 1.


def _require_positive(**settings: float) -> None:
    for name, value in settings.items():
        require(_MIN_SETTING <= value <= _MAX_SETTING, f"{name} must be from 10^-7 to 10^15, not {value:g}")


@dataclass(kw_only=True, eq=False)
class _Bot(Strategy):
    """Acts at random moments, `rate` times a second on average, in orders of up to `size`."""

    rate: float = 4.0
    size: float = 100
    seed: int | None = None

    def _begin(self) -> None:
        make_plain(self)
        self._check_terms()
        super()._begin()

    def _check_terms(self) -> None:
        _require_positive(rate=self.rate, size=self.size)

    def on_start(self) -> None:
        self._random = random.Random(self.seed)
        self.on_timer("")

    def on_timer(self, name: str) -> None:
        if self.book.phase == "open":
            self._act()
        self.set_timer(_MIN_PAUSE_S + self._random.expovariate(self.rate))

    def _act(self) -> None:
        raise NotImplementedError

    def _nearest_tick(self, price: float) -> Decimal:
        return self._host.units.tick.decimal(self._ticks(price))

    def _ticks(self, price: float) -> int:
        return max(1, round(price / float(self.tick)))

    def _random_qty(self) -> Decimal:
        lots = round(self._random.uniform(0.1, 1) * self.size / float(self.lot))
        return self._host.units.lot.decimal(max(1, min(lots, self._host.max_lots)))


@dataclass(kw_only=True, eq=False)
class MarketMaker(_Bot):
    """Quotes `levels` prices on each side of a centre, which starts at the last price or else at `price`.

    The centre rises a tick for each `size` that it sells, and falls a tick for each that it buys.
    """

    price: float = 24.07
    levels: int = 20
    rate: float = 8.0
    size: float = 400

    def _check_terms(self) -> None:
        super()._check_terms()
        require(0 < self.price < math.inf, "price must be above zero")
        require(0 <= self.levels <= _MAX_LEVELS, f"levels must be from 0 to {_MAX_LEVELS:,}")

    def on_start(self) -> None:
        self._centre = float(self.book.last_price or self.price)
        super().on_start()

    def on_fill(self, fill: Event) -> None:
        ticks = float(fill.qty or 0) / self.size
        self._centre += float(self.tick) * (ticks if fill.side == "sell" else -ticks)

    def _act(self) -> None:
        centre, away = self._ticks(self._centre), range(1, self.levels + 1)
        at = self._host.units.tick.decimal
        wanted = [("buy", at(centre - n)) for n in away] + [("sell", at(centre + n)) for n in away]
        quoted = {(order.side, order.price): order for order in self.orders}
        for quote, order in quoted.items():
            if quote not in wanted:
                self.cancel(order)
        for side, price in wanted:
            if price > 0 and (side, price) not in quoted:
                (self.buy if side == "buy" else self.sell)(self._random_qty(), price, post_only=True)


@dataclass(kw_only=True, eq=False)
class NoiseTrader(_Bot):
    """Buys and sells for no reason: half at market, half with short-lived orders near the last price."""

    def _act(self) -> None:
        place, last = self._random.choice([self.buy, self.sell]), self.book.last_price
        if last is None or self._random.random() < 0.5:
            place(self._random_qty())
        else:
            price = self._nearest_tick(self._random.gauss(float(last), 2 * float(self.tick)))
            place(self._random_qty(), price, expires=timedelta(seconds=3))


@dataclass(kw_only=True, eq=False)
class InformedTrader(_Bot):
    """Knows a true value, which wanders by `volatility` ticks a second, and takes any quote on its wrong side."""

    volatility: float = 3.0
    size: float = 300

    def _check_terms(self) -> None:
        super()._check_terms()
        require(0 <= self.volatility <= _MAX_SETTING, "volatility must be from 0 to 10^15")

    def on_start(self) -> None:
        self._value: float | None = None
        super().on_start()

    def _act(self) -> None:
        bid, ask = self.book.bid, self.book.ask
        if bid is None or ask is None:
            return
        step = self._random.gauss(0, self.volatility * float(self.tick) / math.sqrt(self.rate))
        self._value = max(float(self.tick), (self._value or (float(bid) + float(ask)) / 2) + step)
        limit = self._nearest_tick(self._value)
        if not bid <= limit <= ask:
            (self.buy if limit > ask else self.sell)(self._random_qty(), limit, tif="ioc")


@dataclass(kw_only=True, eq=False)
class Bidder(_Bot):
    """For a clearing market: bids on either side between `low` and `high`, each for up to `lifetime` seconds."""

    low: float = 20
    high: float = 80
    lifetime: float = 3.0
    size: float = 10

    def _check_terms(self) -> None:
        super()._check_terms()
        require(0 <= self.low <= _MAX_SETTING and 0 <= self.high <= _MAX_SETTING, "low and high must be prices")
        require(0 < self.lifetime <= _MAX_LIFETIME_S, "lifetime must be above zero and at most 10^9 seconds")

    def _act(self) -> None:
        lives = timedelta(seconds=self._random.uniform(0.2, 1) * self.lifetime)
        place = self._random.choice([self.buy, self.sell])
        place(self._random_qty(), self._nearest_tick(self._random.uniform(self.low, self.high)), expires=lives)


@dataclass(kw_only=True, eq=False)
class Forecaster(_Bot):
    """For a prediction market: holds drifting opinions of its own, and bets where the price disagrees."""

    size: float = 2
    rate: float = 2.0

    def on_start(self) -> None:
        self._opinions: dict[str, float] = {}
        super().on_start()

    def _act(self) -> None:
        if not (probabilities := self.book.probabilities):
            return
        name = self._random.choice(sorted(probabilities))
        drifted = self._opinions.get(name, probabilities[name]) + self._random.gauss(0, _OPINION_DRIFT)
        belief = self._opinions[name] = min(_MAX_BELIEF, max(_MIN_BELIEF, drifted))
        place = self.buy if belief > probabilities[name] else self.sell
        event = name if name.isalnum() and name.lower() not in ("and", "or", "not") else f'"{name}"'
        place(self._random_qty(), self._nearest_tick(round(belief, 2)), event=event, expires=timedelta(seconds=5))
