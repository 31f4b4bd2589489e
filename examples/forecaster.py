"""Backs your beliefs in a prediction market: buys each event below your probability, and sells it above.

python examples/forecaster.py RACE A=0.6 "B or C=0.4"

What does not trade at once rests, and trades when others move the price your way.
"""

import argparse
from decimal import Decimal

from matchgate import Client, Feed, MatchgateError


def belief(text):
    event, _, probability = text.rpartition("=")
    if not event or not 0 < float(probability) < 1:
        raise ValueError(text)
    return event, Decimal(probability)


def back(client, market, event, probability, shares, margin):
    tick = Decimal(client.markets[market].tick)
    for place, price in ((client.buy, probability - margin), (client.sell, probability + margin)):
        limit = round(price / tick) * tick
        if 0 < limit < 1:
            order = place(market, shares, price=limit, event=event).wait()
            print(f"{order.side} {event} at {limit.normalize()}: {order.filled:.2f} of {shares} filled")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("market")
    parser.add_argument("beliefs", nargs="+", type=belief, metavar="EVENT=PROBABILITY")
    parser.add_argument("--shares", type=int, default=50, help="of each order")
    parser.add_argument("--margin", type=float, default=0.02, help="the least gain to expect on a share")
    parser.add_argument("--account", default="forecaster")
    parser.add_argument("--orders", metavar="ENDPOINT", help="default: $MATCHGATE_ORDERS")
    args = parser.parse_args()
    with Client(args.account, args.orders) as client, Feed(args.market, endpoint=args.orders) as feed:
        client.cancel_all(args.market).wait()
        for event, probability in args.beliefs:
            back(client, args.market, event, probability, args.shares, Decimal(str(args.margin)))
        feed.sync()
        print(", ".join(f"{name} {chance:.1%}" for name, chance in feed.book(args.market).probabilities.items()))


if __name__ == "__main__":
    try:
        main()
    except MatchgateError as error:
        raise SystemExit(error) from None
