"""Price bars, as data vendors and spreadsheets write them. Only the time, the close and the volume are used.

`_Layout` finds the columns, by their titles or else by their position. `_records` picks out one symbol's rows, and
`read_bars` turns their cells into numbers and times.
"""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import chain
from typing import NamedTuple, TypeVar

from matchgate.protocol.errors import InputError, suggest
from matchgate.readers import lobster
from matchgate.readers.cells import Numbers, Times, zone_named
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect
from matchgate.readers.table import Row, Table, column_key, find_start

T = TypeVar("T")

# Each column's titles, the most telling first.
_TITLES = {
    "time": (
        *("datetime", "timestamp", "opentime", "time", "unix", "tsevent", "gmttime", "localtime", "starttime"),
        *("windowstart", "t", "ts", "date", "index", "unnamed0"),
    ),
    "date": ("date", "day"),
    "price": ("close", "closeprice", "closelast", "last", "lastprice", "c", "adjclose", "price", "vwap"),
    "volume": ("volume", "vol", "v", "basevolume", "totalvolume", "tickvolume"),
    "symbol": ("symbol", "ticker"),
}
_KNOWN = {title for titles in _TITLES.values() for title in titles} | {"open", "high", "low"}
_REQUIRED = ("time", "price", "volume")
_MISSING = {"", "nan", "null", "none", "na", "n/a", "#n/a", "-"}
_NUMBER = re.compile(r"[$€£¥]?\s*\d[\d.,' \u00a0\u202f]*(?:[eE][-+]?\d+)?")
_MOMENT = re.compile(r"\d{8,}(?:[.,]0*)?|\d[.,]\d+[eE]\+?\d+|\d+[-/.]\w+[-/.]\d+.*")
_TIME_OF_DAY = re.compile(r"\d?\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[aApP][mM])?")
_OFFSET = re.compile(r":\d\d(?:[.,]\d+)?\s*([-+])(\d\d):?(\d\d)?$")
_SERIAL_DAY = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?")  # A spreadsheet's count of days, for the years 1954 to 2119.
_SERIAL_EPOCH = datetime(1899, 12, 30)
_MINUTE_NS = 60 * 10**9
_PRICE_LIMIT, _VOLUME_LIMIT = 1e15, 1e21  # Beyond any market's, so a larger number is in the wrong column.
_LOBSTER_PRICE_SCALE = 10_000


class SeveralSymbolsError(InputError):
    """A file has the bars of several symbols, and none was chosen."""


class Bar(NamedTuple):
    """One bar. `time` is its start, and `clock` the same on the market's clock. `place` is where it was read."""

    time: int
    clock: int
    price: float
    volume: float
    place: str = ""


def parse_columns(text: str | None) -> dict[str, str]:
    """`--columns`: each name's title, or its number from 1."""
    pairs = [part.partition("=") for part in text.split(",")] if text else []
    columns = {name.strip().lower().replace("close", "price"): title.strip() for name, _, title in pairs}
    if not all(name in _TITLES and title for name, title in columns.items()):
        raise InputError(f"--columns looks like time=When,price=Last,volume=5; it can name {', '.join(_TITLES)}")
    return columns


def _is_row(cells: list[str]) -> bool:
    """Whether the cells are a bar without titles: a moment, perhaps a time of day, and then numbers."""
    values = cells[2:] if len(cells) > 1 and _TIME_OF_DAY.fullmatch(cells[1]) else cells[1:]
    return len(values) >= 2 and bool(_MOMENT.fullmatch(cells[0])) and all(map(_NUMBER.fullmatch, values[:2]))


def _is_header(cells: list[str]) -> bool:
    """Two known titles make a header, and so does yfinance's row of tickers."""
    by_ticker = len(cells) > 2 and column_key(cells[0]) == "ticker" and cells[1] == cells[2]
    return by_ticker or len({_key(cell) for cell in cells} & _KNOWN) >= 2


def _key(title: str) -> str:
    """Without a note such as '(UTC)', or a rank as in '4. close'."""
    return column_key(re.sub(r"\(.*\)$|^\d\. ", "", title))


def has_bars(source: Source) -> bool:
    """Whether the file is plainly bars: it has a close, or no header and a time first."""

    def is_start(cells: list[str]) -> bool:
        return _is_row(cells) or "close" in map(_key, cells) or "side" in map(_key, cells)

    lines = source.head_text().splitlines()
    start = find_start(lines, is_start)
    return start is not None and "side" not in map(_key, lines[start[0]].split(start[1]))


class _Layout:
    """A file's columns and rows. `at` has each column's index by our name for it; `given` comes from --columns."""

    def __init__(self, source: Source, market: str | None, given: Mapping[str, str]) -> None:
        named = {column_key(title) for title in given.values() if not title.isdecimal()}

        def is_header(cells: list[str]) -> bool:
            return _is_header(cells) or (len(cells) > 2 and bool(named & set(map(column_key, cells))))

        table = Table(source, lambda cells: is_header(cells) or _is_row(cells))
        self.separator = table.separator
        self._source = source
        self.rows: Iterator[Row] = table.rows()
        self.header_rows: list[list[str]] = []
        line, first = next(self.rows, (0, []))
        if not first:
            raise InputError(f"{source.name} is empty")
        if _is_row(first) or (not table.found and given and not named):
            self.rows = chain([(line, first)], self.rows)
            self.at, titles = _by_position(first), [""] * len(first)
        else:
            titles = self._titles(first, market)
            self.at = _by_title(titles)
        self.width = len(titles)
        self.at |= {name: self._find(title, titles, line) for name, title in given.items()}
        if missing := [name for name in _REQUIRED if name not in self.at]:
            found = f"the titles are {', '.join(title[:30] for title in titles[:20] if title)}"
            example = ",".join(f"{name}={'TITLE' if any(titles) else 'NUMBER'}" for name in missing)
            problem = f"no column for the {' or '.join(missing)}; {found if any(titles) else 'there is no header'}"
            raise source.error(line, f"{problem}. Say which with --columns {example}")

    def _find(self, title: str, titles: list[str], line: int) -> int:
        keys = [column_key(found) for found in titles]
        if column_key(title) and column_key(title) in keys:
            return keys.index(column_key(title))
        if title.isdecimal() and len(title) < 6 and 1 <= int(title) <= len(titles):
            return int(title) - 1
        raise self._source.error(
            line, f"--columns names no column with {title!r}{suggest(title, filter(None, titles))}"
        )

    def _titles(self, first: list[str], market: str | None) -> list[str]:
        """yfinance writes a row of titles, a row of tickers, and a row that names the time column."""
        self.header_rows.append(first)
        for line, cells in self.rows:
            if column_key(cells[0]) not in ("price", "ticker", "date", "datetime") or cells == first:
                self.rows = chain([(line, cells)], self.rows)
                break
            self.header_rows.append(cells)
        by_name = {column_key(cells[0]): cells for cells in self.header_rows}
        if not {"price", "ticker"} <= by_name.keys():
            return first
        tickers = [_symbol(ticker) for ticker in by_name["ticker"][1:]]
        chosen = _choose_symbol(self._source, set(tickers) - {""}, market)
        titles = zip(by_name["price"][1:], tickers, strict=False)
        return ["Datetime", *(title if ticker == chosen else "" for title, ticker in titles)]


def _by_title(titles: list[str]) -> dict[str, int]:
    keys = [_key(title) for title in titles]
    found = {name: [keys.index(key) for key in known if key in keys] for name, known in _TITLES.items()}
    at = {name: places[0] for name, places in found.items() if places}
    if not keys[0]:  # pandas leaves its index without a title.
        at.setdefault("time", 0)
    return at


def _by_position(cells: list[str]) -> dict[str, int]:
    """Time, open, high, low, close and volume, as Binance and most others write them."""
    shift = int(len(cells) > 1 and bool(_TIME_OF_DAY.fullmatch(cells[1])))
    at = {"date": 0, "time": shift}
    return at | {"price": 4 + shift, "volume": 5 + shift} if len(cells) >= 6 + shift else at


def _symbol(text: str) -> str:
    return unicodedata.normalize("NFKC", text).upper()


def _choose_symbol(source: Source, symbols: set[str], market: str | None) -> str:
    """The symbol to read: the one asked for, or the only one. It is empty if the file names none."""
    market = market and _symbol(market)
    if market is None and len(symbols) > 1:
        raise SeveralSymbolsError(f"{source.name} has several symbols; choose one with --market{suggest('', symbols)}")
    if market is not None and symbols and market not in symbols:
        raise InputError(f"{source.name} has no bars for {market!r}{suggest(market, symbols)}")
    return market or next(iter(symbols), "")


def _records(source: Source, layout: _Layout, market: str | None) -> list[tuple[int, dict[str, str]]]:
    """The line and the named cells of each row that has a price and is for the chosen symbol."""
    records = []
    for line, cells in layout.rows:
        if any(cells[layout.width :]):
            raise source.error(line, f"{len(cells)} cells, not {layout.width}; quote any cell that holds the separator")
        if cells not in layout.header_rows:  # Files joined end to end repeat them.
            records.append((line, {name: cells[at] if at < len(cells) else "" for name, at in layout.at.items()}))
    priced = [record for record in records if record[1]["price"].lower() not in _MISSING]
    if len(priced) < len(records):
        source.warn(f"{source.name}: left out {len(records) - len(priced):,} rows without a price")
    if "symbol" in layout.at:
        chosen = _choose_symbol(source, {_symbol(cells["symbol"]) for _, cells in priced} - {""}, market)
        priced = [record for record in priced if _symbol(record[1]["symbol"]) in (chosen, "")]
    if not priced:
        raise InputError(f"{source.name} has no bars")
    return priced


def _read_all(source: Source, cells: Sequence[tuple[int, str]], read: Callable[[str], T]) -> list[T]:
    """A cell in doubt is read again at the end, since a later one may show the file's conventions."""
    values: dict[int, T] = {}
    for last_try in (False, True):
        for at, (line, cell) in enumerate(cells):
            try:
                if at not in values:
                    values[at] = read(cell)
            except InputError as error:
                if last_try:
                    raise source.error(line, error) from None
    return [values[at] for at in range(len(cells))]


def _moment_text(cells: dict[str, str]) -> str:
    """The time, joined with the date where that has a column of its own."""
    time, date = cells["time"], cells.get("date", "")
    if date and date != time:
        if time.isdecimal() and len(time) <= 6:  # 930 or 093000
            time = ":".join(re.findall("..", time.zfill(4 if 0 < len(time) <= 4 else 6)))
        if _TIME_OF_DAY.fullmatch(time):
            return f"{date} {time}"
    return time


class _Moments:
    """Reads a time, and what the market's clock showed: that of `zone`, or else the one that the file uses."""

    def __init__(self, zone: tzinfo | None, dialect: Dialect) -> None:
        self._zone = zone
        self._times = Times(zone or UTC, dialect.dates)

    def read(self, text: str) -> tuple[int, int]:
        time = self._times.read(_spelt_out(text), "time")
        if self._zone is not None:
            return time, on_clock(time, self._zone)
        if offset := _OFFSET.search(text):
            return time, time + int(f"{offset[1]}1") * (60 * int(offset[2]) + int(offset[3] or 0)) * _MINUTE_NS
        return time, time


def _spelt_out(text: str) -> str:
    """A spreadsheet's day or a run of digits such as 202503030930, as an ordinary date and time."""
    if _SERIAL_DAY.fullmatch(text):
        return str(_SERIAL_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400)))
    if packed := re.fullmatch(r"((?:19|20)\d{6})(?:[ T]?(\d\d)(\d\d)(\d\d)?)?", text):
        return f"{packed[1]} {packed[2] or '00'}:{packed[3] or '00'}:{packed[4] or '00'}"
    if re.fullmatch(r"\d[.,]\d{1,7}[eE]\+?\d+", text) and len(text) < 14 and "E" in text:
        raise InputError(f"time {text} has lost digits to a spreadsheet's number format; use the original file")
    if _TIME_OF_DAY.fullmatch(text):
        raise InputError(f"time {text} has no date; say where it is with --columns date=TITLE")
    return text


def on_clock(time: int, zone: tzinfo) -> int:
    """The time with the zone's offset from UTC added, so that its remainder in a day is the local time of day."""
    offset = datetime.fromtimestamp(time // 10**9, zone).utcoffset() or timedelta()
    return time + offset // timedelta(seconds=1) * 10**9


def read_bars(source: Source, dialect: Dialect, zone: tzinfo | None, columns: Mapping[str, str]) -> list[Bar]:
    """The bars in the file's own order. A time is the bar's start; one without an offset is in `zone`."""
    layout = _Layout(source, dialect.market, columns)
    records = _records(source, layout, dialect.market)
    numbers = Numbers(layout.separator, dialect.decimal)

    def amount(cell: str, what: str) -> float:
        if what == "volume" and not cell:
            raise InputError("the volume is missing; write 0 if nothing traded")
        value = float(numbers.read(cell, what))
        if not (0 < value < _PRICE_LIMIT if what == "price" else 0 <= value < _VOLUME_LIMIT):
            raise InputError(f"{what} {cell[:40]} is out of range")
        return value

    def column(name: str) -> list[float]:
        return _read_all(source, [(line, cells[name]) for line, cells in records], lambda cell: amount(cell, name))

    moments = _read_all(source, [(line, _moment_text(cells)) for line, cells in records], _Moments(zone, dialect).read)
    places = (f"{source.name}, line {line}" for line, _ in records)
    rows = zip(moments, column("price"), column("volume"), places, strict=True)
    return [Bar(*moment, price, volume, place) for moment, price, volume, place in rows]


def bars_of_tape(source: Source, dialect: Dialect, zone: tzinfo | None) -> list[Bar]:
    """A LOBSTER file's executions, hidden ones too, as bars of a minute. Each is priced at its own VWAP."""
    minutes: dict[int, list[int]] = {}
    for message in lobster.read_messages(source, dialect):
        is_trade = message.kind in (lobster.EXECUTE, lobster.HIDDEN, lobster.CROSS)
        if is_trade and min(message.shares, message.price) > 0:
            totals = minutes.setdefault(message.time // _MINUTE_NS * _MINUTE_NS, [0, 0])
            totals[0] += message.shares
            totals[1] += message.shares * message.price
    if not minutes:
        raise InputError(f"{source.name} has no executions")
    zone = zone or zone_named("America/New_York")
    return [
        Bar(time, on_clock(time, zone), value / shares / _LOBSTER_PRICE_SCALE, shares, source.name)
        for time, (shares, value) in minutes.items()
    ]
