import random

import pytest

from matchgate import InputError
from matchgate.clients.connection import backlog
from matchgate.clients.connection.subscription import Subscription
from matchgate.protocol.codec import decode_message, encode, split_frame
from matchgate.protocol.feed import LevelChange, Snapshot, Update
from matchgate.protocol.replies import Info, MarketInfo
from matchgate.replay.runner import Replay
from matchgate.stores import reading_journal
from support.interrupts import standing_still
from support.program import eventually


def engines_book(gateway):
    replay = Replay()
    with reading_journal(gateway.data, print) as journal:
        for _ in replay.run_journal(journal, verify=True):
            pass
    market = replay.engine.markets["AAPL"]
    return market, [
        [(level.price, level.shown) for level in side.levels()] for side in (market.book.bids, market.book.asks)
    ]


def churn(client, rng, frames, size=20):
    for _ in range(frames):
        with client.batch():
            for _ in range(size):
                if rng.random() < 0.3 and (orders := client._session.next_id - 1):
                    client.cancel(rng.randint(1, orders))
                else:
                    place = rng.choice([client.buy, client.sell])
                    place("AAPL", rng.randint(1, 30), rng.randint(90, 110), display=rng.choice([None, 5]))
        client.wait(60)


@pytest.mark.long
def test_a_subscriber_that_joins_late_stalls_and_reconnects_ends_with_the_engines_book(gateway):
    rng = random.Random(1)
    with gateway.client("alice") as alice:
        churn(alice, rng, 20)
        feeds = {channel: gateway.feed("AAPL", channel=channel, timeout=60) for channel in ("orders", "depth", "top")}
        stalled = feeds["orders"]
        joined_at = stalled.book("AAPL").seq
        churn(alice, rng, 20)
        with standing_still(stalled):  # Until every queue on the way has overflowed.
            churn(alice, rng, 4_000, size=8)
        gateway.stop(kill=True)
        gateway.start()
        churn(alice, rng, 20)
    market, sides = engines_book(gateway)
    for channel, feed in feeds.items():
        with feed:
            feed.sync()
            book = feed.book("AAPL")
            ours = [[(level.price * 100, level.qty) for level in side] for side in (book.bids, book.asks)]
            assert ours == [side[: 1 if channel == "top" else None] for side in sides]
            assert book.last_price * 100 == market.last_price
    queues = sorted(stalled._core.tracks["AAPL"].mirror.orders.values(), key=lambda order: order.price)
    assert [order.ref for order in queues if order.side == "sell"] == [order.ref for order in market.book.asks.orders()]
    seqs = [event.seq for _, event in stalled._core.backlog.items]
    assert joined_at > 0 and seqs == list(range(joined_at + 1, market.feed.seq + 1))[-backlog.KEPT :]


def test_a_slow_reader_misses_nothing_and_holds_little(gateway, monkeypatch):
    monkeypatch.setattr(backlog, "KEPT", 50)
    with gateway.client("alice") as alice, gateway.feed("AAPL", channel="orders") as feed:
        events = feed.events(timeout=30)
        alice.buy("AAPL", 1, 1)
        seqs = [next(events).seq]
        churn(alice, random.Random(2), 400, size=5)
        assert len(feed._core.backlog.items) < 150
        last = engines_book(gateway)[0].feed.seq
        seqs += [next(events).seq for _ in range(last - 1)]
        assert seqs == list(range(1, last + 1))


def test_updates_that_overtake_the_snapshot_are_kept_then_applied():
    core = Subscription(["X"], "depth")
    core.connected(0)
    core.receive(encode([Info(0, 1, "venue", 0, "feed", {"X": MarketInfo("book", "1", "1", "open")})]), 0)
    core.tick(0)
    [request] = map(decode_message, split_frame(core.outbox[-1]))
    for seq in (10, 11, 12):
        core.published(encode(Update("X", "depth", seq, seq, 0, [LevelChange(seq, "buy", seq, 5)])))
    core.receive(encode([Snapshot(request.request, "X", "depth", 10, 0, None, [LevelChange(10, "buy", 10, 5)])]), 0)
    assert [level.price for level in core.tracks["X"].mirror.view().bids] == [12, 11, 10]
    assert [event.seq for _, event in core.backlog.items] == [11, 12]


def test_a_subscriber_can_follow_more_markets_than_a_socket_queues(start_gateway):
    gateway = start_gateway("".join(f'[markets.M{n}]\nkind = "book"\ntick = "1"\n' for n in range(1_200)))
    with gateway.feed(timeout=60) as feed, gateway.client("alice") as alice:
        alice.buy("M1199", 1, 7)
        assert next(feed.events(timeout=30)).market == "M1199"
    with pytest.raises(InputError, match="no market is named 'nope'"):
        gateway.feed("nope")


def test_a_feed_whose_socket_is_out_of_reach_warns_and_polls(start_gateway, tmp_path):
    gateway = start_gateway(options=["--feed", f"ipc://{tmp_path}/feed"])
    (tmp_path / "feed").unlink()
    with gateway.feed("AAPL") as feed, gateway.client("alice") as alice, pytest.warns(UserWarning, match="polling"):
        alice.buy("AAPL", 1, 7).wait()
        eventually(lambda: feed.book("AAPL").bid == 7)
