"""Generated markets, a way to play them on the engine, and offline optima that share no code with it."""

import random
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_flow

from matchgate.engine.clearing.terms import UNNAMED_ACCOUNT
from matchgate.protocol.events import Fill
from support.floor import Floor


class Bid(NamedTuple):
    side: str
    qty: int
    price: int
    arrives: int
    expires: int


def venue(policy="wait", objective="trades", low=1, high=100, extra="", **settings):
    lines = "".join(f"{name} = {value!r}\n" for name, value in settings.items())
    return (
        f'[markets.X]\nkind = "clearing"\ntick = "1"\npolicy = "{policy}"\nobjective = "{objective}"\n'
        f'min_price = "{low}"\nmax_price = "{high}"\n{lines}{extra}'
    )


def floor_of(*args, **settings):
    return Floor(venue(*args, **settings))


def random_bids(seed, count, low=1, high=10, most=3, span=None, life=None):
    """Few distinct times and prices, so that ties are common."""
    draws = random.Random(seed)
    span, life = span or draws.choice([3, count // 2 + 1, count]), life or draws.choice([1, 4, 12])
    times = sorted(draws.randrange(span) for _ in range(count))
    return [
        Bid(
            draws.choice(["buy", "sell"]),
            draws.randint(1, most),
            draws.randint(low, high),
            t,
            t + draws.randint(0, life),
        )
        for t in times
    ]


def play(floor, bids, between=None):
    """Every trade, as (the buyer's fill, the seller's fill). A bid's order id is its index plus one."""
    events = []
    for at, bid in enumerate(bids):
        floor.engine.advance(bid.arrives)
        events += floor.place(bid.side, bid.qty, bid.price, UNNAMED_ACCOUNT, expires=bid.expires).events
        if between:
            between(at)
    events += floor.clock(max(bid.expires for bid in bids)).events
    trades = defaultdict(dict)
    for event in events:
        if isinstance(event, Fill):
            trades[event.trade][event.side] = event
    return [(trade["buy"], trade["sell"]) for _, trade in sorted(trades.items())]


def random_cancels(floor, bids, seed):
    """A `between` for `play` that cancels some bids, and a list that it keeps of the bids less their cancelled lots."""
    draws, kept = random.Random(seed), list(bids)

    def cancel_one(at):
        victim = draws.randint(max(0, at - 6), at)
        order = floor.engine.account(UNNAMED_ACCOUNT).orders.get(victim + 1)
        if order is not None and draws.random() < 0.4:
            kept[victim] = kept[victim]._replace(qty=order.qty - order.left)
            order.holding.market.cancel(order, "requested")

    return cancel_one, kept


GAINS = {
    "trades": lambda buy, sell: 1 + 0 * (buy - sell),
    "surplus": lambda buy, sell: buy - sell,
    "buy_volume": lambda buy, sell: buy + 0 * sell,
    "sell_volume": lambda buy, sell: sell + 0 * buy,
}


def score(objective, bids, trades):
    gain = GAINS[objective]
    return sum(buy.qty * gain(bids[buy.order - 1].price, bids[sell.order - 1].price) for buy, sell in trades)


def best_offline(objective, bids):
    """By the Hungarian method, on single lots."""
    buys, sells = (
        np.array([bid[2:] for bid in bids if bid.side == side for _ in range(bid.qty)]).reshape(-1, 3)
        for side in ("buy", "sell")
    )
    b, s = buys[:, None], sells[None, :]
    allowed = (b[..., 0] >= s[..., 0]) & (b[..., 1] <= s[..., 2]) & (s[..., 1] <= b[..., 2])
    gains = allowed * GAINS[objective](b[..., 0], s[..., 0])
    return int(gains[linear_sum_assignment(gains, maximize=True)].sum())


def most_trades(bids):
    """By maximum flow over every pair, for markets too large to split into lots."""
    buys, sells = (np.array([bid[1:] for bid in bids if bid.side == side]) for side in ("buy", "sell"))
    b, s = buys[:, None], sells[None, :]
    rows, columns = np.nonzero((b[..., 1] >= s[..., 1]) & (b[..., 2] <= s[..., 3]) & (s[..., 2] <= b[..., 3]))
    source, sink = len(bids), len(bids) + 1
    tails = np.r_[rows, np.full(len(buys), source), np.arange(len(buys), source)]
    heads = np.r_[columns + len(buys), np.arange(len(buys)), np.full(len(sells), sink)]
    room = np.r_[buys[rows, 0], buys[:, 0], sells[:, 0]].astype(np.int32)
    return maximum_flow(csr_matrix((room, (tails, heads)), shape=(sink + 1, sink + 1)), source, sink).flow_value
