"""Whatever one connection sends, the others are served meanwhile, and nothing of its own is lost or reordered."""

import os

import pytest
from structlog.testing import capture_logs

from matchgate.engine.book.market import BookMarket
from matchgate.gateway.forks import INLINE_WORK, Forks
from matchgate.gateway.journal.files import FileJournal
from matchgate.gateway.journal.ledger import SLICE_COMMANDS, Ledger
from matchgate.protocol.commands import CancelAll, Place, SetPhase
from matchgate.protocol.requests import GetAccount, GetInfo, GetStatus, SaveSnapshot
from support.floor import BOOK
from support.program import eventually, matchgate
from support.rig import Rig, bid, hash_of, tags
from support.wire import Wire, order

TWO_BOOKS = BOOK + BOOK.replace("X", "Y")
MANY = 300


@pytest.fixture
def rig():
    return Rig(TWO_BOOKS)


def slow_down(rig, stride=1):
    """From now on a turn lasts about twenty looks at the clock, and it is looked at after `stride` commands."""

    def monotonic():
        rig.clock.now += 0.001
        return rig.clock.now

    rig.clock.monotonic = monotonic
    rig.restart()
    rig.gateway.ledger.slice_commands = stride


def settle(rig):
    for _ in range(3):
        rig.clock.now += 0.01
        rig.gateway.commit()
        while rig.gateway.idle_s() == 0:
            rig.gateway.commit()


def asks(count=MANY, **options):
    return [Place(n, "X", "sell", 1, 100 + n, **options) for n in range(1, count + 1)]


HEAVY = {
    "sweep": (asks(), Place(999, "X", "buy", MANY)),
    "icebergs": ([Place(1, "X", "sell", MANY, 100, display=1)], Place(999, "X", "buy", MANY)),
    "fill or kill": (asks(3_000), Place(9_999, "X", "buy", 3_001, tif="fok")),
    "stops": ([*asks(MANY, stop=10), bid(998)], Place(999, "X", "sell", 1, 10)),
    "cancel all": (asks(), CancelAll(999)),
    "auction": (
        [SetPhase("X", "auction", id=1), *asks()[1:], bid(998, MANY, 1_000)],
        SetPhase("X", "open", id=999),
    ),
}


@pytest.mark.parametrize("crash", [False, True])
@pytest.mark.parametrize("name", HEAVY)
def test_a_bystander_is_served_during_a_heavy_command_which_ends_as_it_would_alone(rig, name, crash):
    before, heavy = HEAVY[name]
    alone = Rig(TWO_BOOKS)
    for each in (alone, rig):
        each.login("root", role="operator").send(*before)
    alone.login("root", role="operator").send(heavy)
    alone.login("cy").send(Place(1, "Y", "buy", 1, 1))

    slow_down(rig)
    root, cy = rig.login("root", role="operator"), rig.login("cy")
    root.send(heavy)
    assert tags(cy.send(Place(1, "Y", "buy", 1, 1))) == ["accepted"] and rig.gateway.ledger.engine.tasks
    if crash:
        rig.restart()
    settle(rig)
    assert hash_of(rig.gateway.ledger) == hash_of(alone.gateway.ledger) == hash_of(Ledger(FileJournal(rig.disk)))


def test_an_order_of_a_few_hundred_trades_is_answered_in_one_piece_however_short_the_time(rig):
    rig.login("ann").send(*asks())
    slow_down(rig, SLICE_COMMANDS)
    assert tags(rig.login("bob").send(Place(1, "X", "buy", MANY, tif="fok"))) == ["accepted"] + ["fill"] * MANY


def test_a_wave_of_expiries_takes_turns_too(rig):
    rig.login("ann").send(*asks(expires=rig.clock.time_ns() + 10**9))
    slow_down(rig)
    cy = rig.login("cy")
    rig.clock.now += 2
    assert tags(cy.send(Place(1, "Y", "buy", 1, 1))) == ["accepted"] and rig.open_orders("ann")
    assert cy.send(Place(2, "X", "buy", MANY, 10_000, tif="ioc")) == []
    settle(rig)
    assert tags(cy.read()) == ["accepted", "unfilled"] and not rig.open_orders("ann")
    assert hash_of(rig.gateway.ledger) == hash_of(Ledger(FileJournal(rig.disk)))


def test_what_follows_a_paused_command_sees_all_of_it(rig):
    rig.login("ann").send(*asks())
    slow_down(rig)
    ann, root = rig.login("ann"), rig.login("root", role="operator")
    ann.post(CancelAll(1_000))
    ann.post(GetAccount())
    root.post(SaveSnapshot(), GetStatus())
    settle(rig)
    *_, done, report = ann.read()
    assert done.count == MANY and report.orders == []
    saved, status = root.read()
    assert status.open_orders == 0 and Ledger(FileJournal(rig.disk)).snapshot == saved.record


def test_a_clean_stop_finishes_a_paused_command(rig):
    rig.login("ann").send(*asks())
    slow_down(rig)
    rig.login("ann").send(CancelAll(1_000))
    rig.gateway.close()
    engine = Ledger(FileJournal(rig.disk)).engine
    assert not engine.tasks and engine.context.open_orders == 0


def test_a_task_that_breaks_the_engine_is_given_up_and_its_market_trades_on(monkeypatch):
    class Fragile(BookMarket):
        def place(self, holding, command):
            steps = super().place(holding, command)
            return steps and self.breaking(steps)

        def breaking(self, steps):
            yield from (next(steps) for _ in range(50))
            raise ZeroDivisionError

    monkeypatch.setattr("matchgate.engine.book.market.MARKET", Fragile)
    rig = Rig()
    rig.login("ann").send(*asks())
    slow_down(rig)
    bob = rig.login("bob")
    with capture_logs():
        told = bob.send(Place(1, "X", "buy", MANY))
        settle(rig)
    told = tags(told + bob.read())
    assert told[-2:] == ["internal_error"] * 2 and told.count("fill") + len(rig.open_orders("ann")) == MANY
    assert tags(bob.send(Place(2, "X", "buy", 1))) == ["accepted", "fill"] and not rig.open_orders("bob")
    assert hash_of(rig.gateway.ledger) == hash_of(Ledger(FileJournal(rig.disk)))


def flood(rig, monkeypatch, frames):
    """Ann's frames pile up behind her own cancel, and all but the first few must go to a file."""
    monkeypatch.setattr("matchgate.gateway.front.spool._MEMORY_BYTES", 1_000)
    rig.login("ann").send(*asks())
    slow_down(rig)
    ann = rig.login("ann")
    ann.post(CancelAll(1_000))
    for n in range(frames):
        ann.post(bid(2_000 + n))
    settle(rig)
    return ann


def test_a_backlog_past_what_memory_holds_runs_whole_and_in_order(rig, monkeypatch):
    ann = flood(rig, monkeypatch, 200)
    assert rig.open_orders("ann") == list(range(2_000, 2_200)) and ann.logged_in()


def test_a_backlog_past_its_limit_ends_the_session_with_no_gap_in_what_ran(rig, monkeypatch):
    monkeypatch.setattr("matchgate.gateway.front.intake.MAX_SPOOLED_BYTES", 2_000)
    ann = flood(rig, monkeypatch, 200)
    ran = rig.open_orders("ann")
    assert 10 < len(ran) < 200 and ran == list(range(2_000, 2_000 + len(ran)))
    assert tags(ann.read())[-len(ran) - 1 :] == ["accepted"] * len(ran) + ["busy"] and not ann.logged_in()


def test_a_child_process_gives_its_result_or_an_error():
    forks = Forks()
    assert forks.submit(lambda: b"x" * 1_000_000).result() == b"x" * 1_000_000
    with pytest.raises(OSError, match="child process"):
        forks.submit(lambda: 1 / 0).result()


def test_large_answers_from_a_child_process_are_right_and_in_order(gateway):
    count = INLINE_WORK + 2_000
    with Wire(gateway.orders_endpoint, "ann") as ann, Wire(gateway.orders_endpoint) as root:
        for first in range(1, count, 6_000):
            ann.send(*(order(n, "sell", 1, n) for n in range(first, first + 6_000)))
        ann.read(count)
        root.login("root", role="operator")
        quote = {"type": "quote", "market": "AAPL", "side": "buy", "qty": count}
        root.send({"type": "info"}, {"type": "snapshot", "market": "AAPL"}, quote, {"type": "status"})
        root.send({"type": "save_snapshot"}, {"type": "info"})
        _, snapshot, quote, status, saved, info = root.read(6)
    assert [event["price"] for event in snapshot["events"] if event["type"] == "order"] == list(range(1, count + 1))
    assert float(quote["cost"]) == count * (count + 1) / 200 and (saved["type"], info["type"]) == ("saved", "info")
    assert status["hash"] in matchgate("replay", gateway.data, "--verify").stdout


def test_others_requests_cannot_crowd_out_a_traders(rig, monkeypatch):
    monkeypatch.setattr("matchgate.gateway.front.requests._MAX_WAITING", 20)
    ann, stranger = rig.login("ann"), rig.connect()
    stranger.post(*[GetInfo()] * 21)
    ann.post(GetAccount())
    settle(rig)
    assert tags(stranger.read()) == ["busy"] + ["info"] * 20 and tags(ann.read()) == ["account"]


def sweeper(rig, name, market, sweeps):
    """An account with several long sweeps of its own icebergs on their way."""
    peer = rig.login(name)
    for n in range(1, 2 * sweeps, 2):
        peer.post(Place(n, market, "sell", 1_000, 100, display=1), Place(n + 1, market, "buy", 1_000))
    return peer


def turns_until(rig, condition):
    for turns in range(10_000):
        if condition():
            return turns
        rig.gateway.commit()
    raise AssertionError("it never happened")


def test_one_who_waits_for_a_market_goes_before_the_sweepers_next_command(rig):
    slow_down(rig)
    cy, ann = rig.login("cy"), sweeper(rig, "ann", "X", 3)
    rig.gateway.commit()
    cy.post(Place(1, "X", "sell", 1, 99))
    settle(rig)
    assert [event.order for event in ann.read() if tags([event]) == ["fill"] and event.price == 99] == [4]


def test_sweeps_that_overlap_without_end_cannot_keep_status_waiting(rig):
    slow_down(rig)
    root = rig.login("root", role="operator")
    sweeper(rig, "ann", "X", 9)
    for _ in range(5):
        rig.gateway.commit()
    sweeper(rig, "bob", "Y", 9)
    root.post(GetStatus())
    turns_until(rig, lambda: root.connection.to_client)
    assert rig.gateway.ledger.engine.account("ann").last_id <= 4
    settle(rig)
    assert rig.gateway.ledger.engine.account("ann").last_id == rig.gateway.ledger.engine.account("bob").last_id == 18


def test_faulty_messages_are_explained_turn_by_turn(rig):
    slow_down(rig)
    stranger = rig.connect()
    told = stranger.send(*[order(1, side="BUY")] * 2_000)
    assert 0 < len(told) < 100
    settle(rig)
    assert tags(told + stranger.read()) == ["bad_value"] * 2_000


def test_a_segment_that_is_deleted_in_use_stops_the_gateway_and_leaves_a_state_to_salvage(start_gateway, tmp_path):
    gateway = start_gateway(data=tmp_path / "data")
    with Wire(gateway.orders_endpoint, "ann") as ann:
        ann.ask(order(1))
        (tmp_path / "data" / "000000000001.journal").unlink()
        ann.ask(order(2))
        eventually(lambda: os.waitid(os.P_PID, gateway.pid, os.WEXITED | os.WNOWAIT | os.WNOHANG))
    assert gateway.stop() == 4 and "was deleted" in gateway.log()
    matchgate("inspect", tmp_path / "data", "--salvage", tmp_path / "new")
    with start_gateway(data=tmp_path / "new").client("ann") as ann:
        assert [each.id for each in ann.orders] == [1, 2]
