"""`matchgate compare`: its optimum, its expectations and its readers."""

import json
import random
from pathlib import Path
from xml.etree import ElementTree

import msgpack
import pytest
from clearing.markets import GAINS, best_offline, floor_of, play, random_bids, score, venue
from typer import Typer
from typer.testing import CliRunner

from matchgate import studies
from matchgate.cli.compare import command
from matchgate.protocol.errors import InputError
from matchgate.readers.bids.reading import read_bids
from matchgate.readers.bids.records import TimedBid
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect
from matchgate.studies.clearing import optimum
from matchgate.studies.clearing.runs import Player, totals_of
from support.program import matchgate

EXAMPLE = Path(__file__).parents[2] / "examples" / "bids.csv"
HEADER = "time,side,qty,price,expires\n"
GUESS = HEADER + "0,sell,1,1.0,60\n1,buy,1,3.0,120\n2,buy,1,2.0,180\n90,sell,1,2.5,100\n"


@pytest.fixture
def compare(tmp_path):
    """Runs the command in this process, which has loaded the solver already."""
    app = Typer()
    app.command()(command)

    def run(content, *args):
        path = tmp_path / "bids"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        result = CliRunner().invoke(app, [str(path), "--json", *map(str, args)], catch_exceptions=False)
        return json.loads(result.stdout)

    return run


def rows_of(summary, objective="trades"):
    return {row["policy"]: row for row in summary["objectives"][objective] if row["threshold"] is None}


def test_the_linear_program_agrees_with_the_hungarian_method():
    for seed in range(60):
        bids = random_bids(seed, 2 + 2 * seed, high=[3, 50][seed % 2])
        own = [TimedBid(bid.side == "buy", *bid[1:]) for bid in bids]
        hindsight = optimum.Hindsight(own)
        for objective in GAINS:
            assert getattr(totals_of(own, hindsight.filled(objective)), objective) == best_offline(objective, bids)


def test_the_optimum_is_exact_for_large_prices_and_sizes():
    draws = random.Random(2)
    bids = [
        TimedBid(bid.side == "buy", draws.randint(1, 10**12), 10**14 + bid.price, *bid[3:])
        for bid in random_bids(2, 200, high=1000, span=200, life=30)
    ]
    assert totals_of(bids, optimum.Hindsight(bids).filled("trades")).trades == Player(bids).play(kind="clearing").trades


def test_every_column_on_a_market_small_enough_to_work_out(compare):
    summary = compare(GUESS, "--objective", "trades")
    assert (summary["bids"], summary["tick"], summary["min_price"], summary["max_price"]) == (4, "0.1", "1.0", "3.0")
    figures = {policy: list(row.values())[2:] for policy, row in rows_of(summary).items()}
    assert figures["optimum"] == [2, 1.5, 5, 3.5, 0, None, 1, None]
    assert figures["book"] == figures["greedy"] == figures["hedge"] == [1, 2, 3, 1, 0, 0.5, 2, 2]
    assert figures["wait"] == [2, 1.5, 5, 3.5, 0.5, (60 + 59 + 98 + 10) / 4, 1, 1]


@pytest.mark.parametrize("objective", ["surplus", "buy_volume", "sell_volume"])
def test_expectations_agree_with_markets_that_draw_their_own_thresholds(compare, tmp_path, objective):
    bids = random_bids(3, 30, low=4, high=28, span=30, life=8)
    (tmp_path / "venue.toml").write_text(venue(low=2, high=40))
    text = HEADER + "".join(f"{b.arrives},{b.side},{b.qty},{b.price},{b.expires}\n" for b in bids)
    options = ("--objective", objective, "--venue", tmp_path / "venue.toml", "--draws")
    exact, rough = compare(text, *options, 40), compare(text, *options, 8)
    assert "are exact" in exact["notes"][0]
    assert "8 quantiles" in rough["notes"][0]
    sampled = [score(objective, bids, play(floor_of("wait", objective, 2, 40, seed=s), bids)) for s in range(400)]
    assert rows_of(exact, objective)["wait"][objective] == pytest.approx(sum(sampled) / 400, rel=0.07)
    assert rows_of(rough, objective)["wait"][objective] == pytest.approx(sum(sampled) / 400, rel=0.15)


def test_logs_and_unsorted_tables_give_the_same_result(compare):
    bids = [bid._replace(arrives=at, expires=at + 6) for at, bid in enumerate(random_bids(4, 25))]
    log = [
        {"type": "order", "account": "a", "id": at + 1, "market": "MARKET", "side": bid.side, "qty": bid.qty,
         "price": bid.price, "time": bid.arrives * 10**9, "expires": bid.expires * 10**9}
        for at, bid in enumerate(bids)
    ]  # fmt: skip
    table = "Arrival;Side;Quantity;Limit;Expiry\n" + "".join(
        f"{bid.arrives};{bid.side.upper()};{bid.qty};{bid.price},00;{bid.expires}\r\n" for bid in reversed(bids)
    )
    forms = [table.encode("utf-16"), "\n".join(map(json.dumps, log)), b"".join(map(msgpack.packb, log))]
    first, *others = (compare(form, "--objective", "trades") for form in forms)
    assert others == [first, first]
    assert rows_of(first)["wait"]["trades"] == best_offline("trades", bids)


def test_cancels_amends_and_bad_bids_are_followed_and_reported(compare):
    summary = compare(
        "time,type,id,side,qty,price,expires\n"
        "1,order,1,sell,5,10,50\n2,order,2,buy,2,20,\n3,cancel,1,,,,\n3,order,3,buy,9,20,50\n"
        "4,order,4,sell,1,30,50\n5,amend,4,,,15,\n6,order,5,sell,1,1,2\n7,order,6,sell,1,,50\n",
        "--objective", "trades",
    )  # fmt: skip
    rows = rows_of(summary)
    assert [rows[policy]["trades"] for policy in ("optimum", "greedy", "wait")] == [3, 3, 1]
    assert rows["wait"]["guaranteed"] is None
    notes = " ".join(summary["notes"])
    for told in ("without an expiry", "Amends", "expiry in the past: 1", "no price: 1", "Cancelled bids: 2"):
        assert told in notes


def test_bids_that_never_cross_are_no_error(compare, tmp_path):
    summary = compare(HEADER + "0,sell,1,5,9\n1,buy,1,4,9\n", "--plot", tmp_path / "none.svg")
    assert {(row["trades"], row["ratio"]) for rows in summary["objectives"].values() for row in rows} == {(0, 1)}


@pytest.mark.parametrize(
    ("content", "args", "message"),
    [
        (HEADER, [], "has no bids"),
        (HEADER + "5,buy,1,3,4\n", [], "no bids to compare; Left out, expiry in the past"),
        (HEADER + "5,buy,1,x,9\n", [], "line 2: price 'x' is not a number"),
        ("market,side,qty,price\nA,buy,1,3\nB,buy,1,3\n", [], r"2 markets \(A, B\); choose one with --market"),
        ("market,side,qty,price\nGAS,buy,1,3\n", ["--market", "gas"], "did you mean 'GAS'"),
        (GUESS, ["--plot", "out.txt"], "must end in .png"),
        (GUESS, ["--plot", "missing/out.png"], "no directory missing"),
        ("1,1,7,0,100,1\n", [], "line 1: the size or price is out of range"),
    ],
)
def test_bad_input_is_explained(compare, content, args, message):
    with pytest.raises(InputError, match=message):
        compare(content, *args)


def test_too_much_overlap_is_refused(compare, monkeypatch):
    monkeypatch.setattr(optimum, "MAX_VARIABLES", 3)
    with pytest.raises(InputError, match="use a shorter part"):
        compare(GUESS)


def stream_of(path):
    with Source(path, print) as source:
        return read_bids(source, Dialect(), None)


def test_lobster_orders_live_until_they_leave_and_a_sweep_is_one_bid(tmp_path):
    (tmp_path / "m.csv").write_text(
        "1,1,11,100,100100,-1\n2,1,12,50,100200,-1\n3,2,11,30,100100,-1\n4,4,11,70,100100,-1\n4,4,12,10,100200,-1\n"
        "5,5,0,99,100150,1\n6,4,99,5,100000,1\n"
    )
    seconds = [
        (b.is_buy, b.qty, b.price, b.arrives // 10**9, b.expires // 10**9) for b in stream_of(tmp_path / "m.csv").bids
    ]
    assert seconds == [
        (False, 30, 1001, 1, 3), (False, 70, 1001, 1, 4), (False, 10, 1002, 2, 4), (False, 40, 1002, 2, 6),
        (True, 80, 1002, 4, 4),
    ]  # fmt: skip


def test_on_an_hour_of_nasdaq_wait_equals_the_optimum(data):
    bids = stream_of(next((data / "lobster" / "AAPL_1h").glob("*message*"))).bids
    best = totals_of(bids, optimum.Hindsight(bids).filled("trades")).trades
    assert Player(bids).play(kind="clearing").trades == best > 300_000


def test_from_python_a_comparison_gives_rows_and_a_plot_that_keeps_its_title_as_text(tmp_path, capsys):
    (path := tmp_path / "$<b>_$\x01.csv").write_text(GUESS)
    shares = []
    result = studies.compare(str(path), objective="trades", on_progress=lambda _, share: shares.append(share))
    assert [(row["objective"], row["policy"], row["trades"]) for row in result.rows()] == [
        ("trades", policy, trades)
        for policy, trades in {"optimum": 2, "book": 1, "greedy": 1, "wait": 2, "hedge": 1}.items()
    ]
    assert "Objective: trades\npolicy" in repr(result) and shares[-1] == 1
    for name in ("first.svg", "second.svg"):
        result.plot(tmp_path / name)
    assert (tmp_path / "first.svg").read_bytes() == (tmp_path / "second.svg").read_bytes()
    assert "$<b>_$\\x01.csv: 4 bids" in ElementTree.parse(tmp_path / "first.svg").getroot().itertext()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "said"), [({"objective": "profit"}, "one of trades, "), ({"draws": 0}, "from 1 to 10,000")]
)
def test_from_python_bad_options_are_explained(options, said):
    with pytest.raises(InputError, match=said):
        studies.compare(EXAMPLE, **options)


def test_the_program_prints_tables_and_draws_a_plot(tmp_path):
    shown = matchgate("compare", EXAMPLE, "--draws", 4, "--plot", tmp_path / "policies.png").stdout
    assert shown.count("Objective:") == 4
    best, wait = (next(line.split() for line in shown.splitlines() if line.startswith(n)) for n in ("optimum", "wait"))
    assert best[1] == wait[1]
    assert (tmp_path / "policies.png").read_bytes().startswith(b"\x89PNG")
