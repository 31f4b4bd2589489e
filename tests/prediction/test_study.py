"""`matchgate study`, and the files that it reads."""

import ast
import json
from pathlib import Path

import pytest
from prediction.pit import venue

from matchgate.protocol.errors import InputError
from matchgate.readers.prediction_orders import read_orders
from matchgate.readers.steps import Dialect
from matchgate.studies import study
from matchgate.studies.prediction import auditor
from matchgate.studies.prediction.plan import Choices, plan
from matchgate.studies.prediction.runs import Setup, measure
from support.floor import venue_of
from support.program import matchgate

FORECASTS = Path(__file__).parents[2] / "examples" / "forecasts.csv"
# Generated, in the shape of Kalshi's trades.
KALSHI = """,trade_id,ticker,count,created_time,yes_price,no_price,taker_side
0,a,CPI-30JAN-T0.2,7,2030-01-03T10:00:00Z,35,65,no
1,b,CPI-30JAN-T-0.1,5,2030-01-02T10:00:00.5Z,90,10,yes
2,c,CPI-30FEB-T1,9,2030-01-04T10:00:00Z,60,40,yes
"""


@pytest.fixture
def read(tmp_path):
    def read(text, venue=None, encoding="utf-8", warn=pytest.fail, **dialect):
        (tmp_path / "orders").write_text(text, encoding)
        return read_orders(tmp_path / "orders", venue and venue_of(venue), Dialect(**dialect), warn)

    return read


def test_one_command_compares_the_three_solvers_and_draws_them(tmp_path):
    done = matchgate("study", FORECASTS, "--first", 8, "--step", 3, "--json", "--plot", tmp_path / "study.svg")
    follower, baseline, reference = map(json.loads, done.stdout.splitlines())
    assert [run["solver"] for run in (follower, baseline, reference)] == ["follower", "baseline", "reference"]
    assert follower["volume"] == pytest.approx(reference["volume"], rel=0.02)
    assert max(follower["violation_5"], follower["violation_6"]) <= 0.001 < baseline["violation_6"]
    assert "Violation of (6)" in (tmp_path / "study.svg").read_text()


def test_the_table_says_what_was_inferred_and_what_was_rejected(tmp_path):
    (path := tmp_path / "mine.csv").write_text("event,qty,price\nP and Q,10,0.4\nnot P,10,0.7\nP and,10,0.5\n")
    done = matchgate("study", path, "--solver", "follower", "--epsilon", "0.01", "--epsilon", "0.001")
    out, err = done.stdout, done.stderr
    assert "mine.csv: one market, over the yes/no variables P, Q" in out
    assert [line.split()[:3] for line in out.splitlines() if line.startswith("follower")] == [
        ["follower", "1", "0.01"],
        ["follower", "1", "0.001"],
    ]
    assert "1 of the commands were rejected; the first: expected a name" in err


def test_from_python_a_study_gives_rows_and_reports_through_callbacks(tmp_path, capsys):
    (path := tmp_path / "mine.csv").write_text("event,qty,price\nA,10,0.9\nB,10,0.9\nA or,10,0.5\n")
    warnings = []
    result = study(
        str(path), solver=["follower", "baseline"], liquidity=100, step=[1, "0.5"],
        on_warning=warnings.append,
    )  # fmt: skip
    assert [(row["solver"], row["step"], row["volume"]) for row in result.rows()] == [
        ("follower", None, 20), ("baseline", 1, 20), ("baseline", 0.5, 20),
    ]  # fmt: skip
    assert [run["step"] for run in result.as_dict()["runs"]] == [None, 1, 0.5]
    assert repr(result).startswith("mine.csv: one market, over the outcomes A, B\n\n3 orders\nsolver")
    assert len(warnings) == 1 and capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "said"), [({"solver": "fast"}, "one of "), ({"first": 0}, "at least 1"), ({"step": "x"}, "--step")]
)
def test_from_python_bad_options_are_explained(options, said):
    with pytest.raises(InputError, match=said):
        study(FORECASTS, **options)


def test_the_reference_gets_only_the_first_orders_unless_it_is_asked_for():
    orders = read_orders(FORECASTS, None, Dialect(), pytest.fail)

    def runs(choices):
        return [(len(part.orders.entries), {setup.solver for setup in part.setups}) for part in plan(orders, choices)]

    assert runs(Choices()) == [(200, {"follower", "baseline"}), (20, {"follower", "baseline", "reference"})]
    assert runs(Choices(["reference"])) == [(200, {"reference"})]


def test_kalshis_thresholds_become_buckets_and_its_trades_orders_in_time(read):
    orders = read(KALSHI)
    assert orders.markets["CPI-30JAN"]["outcomes"] == ["<=-0.1", "-0.1..0.2", ">0.2"]
    assert [(order.qty, order.price, list(order.bundle)) for order in orders.placed()] == [
        (5_000_000, 900_000, ["-0.1..0.2", ">0.2"]),
        (7_000_000, 650_000, ["<=-0.1", "-0.1..0.2"]),
        (9_000_000, 600_000, [">1"]),
    ]
    assert read("Trades\n\n" + KALSHI.replace(",", ";").upper(), encoding="utf-16") == orders
    assert list(read(KALSHI, market="CPI-30FEB").markets) == ["CPI-30FEB"]


def test_a_log_may_sell_amend_cancel_and_expire(read):
    spec = {"kind": "prediction", "outcomes": ["A", "B"], "liquidity": 1, "tick": "0.01"}
    order = {"type": "order", "account": "ann", "market": "X", "side": "sell", "qty": 10**6, "event": "A"}
    lines = [
        {"type": "add_market", "market": "X", "spec": spec},
        order | {"id": 1, "price": 60, "expires": 5},
        order | {"id": 2, "price": 61},
        order | {"id": 3, "price": 90},
        {"type": "cancel", "account": "ann", "id": 4, "order": 2},
        {"type": "amend", "account": "ann", "id": 5, "order": 3, "price": 70},
        order | {"id": 6, "side": "buy", "qty": 5 * 10**6, "time": 9},
    ]
    result = measure(read("\n".join(map(json.dumps, lines))), Setup("follower"))
    assert (result.volume, result.rejected) == (6, [])
    assert max(result.overpaid, result.ignored) <= 0.001


def test_a_venue_defines_the_market_and_other_orders_are_left_out(read):
    assert read("event,qty,price\nA,1,0.5\n", venue()).markets["X"]["outcomes"] == ["A", "B", "C"]
    warnings = []
    orders = read("market,side,qty,price,event\nAAPL,buy,1,24.07,\nR,buy,1,0.5,A or B\n", warn=warnings.append)
    assert (orders.markets, len(warnings)) == ({"R": {"kind": "prediction", "outcomes": ["A", "B"]}}, 1)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("side,qty,price\nbuy,1,24.07\n", {}, "no orders for a prediction market"),
        ("event,qty,price\nA,1,0.5\nB,2,0.4\nTotal,3,0.9\n", {}, "ends with a row named 'Total'"),
        ("event,qty,price\n", {}, "no orders for a prediction market"),
        ("market,event,qty,price\nY,A,1,0.5\n", {"venue": venue()}, "the venue has no market 'Y'"),
        (KALSHI, {"market": "CPI-30JUN"}, "did you mean"),
        (KALSHI, {"venue": venue()}, "drop --venue"),
        (KALSHI.replace("-T1", "-B1"), {}, "line 4: ticker"),
        (KALSHI.replace(",35,", ",0.35,"), {}, "line 2: yes_price must be whole cents"),
        (KALSHI.replace(",7,", ",0,"), {}, "line 2: count"),
        (KALSHI.replace(",no\n", ",\n"), {}, "line 2: there is no taker_side"),
    ],
)
def test_a_file_that_will_not_do_is_explained(read, text, options, words):
    with pytest.raises(InputError, match=words):
        read(text, **options)


def test_a_wrong_option_is_refused_before_any_run():
    assert "epsilon must be" in matchgate("study", FORECASTS, "--epsilon", "7", status=2).stderr
    assert ".png" in matchgate("study", FORECASTS, "--plot", "study.txt", status=2).stderr


def test_the_auditor_imports_nothing_of_matchgate():
    imports = [
        node for node in ast.walk(ast.parse(Path(auditor.__file__).read_text())) if "Import" in type(node).__name__
    ]
    assert imports
    assert not [node for node in imports if "matchgate" in ast.unparse(node)]
