import json
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from matchgate import InputError, MatchgateError
from matchgate.replay import replay, send
from support.program import matchgate

ORDERS = """time,account,market,side,qty,price,expires,note
1,alice,AAPL,sell,30,24.00,,a
2,alice,AAPL,sell,70,24.10,,b
3,bob,AAPL,buy,40,24.10,,c
4,bob,AAPL,buy,5,24.00,1,too late
"""


@pytest.fixture
def orders(tmp_path):
    (tmp_path / "orders.csv").write_text(ORDERS)
    return tmp_path / "orders.csv"


def test_a_replay_reports_through_its_result_and_callbacks_alone(orders, capfd):
    events, warnings, progress = [], [], []
    result = replay(
        orders, on_event=events.append, on_warning=warnings.append, on_progress=lambda *step: progress.append(step)
    )
    assert capfd.readouterr() == ("", "")
    assert result.rows() == [{"market": "AAPL", "trades": 2, "volume": 40, "vwap": Decimal("24.025")}]
    assert (result.format, result.commands, result.open_orders, result.events) == ("CSV", 4, 1, len(events))
    assert [figures["count"] for figures in result.rejections.values()] == [1]
    assert "2 trades, 1 rejected" in repr(result)
    assert warnings == [f"{orders}: ignoring the columns ['note']"] and progress[-1] == ("orders.csv", 1.0)
    printed = matchgate("replay", orders, "--json")
    assert events == list(map(json.loads, printed.stdout.splitlines())) and result.state_hash in printed.stderr


def test_without_a_callback_a_warning_is_not_lost(orders):
    with pytest.warns(UserWarning, match="ignoring the columns"):
        replay(str(orders))


@pytest.mark.filterwarnings("ignore:.*ignoring the columns")
class TestOptions:
    @pytest.mark.parametrize("moment", [2 * 10**9, "1970-01-01T00:00:02Z", datetime.fromtimestamp(2, UTC)])
    def test_it_stops_at_a_time_however_that_is_given(self, orders, moment):
        assert replay(orders, until_time=moment).commands == 2

    def test_an_export_serves_as_the_expected_events(self, orders, tmp_path):
        exported = replay(orders, export=str(tmp_path / "events.jsonl"))
        assert replay(orders, expect=tmp_path / "events.jsonl").events_matched == exported.events
        with pytest.raises(MatchgateError, match="the replay ends after"):
            replay(orders, expect=tmp_path / "events.jsonl", until_seq=1)

    @pytest.mark.parametrize(
        ("options", "cause"),
        [
            ({"until_seq": -1}, "0 or more"),
            ({"until_time": "soon"}, "not a time"),
            ({"decimal": "dot"}, "point or comma"),
            ({"dates": "ymd"}, "dmy or mdy"),
            ({"venue": "absent.toml"}, "cannot read"),
            ({"check": "book.csv"}, "for LOBSTER"),
        ],
    )
    def test_bad_ones_are_input_errors(self, orders, options, cause):
        with pytest.raises(InputError, match=cause):
            replay(orders, **options)


def test_nasdaqs_record_is_tallied_and_checked(tmp_path):
    (tmp_path / "messages.csv").write_text("1,1,11,10,1000000,-1\n2,4,11,4,1000000,-1\n3,3,99,1,1000000,1\n")
    (tmp_path / "book.csv").write_text("".join(f"1000000,{size},-9999999999,0\n" for size in (10, 6, 7)))
    result = replay(tmp_path / "messages.csv", check=tmp_path / "book.csv")
    assert result.book_check == {"rows": 3, "levels": 1, "top_equal": 2, "all_equal": 2}
    counts = {"messages": 3, "unknown": 1, "executions": 1, "in_priority": 1, "stale": 0}
    assert result.nasdaq == {**counts, "shares": 4, "vwap": 100}


def test_a_log_that_is_sent_leaves_a_journal_with_the_same_trades(orders, gateway):
    offline = replay(orders, on_warning=lambda _: None)
    sent = send(orders, gateway.orders_endpoint, speed=1000, on_warning=lambda _: None)
    assert sent.commands == 4 and [(row["reason"], row["count"]) for row in sent.rows()] == [(*offline.rejections, 1)]
    with pytest.raises(InputError, match="above zero"):
        send(orders, gateway.orders_endpoint, speed=0)
    gateway.stop()
    journalled = replay(gateway.data, verify=True)
    assert journalled.rows() == offline.rows() and journalled.states_verified is not None
