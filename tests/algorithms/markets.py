"""Generated markets to run algorithms on, and their results worked out from the fills alone."""

import math
import random
from datetime import date, timedelta
from itertools import count

from matchgate.backtest.flow import Flow, run_flow
from matchgate.clients.backtest import Bars, run_bars
from matchgate.engine.venue import Venue, build_engine
from matchgate.protocol.commands import Place

SECOND = 10**9


def on_bars(strategy, prices, volumes=None, model="price-volume", **options):
    volumes = [1000] * len(prices) if volumes is None else volumes
    return run_bars(strategy, Bars(volumes, prices, interval_ns=SECOND), model=model, **options)


def flow_of(orders):
    """Limit orders (side, qty, price) from one crowd, a second apart, on a book whose tick is 1."""
    steps = [(n * SECOND, "crowd", [Place(n, "X", *order)]) for n, order in zip(count(1), orders)]
    venue = Venue({"X": {"kind": "book", "tick": "1"}})
    return Flow(lambda: build_engine(venue), steps, "X", 0, (len(steps) + 1) * SECOND)


def on_orders(strategy, orders, latency_ns=0):
    return run_flow(strategy, flow_of(orders), latency_ns)


def cash(outcome):
    return sum(price * abs(qty) for _, price, qty in outcome.trace.fills)


def fills(outcome):
    return [(time / SECOND, round(price, 6), round(qty, 6)) for time, price, qty in outcome.trace.fills]


def vwap(prices, volumes):
    return sum(price * volume for price, volume in zip(prices, volumes, strict=True)) / sum(volumes)


def generated_days(days, slices, seed):
    """(prices, volumes) for each day: volume is U-shaped with busy days and bursts, and prices move more with it."""
    draw, price = random.Random(seed), 50.0
    for _ in range(days):
        level, burst, prices, volumes = draw.gauss(0, 0.3), draw.gauss(0, 0.4), [], []
        for at in range(slices):
            burst = 0.8 * burst + draw.gauss(0, 0.24)
            busy = (0.6 + 5 * (at / max(1, slices - 1) - 0.5) ** 2) * math.exp(level + burst + draw.gauss(0, 0.2))
            price *= math.exp(draw.gauss(0, 0.01 * math.sqrt(busy / slices)))
            prices.append(round(price, 2))
            volumes.append(round(20_000 * busy))
        yield prices, volumes


def generated_rows(days=30, seed=1):
    """(time, close, volume) in bars of 15 minutes from 09:30 to 16:00. examples/bars.csv holds the defaults."""
    weekdays = (day for n in count() if (day := date(2025, 3, 3) + timedelta(n)).weekday() < 5)
    for day, (prices, volumes) in zip(weekdays, generated_days(days, 26, seed), strict=False):
        for at, (price, volume) in enumerate(zip(prices, volumes, strict=True)):
            hour, minute = divmod(570 + 15 * at, 60)
            yield f"{day} {hour:02}:{minute:02}", price, volume
