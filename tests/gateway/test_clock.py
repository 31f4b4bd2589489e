"""Rate limits, lifetimes and expiries go on working when the system clock steps."""

import pytest
from structlog.testing import capture_logs

from matchgate.gateway.clock import TRUST_AFTER_S
from matchgate.gateway.journal.files import FileJournal
from matchgate.gateway.journal.ledger import Ledger
from matchgate.protocol.commands import Place
from matchgate.protocol.requests import GetAccount, Ping, SaveSnapshot
from matchgate.replay.runner import journal_flow
from support.floor import BOOK
from support.rig import Rig, bid, hash_of, tags

SECOND = 10**9
HOUR, YEAR = 3_600 * SECOND, 365 * 86_400 * SECOND
VENUE = BOOK + '[accounts.ann]\ncash = "1e6"\nmax_rate = 2\n'
STEPS = pytest.mark.parametrize("step", [-YEAR, -HOUR, -2 * SECOND, 2 * SECOND, HOUR, YEAR])


@pytest.fixture
def rig():
    return Rig(VENUE)


def venue_time(peer):
    return peer.send(Ping())[-1].time


def check_limits_and_lifetimes(rig, ann, first_id):
    """Two orders a second pass and a third does not, and one that is to live a second lives just that."""
    for n in range(first_id, first_id + 9, 3):
        rig.wait(1)
        ann.read()
        told = ann.send(bid(n, expires=venue_time(ann) + SECOND), bid(n + 1, tif="ioc"), bid(n + 2))
        assert tags(told) == ["accepted", "accepted", "unfilled", "rate_limited"]
        rig.wait(0.875)
        assert n in rig.open_orders("ann")
        rig.wait(0.25)
        assert n not in rig.open_orders("ann")


@STEPS
def test_a_wrong_reading_that_passes_leaves_no_trace_but_in_the_log(rig, step):
    ann = rig.login("ann")
    ann.send(bid(1, expires=venue_time(ann) + 30 * SECOND))
    with capture_logs() as logs:
        rig.clock.skew_ns += step
        check_limits_and_lifetimes(rig, ann, 2)
        assert venue_time(ann) == pytest.approx(rig.clock.time_ns() - step, abs=1_000)
        rig.clock.skew_ns -= step
        rig.wait(1)
    assert rig.open_orders("ann") == [1] and venue_time(ann) == rig.clock.time_ns()
    assert "has stepped" in logs[0]["event"] and "agrees" in logs[1]["event"] and len(logs) == 2


@STEPS
def test_a_step_that_stands_is_followed_and_open_orders_keep_the_time_they_had_left(rig, step):
    ann = rig.login("ann", role="operator")
    expires = venue_time(ann) + 100 * SECOND
    ann.send(bid(1, expires=expires))
    with capture_logs() as logs:
        rig.clock.skew_ns += step
        rig.wait(TRUST_AFTER_S + 1)
    assert "follows the system clock" in logs[-1]["event"] and venue_time(ann) == rig.clock.time_ns()
    assert ann.send(GetAccount())[0].orders[0].expires == pytest.approx(expires + step, abs=1_000)
    rig.wait(0.125)
    ann.send(SaveSnapshot())
    rig.restart()
    rig.wait(100 - TRUST_AFTER_S - 1.5)
    assert rig.open_orders("ann") == [1]
    rig.wait(1)
    assert rig.open_orders("ann") == []
    check_limits_and_lifetimes(rig, rig.login("ann"), 2)


def test_a_venue_that_ran_a_year_ahead_recovers_at_its_next_start(rig):
    rig.clock.skew_ns += YEAR
    rig.restart()
    ann = rig.login("ann")
    ann.send(bid(1, expires=venue_time(ann) + 20 * SECOND))
    rig.clock.skew_ns -= YEAR
    with capture_logs() as logs:
        rig.restart()
    assert "behind the journal" in logs[0]["event"] and "back" in logs[0]["by"]
    ann = rig.login("ann")
    assert ann.welcome.time == rig.clock.time_ns()
    check_limits_and_lifetimes(rig, ann, 2)
    assert rig.open_orders("ann") == [1]
    rig.wait(15)
    assert rig.open_orders("ann") == []
    assert hash_of(Ledger(FileJournal(rig.disk))) == hash_of(rig.gateway.ledger)

    # Run anew, as by a backtest, the same history lasts seconds and each order keeps its lifetime.
    orders = [(t, c) for t, _, commands in journal_flow(FileJournal(rig.disk)) for c in commands if type(c) is Place]
    assert [round((c.expires - time) / SECOND) for time, c in orders if c.expires] == [20, 1, 1, 1]
    assert 0 < orders[-1][0] - orders[0][0] < 10 * SECOND


def test_small_steps_back_do_not_add_up_to_a_freeze(rig):
    ann = rig.login("ann")
    ann.send(bid(1, tif="ioc"))
    with capture_logs() as logs:
        for _ in range(100):
            rig.clock.skew_ns -= SECOND * 9 // 10
            rig.wait(0.125)
    assert "has stepped" in logs[0]["event"]
    check_limits_and_lifetimes(rig, ann, 2)
