"""Bars and ITCH files, as people really have them."""

import gzip
import struct
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from algorithms.markets import generated_rows

from matchgate import InputError
from matchgate.backtest.inputs import DayReader
from matchgate.locations import Location
from matchgate.protocol.feed import Trade
from matchgate.readers.logs import open_log
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect
from matchgate.replay.runner import Replay

NEW_YORK = ZoneInfo("America/New_York")
# Ten days across a change of the clocks. Only the last two dates show which number is the day.
ROWS = [(datetime.fromisoformat(time).replace(tzinfo=NEW_YORK), p, v) for time, p, v in generated_rows(days=10)]


@pytest.fixture
def load(tmp_path):
    def load(*texts, hours=None, zone="America/New_York", columns=None, warned=None, **dialect):
        paths = [tmp_path / f"{at}.csv" for at in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        reader = DayReader.from_options(
            Dialect(**dialect), hours, zone, columns, ([] if warned is None else warned).append
        )
        return reader.days([Location(path) for path in paths])

    return load


def table(header, row, rows=ROWS):
    return header + "".join(row(*values) + "\n" for values in rows)


def plain(rows=ROWS):
    return table("time,close,volume\n", lambda t, p, v: f"{t:%Y-%m-%d %H:%M},{p},{v}", rows)


def serial(time):
    return (time.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(days=1)


YFINANCE = "Price,Close,High,Low,Open,Volume\nTicker,X,X,X,X,X\nDatetime,,,,,\n"
FORMS = {
    "newest first": plain(ROWS[::-1]),
    "joined, with an overlap": plain(ROWS[:100]) + plain(ROWS[90:]),
    "utf-16": plain().encode("utf-16"),
    "gzip": gzip.compress(plain().encode()),
    "yfinance": table(YFINANCE, lambda t, p, v: f"{t.astimezone(UTC)},{p},99,1,9,{v}"),
    "yfinance by ticker": table(
        "Ticker,X,X,X\nPrice,Open,Close,Volume\nDatetime,,,\n", lambda t, p, v: f"{t},9,{p},{v}"
    ),
    "binance": table("", lambda t, p, v: f"{t.timestamp() * 1e3:.0f},9,99,1,{p},{v}.000,0,0,0,0,0,0"),
    "binance in microseconds": table("", lambda t, p, v: f"{t.timestamp() * 1e6:.0f},9,99,1,{p},{v},0,0,0,0,0,0"),
    "epoch seconds": table("t,o,c,v\n", lambda t, p, v: f"{t.timestamp():.0f},9,{p},{v}"),
    "pandas index": table(",Open,Close,Adj Close,Volume\n", lambda t, p, v: f"{t},9,{p},1,{v}.0"),
    "american spreadsheet": table(
        "Prices\n\nDate,Time,Close,Volume\n", lambda t, p, v: f'{t:%m/%d/%Y},{t:%I:%M %p},${p},"{v:,}"'
    ),
    "german spreadsheet": table(
        "Date;Close;Volume\r\n", lambda t, p, v: f"{t:%d.%m.%Y %H:%M};{str(p).replace('.', ',')};{v}\r"
    ),
    "serial dates": table("Date,Close,Volume\n", lambda t, p, v: f"{serial(t):.6f},{p},{v}"),
    "packed": table("<TICKER>,<DATE>,<TIME>,<CLOSE>,<VOL>\n", lambda t, p, v: f"X,{t:%Y%m%d,%H%M%S},{p},{v}"),
    "no header, date and time apart": table("", lambda t, p, v: f"{t:%m/%d/%Y,%H:%M},9,99,1,{p},{v}"),
    "price, not close": table("timestamp,symbol,price,volume\n", lambda t, p, v: f"{t.isoformat()},X,{p},{v}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_days(load, form):
    days = load(FORMS[form])
    assert [day.start for day in days] == [int(time.timestamp()) * 10**9 for time, _, _ in ROWS[::26]]
    assert [pair for day in days for pair in zip(day.prices, day.volumes, strict=True)] == [row[1:] for row in ROWS]


def test_without_a_zone_hours_are_on_the_files_own_clock(load):
    days = load(table("time,close,volume\n", lambda t, p, v: f"{t},{p},{v}"), hours="10:00-12:00", zone=None)
    assert [day.volumes for day in days] == [[v for _, _, v in ROWS[at + 2 : at + 10]] for at in range(0, 260, 26)]


def test_a_session_may_run_past_midnight(load):
    start = datetime(2025, 1, 6, 18)
    days = load(plain([(start + timedelta(hours=n), 1, n + 1) for n in range(48)]), hours="22:00-02:00")
    assert [(day.label, day.volumes) for day in days] == [
        ("2025-01-06", [5, 6, 7, 8]),
        ("2025-01-07", [29, 30, 31, 32]),
    ]


def test_one_of_several_symbols_is_chosen(load):
    header = "Price,Close,Close,Volume,Volume\nTicker,X,Y,X,Y\nDatetime,,,,\n"
    wide = table(header, lambda t, p, v: f"{t},1,{p},1,{v}")
    long = table("time,symbol,close,volume\n", lambda t, p, v: f"{t},X,1,1\n{t},Y,{p},{v}")
    for text in (wide, long):
        assert load(text, market="Y") == load(plain())
        with pytest.raises(InputError, match="several symbols; choose one with --market; known: X, Y"):
            load(text)


def test_columns_can_be_named_by_title_or_number(load):
    assert load(
        plain().replace("time,close,volume", "Wann,Kurs,Stück"), columns="time=wann,price=Kurs,volume=3"
    ) == load(plain())
    assert load(plain().partition("\n")[2], columns="price=2,volume=3") == load(plain())


def test_a_short_day_is_left_out_with_a_warning(load):
    days = load(plain(ROWS[:40] + ROWS[52:]), warned=(warned := []))
    assert len(days) == 9
    assert warned == ["left out 1 of 10 days as short, incomplete or without volume: 2025-03-04"]


def test_in_a_thin_market_a_gap_is_a_bar_without_volume(load):
    days = load(plain([row for at, row in enumerate(ROWS) if at % 26 != 5]))
    assert len(days) == 10
    assert (days[0].volumes[5], days[0].prices[5]) == (0, ROWS[4][1])


def test_a_cut_gzip_is_used_up_to_the_cut(load):
    days = load(FORMS["gzip"][: len(FORMS["gzip"]) // 2], warned=(warned := []))
    assert 3 <= len(days) <= 5 and days == load(plain())[: len(days)]
    assert "cut off" in warned[0]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (table("time,close,volume\n", lambda t, p, v: f"{t:%d/%m/%Y %H:%M},{p},{v}", ROWS[:200]), "give --dates dmy"),
        (plain().replace("volume", "shares"), r"line 1: no column for the volume.*--columns volume=TITLE"),
        (plain().replace("time,close,volume", "a,b,c"), "no header. Say which with --columns price=NUMBER"),
        (plain() + "2025-03-03 09:30,1,1\n", r"line 262: another bar has the same time \(.*line 2\)"),
        (plain() + "2025-03-20 09:30,-1,1\n", "line 262: price -1 is out of range"),
        (plain() + "2025-03-20 09:30,1,lots\n", "line 262: volume 'lots' is not a number"),
        (plain() + "2025-03-20 09:30,1,1,000\n", "line 262: 4 cells, not 3"),
        (plain(ROWS[::26]), "a day or more apart"),
        (plain([(t, p, 0) for t, p, _ in ROWS]), "no day is complete and has volume"),
        ("1.73569E+12,1,1,1,1,1\n", "lost digits to a spreadsheet"),
        ("time,close,volume\n", "has no bars"),
        ("", "is empty"),
    ],
    ids=lambda value: value[:20] if len(value) < 70 else "",
)
def test_trouble_is_named(load, text, said):
    with pytest.raises(InputError, match=said):
        load(text)


def test_hours_on_the_wrong_clock_are_noticed(load):
    load(FORMS["yfinance"], hours="09:30-16:00", zone=None, warned=(warned := []))
    assert "check --tz" in warned[0]


def test_the_example_bars_are_the_generated_ones():
    lines = (Path(__file__).parents[2] / "examples/bars.csv").read_text().splitlines()
    assert lines[2:] == [f"{time},{price:.2f},{volume}" for time, price, volume in generated_rows()]


@pytest.mark.parametrize(
    ("pattern", "days", "first_volume"),
    [
        ("bars/alphavantage*", 21, 329),
        ("bars/binance*", 90, 341.604),
        ("bars/yahoo_AAPL*", 51, 0),  # Nine days lack a bar in extended hours.
        ("lobster/AMZN_1_day/*", 1, None),
    ],
)
def test_real_bars_load_as_they_are(data, pattern, days, first_volume):
    found = DayReader.from_options(Dialect(), None, None, None, [].append).days(
        [Location(path) for path in sorted(data.glob(pattern))]
    )
    assert len(found) == days
    assert first_volume in (None, found[0].volumes[0])


def test_a_tape_saved_by_a_spreadsheet_gives_the_same_bars(data):
    clean, saved = (
        DayReader.from_options(Dialect(), None, None, None, [].append).days(
            [Location(next(data.glob(f"lobster/{name}/*message*")))]
        )
        for name in ("AMZN_1_day", "AMZN_1_day_spreadsheet")
    )
    assert saved == clean and len(clean[0].prices) == 390


def itch(kind, layout, *fields, locate=1):
    """Packed from NASDAQ's specification, without the library that reads it."""
    body = kind + struct.pack(">HH", locate, 0) + (34_200 * 10**9).to_bytes(6) + struct.pack(f">{layout}", *fields)
    return struct.pack(">H", len(body)) + body


def add(ref, side, shares, price, symbol=b"XYZ", locate=1):
    return itch(b"A", "QcI8sI", ref, side, shares, symbol.ljust(8), price, locate=locate)


SESSION = [
    itch(b"S", "c", b"O", locate=0),
    add(1, b"S", 100, 100_100),
    itch(b"F", "QcI8sI4s", 2, b"S", 50, b"XYZ     ", 100_100, b"FIRM"),
    add(3, b"B", 70, 99_900),
    add(9, b"B", 5, 10_000, b"OTHER", locate=2),
    itch(b"U", "QQII", 1, 4, 80, 100_100),  # Loses its place to order 2.
    itch(b"E", "QIQ", 2, 30, 1),
    itch(b"X", "QI", 3, 20),
    itch(b"C", "QIQcI", 4, 10, 2, b"Y", 100_000),
    itch(b"P", "QcI8sIQ", 0, b"B", 7, b"XYZ     ", 100_000, 3),
    itch(b"D", "Q", 2),
    itch(b"D", "Q", 77),
]


def replayed(path, market=None, tick=None):
    replay, warned = Replay(), []
    if tick:
        replay.imply_books(tick)
    with Source(path, warned.append) as source:
        log = open_log(source, replay.units_of, Dialect(market))
        events = [event for _, public in replay.run_steps(log.steps) for found in public.values() for event in found]
    return replay.engine, log.tally, [event for event in events if type(event) is Trade], warned


def test_each_itch_message_does_what_it_says(tmp_path):
    (path := tmp_path / "01302020.NASDAQ_ITCH50").write_bytes(b"".join(SESSION) + SESSION[1][:9])
    engine, tally, trades, warned = replayed(path)
    opening = int(datetime(2020, 1, 30, 9, 30, tzinfo=NEW_YORK).timestamp()) * 10**9
    assert [(trade.time, trade.price, trade.qty) for trade in trades] == [(opening, 1001, 30)]
    book = engine.market("XYZ").book
    assert [[(at.price, at.shown) for at in side.levels()] for side in (book.bids, book.asks)] == [
        [(999, 50)],
        [(1001, 70)],
    ]
    assert (tally.messages, tally.unknown, tally.in_priority, tally.shares) == (12, 1, 1, 47)
    assert "ends inside a message; using the 12 before it" in warned[0]
    assert list(replayed(path, "OTHER")[0].markets) == ["OTHER"]


@pytest.mark.parametrize(
    ("tail", "market", "said"),
    [(b"\0\5Abcde", None, "message 13: this is damaged"), (b"", "XY", "no orders in 'XY'; did you mean 'XYZ'")],
)
def test_itch_trouble_is_named(tmp_path, tail, market, said):
    (path := tmp_path / "day").write_bytes(b"".join(SESSION) + tail)
    with pytest.raises(InputError, match=said):
        replayed(path, market)


def test_the_real_itch_file_is_used_up_to_its_cut(data):
    _, tally, trades, warned = replayed(next(data.glob("itch/*")), tick="0.0001")
    assert (tally.messages, tally.executions, tally.in_priority, len(trades)) == (251_837, 13, 13, 13)
    assert len(warned) == 1 and "cut off" in warned[0]
