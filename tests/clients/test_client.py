import asyncio
import os
import signal
import socket
import subprocess
import sys
import time
from datetime import timedelta
from decimal import Decimal

import pytest

from matchgate import (
    AsyncClient,
    AsyncFeed,
    Client,
    GatewayUnavailableError,
    InputError,
    OutcomeUnknownError,
    RejectedError,
)
from support.floor import BOOK
from support.interrupts import standing_still
from support.program import eventually, matchgate


def test_handles_follow_their_orders(gateway):
    with gateway.client("alice") as alice, gateway.client("bob") as bob:
        asks = [alice.sell("AAPL", 10, price).wait() for price in ("24.07", 24.08)]
        assert bob.quote("AAPL", "buy", 15).cost == Decimal("361.10")
        order = bob.buy("AAPL", 15, Decimal("25")).wait()
        assert (order.status, order.filled, order.average_price) == ("filled", 15, Decimal("24.07333333"))
        assert asks[0].wait_done(30).status == "filled"
        alice.amend(asks[1], qty=8, price="24.10").wait()
        assert (asks[1].qty, asks[1].filled, asks[1].remaining, str(asks[1].price)) == (8, 5, 3, "24.10")
        with pytest.raises(TimeoutError, match="still open"):
            asks[1].wait_done(0.01)
        alice.cancel(asks[1]).wait()
        assert (asks[1].status, asks[1].filled, alice.orders) == ("cancelled", 5, [])
        assert [(event.type, event.qty) for event in alice.events(timeout=0)] == [
            *[("accepted", 10)] * 2,
            *[("fill", 10), ("fill", 5), ("amended", 8), ("cancelled", 3)],
        ]
        assert alice.balance().positions["AAPL"].qty == -15
        assert alice.buy("AAPL", 1, 1, expires=timedelta(seconds=1)).wait_done(30).status == "expired"


def test_mistakes_are_named_before_or_after_sending(start_gateway):
    gateway = start_gateway(BOOK + '[accounts.alice]\ncash = "10"')
    with gateway.client("alice") as alice:
        for call, words in [
            (lambda: alice.buy("X", 1, "2.5"), r"not a multiple of X's tick 1 \(nearest: 2, 3\)"),
            (lambda: alice.buy("X", 0, 1), "qty must be from 1"),
            (lambda: alice.buy("x", 1, 1), "did you mean 'X'"),
            (lambda: alice.buy("X", 1, 1, tif="day"), "tif: unknown value 'day'"),
            (lambda: alice.buy("X", 1, 1, expires=1.5), "timedelta"),
        ]:
            with pytest.raises(InputError, match=words):
                call()
        order = alice.buy("X", 3, 4)
        with pytest.raises(RejectedError, match="this needs 12 and alice has 10 available"):
            order.wait()
        assert (order.id, order.status, order.reason) == (1, "rejected", "insufficient_funds")
    with pytest.raises(RejectedError, match="no account named 'eve'"):
        gateway.client("eve")
    with pytest.raises(GatewayUnavailableError, match="closed"):
        alice.buy("X", 1, 1)


def test_an_absent_gateway_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(GatewayUnavailableError, match=r"no gateway answers at tcp://127.*matchgate serve"):
            Client("alice", f"127.0.0.1:{unused.getsockname()[1]}", timeout=0.3)


def test_a_batch_is_held_back_and_sent_as_one(gateway):
    with gateway.client("alice") as alice:
        with alice.batch():
            orders = [alice.buy("AAPL", 1, price) for price in range(1, 301)]
            time.sleep(0.3)
            assert {order.status for order in orders} == {"pending"}
        alice.wait()
        assert len({event.time for event in alice.events(timeout=0)}) == 1
        with alice.batch():
            alice.cancel_all().wait()
        assert {order.status for order in orders} == {"cancelled"}


def test_a_timeout_says_that_the_outcome_is_unknown_and_the_order_runs_once(gateway):
    with gateway.client("alice") as alice:
        os.kill(gateway.pid, signal.SIGSTOP)
        try:
            order = alice.buy("AAPL", 5, 1)
            with pytest.raises(OutcomeUnknownError, match="outcome is unknown"):
                order.wait(timeout=4)  # Long enough for the client to give up on the connection.
        finally:
            os.kill(gateway.pid, signal.SIGCONT)
        assert order.wait(30).status == "open"
        alice.sell("AAPL", 99).wait()
        assert alice.balance().positions["AAPL"].bought == 5


def test_heartbeats_go_on_while_user_code_is_busy(gateway):
    async def main():
        async with AsyncClient("bob", gateway.orders_endpoint, cancel_on_disconnect=True) as bob:
            with gateway.client("alice", cancel_on_disconnect=True) as alice:
                orders = [alice.buy("AAPL", 1, 1).wait(), await bob.buy("AAPL", 1, 1)]
                until = time.monotonic() + 4
                while time.monotonic() < until:
                    sum(range(1000))
                alice.balance(), await bob.balance()
                assert [order.status for order in orders] == ["open", "open"]

    asyncio.run(main())
    with gateway.client("alice", resume=1) as alice:
        assert [event.reason for event in alice.events(timeout=0)] == [None, "disconnected"]


def test_a_new_client_takes_up_the_open_orders_and_the_ids(gateway):
    with gateway.client("alice", timeout=60) as alice, alice.batch():
        for _ in range(10_050):
            alice.buy("AAPL", 10, 1)
        alice.sell("AAPL", 4)
    with gateway.client("alice", timeout=60) as alice:
        assert (len(alice.orders), alice.orders[0].filled) == (10_050, 4)
        assert alice.cancel(alice.orders[-1]).wait().id == 10_052


def test_one_program_trades_an_account_and_any_may_watch(gateway):
    with gateway.client("alice") as alice, gateway.client("alice", role="reader") as watcher:
        with pytest.raises(RejectedError, match="another program is trading as alice"):
            gateway.client("alice", timeout=0.5)
        alice.buy("AAPL", 1, 1)
        eventually(lambda: watcher.orders)
        with pytest.raises(InputError, match="read-only"):
            watcher.cancel_all()


def test_a_client_does_not_resend_into_another_venue(gateway, tmp_path):
    with gateway.client("alice") as alice:
        gateway.stop()
        order = alice.buy("AAPL", 1, 1)
        gateway.data = str(tmp_path)
        gateway.start()
        with pytest.raises(GatewayUnavailableError, match="another venue"):
            order.wait(30)
        with pytest.warns(UserWarning, match="1 unanswered"):
            alice.close()


def test_the_asyncio_client_and_feed(gateway):
    async def main():
        endpoint = gateway.orders_endpoint
        async with AsyncClient("alice", endpoint) as alice, AsyncFeed("AAPL", endpoint=endpoint) as feed:
            ask = await alice.sell("AAPL", 10, "24.07")
            done = asyncio.create_task(ask.wait_done(30))
            await asyncio.gather(*(alice.buy("AAPL", 5).wait() for _ in range(2)))
            assert (await done).average_price == Decimal("24.07")
            with pytest.raises(RejectedError, match="unknown_order"):
                await alice.cancel(ask)
            await feed.sync()
            assert [trade.qty async for trade in feed.trades(timeout=0)] == [5, 5]
            assert [event.type async for event in alice.events(timeout=0)].count("fill") == 4

    asyncio.run(main())


def test_another_programs_order_is_not_taken_for_ones_own(gateway):
    with gateway.client("alice") as alice:
        with standing_still(alice), gateway.client("alice", timeout=30) as other:  # Once the first has lapsed.
            other.sell("AAPL", 7, 99).wait()
            order = alice.buy("AAPL", 100, 24)
        with pytest.raises(RejectedError, match="another program used the id 1"):
            order.wait(30)
        assert [(each.side, each.qty) for each in alice.orders] == [("sell", 7)]
        assert alice.buy("AAPL", 100, 24).wait().id == 2


def test_a_script_that_just_ends_still_delivers_its_orders(gateway):
    script = f"import matchgate; matchgate.Client('alice', {gateway.orders_endpoint!r}).buy('AAPL', 1, 1)"
    subprocess.run([sys.executable, "-c", script], check=True)
    with gateway.client("alice") as alice:
        assert len(alice.orders) == 1


def test_a_long_history_is_kept_until_it_is_read(gateway, monkeypatch):
    monkeypatch.setattr("matchgate.clients.connection.backlog.KEPT", 10)
    with gateway.client("alice") as alice:
        for price in range(1, 51):
            alice.buy("AAPL", 1, price).wait()
    with gateway.client("alice", resume=1) as alice, gateway.feed(channel="orders", from_start=True) as feed:
        feed.sync()
        assert feed.book("AAPL").bid == 50
        assert (len(list(alice.events(timeout=0))), len(list(feed.events(timeout=0)))) == (50, 100)


def test_a_reader_sees_orders_in_a_market_added_after_its_login(gateway):
    with gateway.client("alice", role="reader") as watcher, gateway.client("alice") as alice:
        matchgate("admin", "add-market", "NEW", "kind=book", "tick=1", "--orders", gateway.orders_endpoint)
        alice.buy("NEW", 1, 1).wait()
        assert eventually(lambda: watcher.orders)[0].market == "NEW"


def test_a_market_that_the_account_has_never_traded_reads_as_flat_and_a_typo_does_not(gateway):
    with gateway.client("ann") as ann:
        positions = ann.balance().positions
    assert positions == {} and positions["AAPL"].qty == positions["AAPL"].profit == 0
    with pytest.raises(KeyError):
        positions["APPL"]
