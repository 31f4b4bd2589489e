"""Users' text stays text in a spreadsheet, on a terminal and in the gateway's log."""

import csv
import json
import unicodedata
from decimal import Decimal
from pathlib import Path

import pytest

from matchgate import Strategy
from matchgate.backtest import backtest
from matchgate.replay.export import spreadsheet_text
from support.program import matchgate
from support.wire import Wire, order

CODES = "\x00\x07\x1b[2J\x7f\x85\x9b\u202e\u2066\u2028\r\nforged"


def is_plain(text):
    return all(c.isprintable() or c == "\n" for c in text) and "\nforged" not in text


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        *[(f"{sign}1+1", f"'{sign}1+1") for sign in ("=", "+", "-", "@", " =", "\uff1d")],
        ("\t=1", r"\t=1"),
        ("\r=1", r"\r=1"),
        ("a;=1", "a;'=1"),
        ("a-b é\u200c\xa0株", "a-b é\u200c\xa0株"),
        (Decimal("-1E-7"), "-0.0000001"),
        (-1.5, "-1.5"),
        (-2, "-2"),
    ],
)
def test_cells(value, cell):
    assert spreadsheet_text(value) == cell


def test_every_control_character_is_spelt_out():
    overrides = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}
    for character in map(chr, range(0x3000)):
        if unicodedata.category(character) == "Cc" or unicodedata.bidirectional(character) in overrides:
            assert spreadsheet_text(f"a{character}").isprintable()


def test_a_traders_text_reaches_the_operator_as_text(gateway, tmp_path):
    with Wire(gateway.orders_endpoint, "ann") as ann:
        ann.ask(order(1) | {"tag": f"={CODES}"})
        ann.ask(order(2) | {CODES: 1})
        ann.ask(order(3) | {"market": CODES})
    with Wire(gateway.orders_endpoint) as stranger:
        stranger.login(CODES)
    gateway.stop()
    done = matchgate("replay", gateway.data, "--json", "--export", tmp_path / "events.csv")
    table = (tmp_path / "events.csv").read_text()
    assert is_plain(table) and is_plain(done.stdout) and is_plain(done.stderr) and is_plain(gateway.log())
    titles, first, *_ = csv.reader(table.splitlines())
    assert titles[-1] == "tag" and first[-1] == r"'=\x00\x07\x1b[2J\x7f\x85\x9b\u202e\u2066\u2028\r\nforged"
    assert json.loads(done.stdout.splitlines()[0])["tag"] == f"={CODES}"


def test_a_backtests_table_keeps_a_name_as_text(tmp_path):
    odd = type("=\x1b[2J", (Strategy,), {})
    backtest(Path(__file__).parents[2] / "examples/bars.csv", algo=odd, csv=tmp_path / "days.csv")
    rows = list(csv.DictReader((tmp_path / "days.csv").read_text().splitlines()))
    assert {row["algorithm"] for row in rows} == {r"'=\x1b[2J"}
