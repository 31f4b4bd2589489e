"""Four bids on the sandbox's clearing market, where waiting makes two trades and an order book would make one.

Start `matchgate serve`, then run this file.
"""

from datetime import timedelta

from matchgate import Client


def lasting(seconds: float) -> timedelta:
    return timedelta(seconds=seconds)


with Client("plant") as plant, Client("mill") as mill:
    cheap = plant.sell("POWER", 5, price="10", expires=lasting(0.5))
    with mill.batch():
        keen = mill.buy("POWER", 5, price="30", expires=lasting(4))
        thrifty = mill.buy("POWER", 5, price="20", expires=lasting(5))
    cheap.wait_done(timeout=30)  # Nothing trades until a bid expires.

    # This asks more than the remaining buyer offers. The pool covers the gap from the first trade's surplus.
    dear = plant.sell("POWER", 5, price="25", expires=lasting(0.5))
    for order in (cheap, keen, dear, thrifty):
        order.wait_done(timeout=30)
        print(f"{order.side} {order.qty} at {order.price}: {order.status}, {order.filled} traded")
