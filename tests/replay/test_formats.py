"""One story in every format, and as people save it."""

import csv
import gzip
import json
import time

import msgpack
import pytest

from matchgate import InputError
from matchgate.engine.state import state_hash
from matchgate.readers.cells import Numbers, Times, zone_named
from matchgate.readers.logs import open_log
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect
from matchgate.replay.runner import Replay
from support.floor import BOOK
from support.program import matchgate
from support.wire import order

LOG = [
    order(1, "sell", 100, 2407) | {"account": "zoë", "time": 10**9},
    order(1, "buy", 40, 2408) | {"account": "bob", "time": 2 * 10**9},
    {"type": "amend", "id": 2, "order": 1, "qty": 60, "account": "zoë", "time": 3 * 10**9},
    order(2, "buy", 1500, 2400, expires=5 * 10**9) | {"account": "bob", "time": 4 * 10**9},
    {"type": "clock", "time": 6 * 10**9},
]
JSONL = "".join(json.dumps(line, ensure_ascii=False) + "\n" for line in LOG)
CSV = """time,account,type,id,market,side,qty,price,expires
1,zoë,order,1,AAPL,sell,100,24.07,
2,bob,order,1,AAPL,buy,40,24.08,
3,zoë,amend,1,,,60,,
4,bob,order,2,AAPL,buy,1500,24.00,5
6,,clock,,,,,,
"""
SAVED = {
    "gzipped JSON": gzip.compress(JSONL.encode()),
    "JSON from Notepad": ("\n" + JSONL).replace("\n", "\r\n").encode("utf-16"),
    "MessagePack": b"".join(map(msgpack.packb, LOG)),
    "gzipped MessagePack": gzip.compress(b"".join(map(msgpack.packb, LOG))),
    "CSV": CSV.encode(),
    "with a mark and CRLF": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac": CSV.replace("\n", "\r").encode(),
    "tabs in UTF-16 without a mark": CSV.replace(",", "\t").encode("utf-16-le"),
    "European": ("sep=;\n" + CSV.replace(",", ";").replace(".", ",").replace("1500", "1.500")).encode(),
    "title and empty rows": ("Orders, Monday\n\n" + CSV.replace("\n3,", "\n,,,,\n\n3,")).encode(),
    "other titles": CSV.replace("market,side,qty", " Symbol , SIDE,Quantity").replace("sell", "Sell").encode(),
    "commented JSON": ("// Monday\n" + JSONL).encode(),
    "formatted numbers": CSV.replace("24.07", "$24.07").replace("1500", '"1,500"').encode(),
    "dates": CSV.replace("\n2,", "\n1970-01-01T01:00:02+01:00,").replace("\n3,", "\n1 Jan 1970 12:00:03 AM,").encode(),
}


def replayed(tmp_path, content, warn=pytest.fail, **dialect):
    (tmp_path / "log").write_bytes(content)
    replay = Replay()
    with Source(tmp_path / "log", warn, dialect.get("encoding")) as source:
        batches = replay.run_steps(open_log(source, replay.units_of, Dialect(**dialect)).steps)
        events = [event for private, _ in batches for stream in private.values() for event in stream]
    return events, state_hash(replay.engine)


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.jsonl").write_text(JSONL)
    return tmp_path / "log.jsonl"


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_events_and_hash(tmp_path, form):
    assert replayed(tmp_path, SAVED[form]) == replayed(tmp_path, JSONL.encode())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.replace("24.07", "24.075"), "line 2: price 24.075 is not a multiple of AAPL's tick 0.01"),
        (CSV.replace("sell", "hold"), "line 2: side must be buy or sell"),
        (CSV.replace("24.07,", "24,07,x"), "line 2: 10 cells under 9 titles"),
        (CSV.replace("\n1,", "\n01/02/2024 10:00,"), "give --dates dmy or mdy"),
        (CSV.replace("24.07", "NaN"), "line 2: price 'NaN' is not a number"),
        ("n/a,1,11,10,1000000,-1\n2,1,12,10,1000000,-1", "line 1: time 'n/a' is not a number"),
        ('side,qty,price\nbuy,"1,000",5', "give --decimal point or comma"),
        (CSV.replace("qty", "amount"), "no column for qty"),
        (CSV.replace("price", "prix"), "there is no price"),
        (CSV.encode("cp1252"), "line 2: this is not utf-8; save as UTF-8, or give --encoding"),
        (JSONL + '{"type": "ord', "line 6: not JSON"),
        (json.dumps(LOG, indent=1), "each line must be one whole object"),
        ("{" + " " * 2**21, "at most 1,048,576 characters"),
        (msgpack.packb(LOG[0]) + b"\xc1", "offset [0-9]+: not a MessagePack message"),
        (b"PK\x03\x04", "Excel workbook"),
        ("\n\n", "is empty"),
        ("Dear Sir", "is not a message log"),
    ],
    ids=range(17),
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        replayed(tmp_path, content if isinstance(content, bytes) else content.encode(), warn=print)


def test_an_option_settles_what_is_in_doubt(tmp_path):
    assert replayed(tmp_path, CSV.encode("cp1252"), encoding="cp1252") == replayed(tmp_path, CSV.encode())
    assert Numbers(",", "comma").read("1,000", "qty") == 1 and Numbers(",", "point").read("1,000", "qty") == 1000
    new_york = Times(zone_named("America/New_York"), "mdy")
    assert new_york.read("01/02/2024 9:30", "time") == Times().read("1704205800000", "time") == 1704205800 * 10**9


def test_a_cut_off_gzip_is_used_up_to_the_cut(tmp_path):
    lines = "".join(json.dumps(order(n, price=n) | {"account": "a"}) + "\n" for n in range(1, 5001))
    warnings = []
    events, _ = replayed(tmp_path, gzip.compress(lines.encode())[:15_000], warnings.append)
    assert 1000 < len(events) < 5000 and [event.price for event in events] == list(range(1, len(events) + 1))
    assert len(warnings) == 1 and "cut off" in warnings[0]


def test_bad_values_are_rejected_and_the_replay_goes_on(tmp_path):
    lines = [order(1, price=float("nan")), order(2, market="NOPE"), order(3, time="noon"), order(4, qty=10**30)]
    lines += [order(5, market="\ud800"), order(6, market="X")]
    (tmp_path / "log").write_text("".join(json.dumps(line | {"account": "a"}) + "\n" for line in lines))
    (tmp_path / "venue.toml").write_text(BOOK)
    printed = matchgate("replay", tmp_path / "log", "--venue", tmp_path / "venue.toml", "--json").stdout
    assert [(event["order"], event.get("reason")) for event in map(json.loads, printed.splitlines())] == [
        *[(1, "bad_value"), (2, "unknown_market"), (3, "bad_value"), (4, "bad_value"), (5, "bad_value"), (6, None)]
    ]


def test_it_stops_at_a_number_or_a_time(log):
    assert len(matchgate("replay", log, "--json", "--until-seq", 2).stdout.splitlines()) == 4
    assert len(matchgate("replay", log, "--json", "--until-time", "1970-01-01 00:00:04").stdout.splitlines()) == 6


def test_expected_events_pass_or_give_a_readable_difference(log, tmp_path):
    expected = tmp_path / "expected.jsonl"
    matchgate("replay", log, "--export", expected)
    assert "All 7 events are as expected" in matchgate("replay", log, "--expect", expected).stdout
    good = expected.read_text()
    for text, words in [
        (good.replace('"qty":40,"price":2407', '"qty":40,"price":2408'), "line 3\n  price: expected 2408, got 2407"),
        ('{"type": "accepted"}\n', "ends after 1 events"),
        (good + good, "goes on at line 8"),
    ]:
        expected.write_text(text)
        assert words in matchgate("replay", log, "--expect", expected, status=1).stderr


def test_a_table_of_events_has_decimals_and_no_formulas(log, tmp_path):
    log.write_text(JSONL.replace("bob", "=1+1"))
    matchgate("replay", log, "--export", tmp_path / "events.csv")
    rows = list(csv.DictReader((tmp_path / "events.csv").read_text().splitlines()))
    assert [rows[2][name] for name in ("account", "type", "price", "amount")] == ["'=1+1", "fill", "24.07", "962.80"]
    assert (rows[-1]["type"], rows[-1]["qty"]) == ("expired", "1500")
    assert "overwrite" in matchgate("replay", log, "--export", log, status=2).stderr


def test_a_log_is_sent_at_a_multiple_of_its_pace_and_can_be_sent_again(log, gateway):
    began = time.monotonic()
    assert "Sent 4 commands" in matchgate("replay", log, "--send", gateway.orders_endpoint, "--speed", 2.5).stdout
    assert time.monotonic() - began > 2
    assert "rejected" not in matchgate("replay", log, "--send", gateway.orders_endpoint).stdout
    with gateway.client("bob", resume=1) as bob:
        events = list(bob.events(timeout=0))
    assert [event.type for event in events[:4]] == ["accepted", "fill", "accepted", "expired"]
    assert sum(event.qty for event in events if event.type == "fill") == 80


def test_a_journal_replays_in_part_and_into_another_gateway(log, gateway, start_gateway):
    matchgate("replay", log, "--send", gateway.orders_endpoint, "--until-seq", 3)
    other = start_gateway()
    matchgate("replay", gateway.data, "--send", other.orders_endpoint)
    hashes = [matchgate("replay", each.data).stdout.split()[-1] for each in (gateway, other)]
    assert hashes[0] == hashes[1] != matchgate("replay", gateway.data, "--until-seq", 2).stdout.split()[-1]


def test_an_operators_line_can_be_the_first_to_name_a_market(tmp_path):
    lines = [{"type": "add_account", "name": "a", "spec": {"positions": {"Y": 1}}}]
    lines += [{"type": "set_phase", "market": "Z", "phase": "halted"}]
    lines += [order(n, "sell", 2, market=market) | {"account": "a"} for n, market in ((1, "Y"), (2, "Z"))]
    events, _ = replayed(tmp_path, "\n".join(map(json.dumps, lines)).encode())
    assert [event.reason for event in events] == ["insufficient_position", "market_not_open"]
