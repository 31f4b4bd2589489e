"""An order's tag, and a market's terms, as a client of a real gateway is told them."""

import pytest

from matchgate import Client, InputError, RejectedError
from matchgate.protocol.requests import SaveSnapshot
from support.program import matchgate


def test_a_tag_comes_back_on_every_event_and_outlives_a_restart(start_gateway, tmp_path):
    gateway = start_gateway(data=tmp_path / "data")
    with Client("alice", gateway.orders_endpoint) as alice, Client("bob", gateway.orders_endpoint) as bob:
        ask = alice.sell("AAPL", 10, 24, tag="plan é/1").wait()
        plain = alice.sell("AAPL", 10, 25).wait()
        bob.buy("AAPL", 4).wait()
        alice.amend(ask, qty=9).wait()
        with pytest.raises(RejectedError):
            alice.buy("AAPL", 1, 30, post_only=True, tag="refused").wait()
        assert (ask.tag, plain.tag) == ("plan é/1", None)
        assert [(event.type, event.tag) for event in alice.events(timeout=0)] == [
            ("accepted", "plan é/1"), ("accepted", None), ("fill", "plan é/1"), ("amended", "plan é/1"),
            ("rejected", "refused"),
        ]  # fmt: skip
        assert {event.tag for event in bob.events(timeout=0)} == {None}
    with Client("root", gateway.orders_endpoint, role="operator") as operator:
        assert operator._request(SaveSnapshot()).record > 0
    gateway.close()

    with Client("alice", start_gateway(data=tmp_path / "data").orders_endpoint) as alice:
        assert [(order.id, order.tag) for order in alice.orders] == [(ask.id, "plan é/1"), (plain.id, None)]
        alice.cancel(ask.id).wait()
        assert [(event.type, event.tag) for event in alice.events(timeout=0)] == [("cancelled", "plan é/1")]
        for wrong in ("", "x" * 129, 7):
            with pytest.raises(InputError, match="tag"):
                alice.buy("AAPL", 1, 1, tag=wrong)


def test_the_order_command_takes_a_tag(gateway):
    matchgate("order", "buy", "AAPL", 1, 1, "--account", "ann", "--tag", "by hand", "--orders", gateway.orders_endpoint)
    with gateway.client("ann") as ann:
        assert [order.tag for order in ann.orders] == ["by hand"]


def test_clients_are_told_a_markets_fees_and_largest_order(start_gateway):
    venue = (
        '[accounts.alice]\n[markets.X]\nkind = "book"\ntick = "0.01"\nlot = "0.5"\nmax_qty = "250"\n'
        'maker_fee_bps = "-0.25"\ntaker_fee_bps = "10"\n'
    )
    with Client("alice", start_gateway(venue).orders_endpoint) as alice:
        terms = alice.markets["X"]
    assert (terms.max_qty, terms.maker_fee_bps, terms.taker_fee_bps) == ("250.0", "-0.25", "10")
