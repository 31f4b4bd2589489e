"""A clearing market behind a real gateway."""

import json
import os
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest
from clearing.markets import venue

from matchgate.protocol.errors import RejectedError
from support.program import matchgate

SOON, LATER = timedelta(seconds=0.4), timedelta(hours=1)


def test_the_example_wins_its_second_trade_from_the_pool(gateway):
    environment = os.environ | {"MATCHGATE_ORDERS": gateway.orders_endpoint}
    example = Path(__file__).parents[2] / "examples" / "bidder.py"
    done = subprocess.run([sys.executable, example], env=environment, capture_output=True, text=True, timeout=120)
    assert done.stdout.count("filled, 5 traded") == 4, done.stdout + done.stderr
    status = json.loads(matchgate("admin", "status", "--json", env=environment).stdout)
    assert status["markets"]["POWER"]["pool"] == "75"


def test_expiry_needs_no_message_and_survives_a_crash_and_a_replay(start_gateway):
    secret = venue("wait", "buy_volume") + venue("hedge", "surplus").replace("markets.X", "markets.Y")
    gateway = start_gateway(secret)
    with gateway.client("bob") as bob:
        bob.buy("X", 8, "100", expires=LATER).wait()
        bob.buy("Y", 8, "100", expires=LATER).wait()
        with pytest.raises(RejectedError, match="expiry_required"):
            bob.buy("X", 1, "50").wait()
        assert not {"threshold", "seed"} & bob.markets["X"].details.keys()
    gateway.stop(kill=True)
    gateway.start()
    with gateway.feed("X") as feed, gateway.client("sue") as sue:
        order = sue.sell("X", 10, "40", expires=SOON).wait_done(timeout=30)
        assert (order.status, order.filled, order.average_price) == ("expired", 8, 40)
        trade = next(feed.trades(timeout=30))
        assert (trade.qty, trade.price) == (8, 70)
        assert sue.sell("Y", 3, "1", expires=LATER).wait_done(timeout=30).filled == 3
    gateway.stop()
    events = [json.loads(line) for line in matchgate("replay", gateway.data, "--json", "--verify").stdout.splitlines()]
    fills = sorted((e["market"], e["qty"], e["price"]) for e in events if e["type"] == "fill")
    assert fills == [("X", 8, 40), ("X", 8, 100), ("Y", 3, 100), ("Y", 3, 100)]
