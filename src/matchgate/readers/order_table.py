"""A CSV of orders, with prices and quantities in decimals."""

import contextlib
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import msgspec

from matchgate.engine.clearing.terms import UNNAMED_ACCOUNT
from matchgate.protocol.codec import DECODE_ERRORS, in_plain_words
from matchgate.protocol.commands import SYSTEM, Amend, Cancel, CancelAll, Clock, Command, Place
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import MAX_INT64, NAME_RULE, is_name
from matchgate.protocol.units import Units
from matchgate.readers.cells import Numbers, Times
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect, Step, UnitsOf
from matchgate.readers.table import Columns, Table, column_key

DEFAULT_MARKET = "MARKET"

# Each column, and the other titles that it may have.
_TITLES = {
    "time": ("timestamp", "datetime", "arrival"),
    "account": ("trader", "user", "client", "owner"),
    "type": ("action", "ordertype", "command"),
    "id": (),
    "order": ("orderid",),
    "market": ("symbol", "ticker", "instrument"),
    "side": (),
    "qty": ("quantity", "size", "shares"),
    "price": ("limit", "limitprice"),
    "tif": ("timeinforce",),
    "expires": ("expiry", "expiration", "expiresat"),
    "post_only": (),
    "stop": ("stopprice",),
    "display": (),
    "stp": (),
    "event": (),
    "bundle": (),
}
_SIDES = {"buy": "buy", "b": "buy", "bid": "buy", "sell": "sell", "s": "sell", "ask": "sell", "offer": "sell"}
_YES, _NO = ("true", "yes", "y", "1"), ("false", "no", "n", "0")
_EMPTY = ("na", "n/a", "#n/a", "nan", "null", "none", "-")  # How programs spell an empty cell.
_NAMES = ("account", "market", "event")  # In these columns such a word is a name: NA may be a ticker.
_ROWS_PREVIEWED = 100  # Read ahead, to learn the decimal mark.
_DAY_NUMBER = re.compile(r"[345][0-9]{4}[.,][0-9]+")  # A spreadsheet's count of days, for the years 1982 to 2064.


def order_columns() -> Columns:
    return Columns(_TITLES, required=("qty",))


def read_order_table(source: Source, units_of: UnitsOf, dialect: Dialect) -> Iterator[Step]:
    columns = order_columns()
    table = Table(source, columns.is_header)
    reader = _RowReader(source, units_of, dialect, table.separator)
    records = columns.records(table)
    early = list(islice(records, _ROWS_PREVIEWED))
    reader.preview([cells for _, cells in early])
    if columns.unused:
        source.warn(f"{source.name}: ignoring the columns {columns.unused}")
    for line, cells in chain(early, records):
        try:
            step = reader.step(cells, columns)
        except InputError as error:
            raise source.error(line, error) from None
        yield step


class _RowReader:
    """Turns the rows of one file into steps.

    The engine needs each account's ids to be increasing numbers. The file's own are kept where they are, and replaced
    where they are not. A cancel or amend finds its order by the file's id, which is here called its label.
    """

    def __init__(self, source: Source, units_of: UnitsOf, dialect: Dialect, separator: str) -> None:
        self._source = source
        self._units_of = units_of
        self._market = dialect.market or DEFAULT_MARKET
        self._numbers = Numbers(separator, dialect.decimal)
        self._times = Times(order=dialect.dates)
        self._last_ids: dict[str, int] = {}
        self._orders: dict[tuple[str, str], tuple[int, str]] = {}  # An id and market, by account and label.

    def preview(self, rows: list[dict[str, str]]) -> None:
        """Learn the decimal mark from the first rows, since a later number may settle an earlier one."""
        for cell in (row[name] for row in rows for name in ("price", "qty") if name in row):
            with contextlib.suppress(InputError):
                self._numbers.read(cell, "")
        if rows and _DAY_NUMBER.fullmatch(time := rows[0].get("time", "")):
            problem = "is read as seconds; if it is a spreadsheet's day number, save the column as dates"
            self._source.warn(f"{self._source.name}: the time {time} {problem}")

    def step(self, cells: dict[str, str], columns: Columns) -> Step:
        row = {name: cell for name, cell in cells.items() if name in _NAMES or cell.lower() not in _EMPTY}
        time = self._times.read(row["time"], "time") if "time" in row else None
        kind = column_key(row.get("type", "order"))
        if kind == "clock":
            return Step(None, SYSTEM, [Clock(time or 0)])
        account = row.get("account", "" if "account" in columns.present else UNNAMED_ACCOUNT)
        if not is_name(account):
            raise InputError(f"account {account!r} will not do: {NAME_RULE}")
        command: Command
        if kind in ("order", "new", "add", "limit", "market", "buy", "sell"):
            if kind != "market" and "price" in cells:  # A missing value must not become a market order.
                row["price"] = cells["price"]
            command = self._place(account, kind, row, columns)
        elif kind in ("cancel", "amend", "modify"):
            command = self._change(account, kind, row)
        elif kind == "cancelall":
            command = CancelAll(self._next_id(account, row.get("id", "")), row.get("market"))
        else:
            raise InputError(f"type {row['type']!r} is not one of order, cancel, amend, cancel_all and clock")
        return Step(time, account, [command])

    def _next_id(self, account: str, label: str) -> int:
        wanted = int(label) if re.fullmatch(r"[0-9]{1,18}", label) else 0
        self._last_ids[account] = min(MAX_INT64, max(wanted, self._last_ids.get(account, 0) + 1))
        return self._last_ids[account]

    def _place(self, account: str, kind: str, row: dict[str, str], columns: Columns) -> Place:
        label = _label(row.get("id") or row.get("order", ""))
        market = row.get("market", "" if "market" in columns.present else self._market)
        if not market or "qty" not in row:
            raise InputError(f"an order needs a {'qty' if market else 'market'}")
        # Without a side, a prediction order is a buy, and any other may have buy or sell as its type.
        implied = "buy" if "side" not in columns.present and row.keys() & {"event", "bundle"} else kind
        side = _SIDES.get(row.get("side", implied).lower())
        if side is None:
            raise InputError(f"side must be buy or sell, not {row.get('side', '')!r}")
        if "price" not in row and kind != "market" and (kind == "limit" or "price" not in columns.present):
            raise InputError("there is no price; a market order needs an empty price cell, or the type `market`")
        fields: dict[str, Any] = {"id": self._next_id(account, label), "market": market, "side": side}
        fields |= self._amounts(row, self._units_of(market), "qty", "price", "stop", "display")
        fields |= {name: re.sub(r"[ -]", "_", row[name].lower()) for name in ("tif", "stp") if name in row}
        if "expires" in row:
            fields["expires"] = self._times.read(row["expires"], "expires")
        if "post_only" in row:
            fields["post_only"] = _flag(row["post_only"])
        if "bundle" in row:
            fields["bundle"] = _bundle(row["bundle"])
        fields["event"] = row.get("event")
        if label:
            self._orders[account, label] = (fields["id"], market)
        command: Place = _validated(fields, Place)
        return command

    def _change(self, account: str, kind: str, row: dict[str, str]) -> Command:
        label = _label(row.get("order") or row.get("id", ""))
        if (account, label) not in self._orders:
            raise InputError(f"{account} has no earlier order {label!r} to {kind}")
        order, market = self._orders[account, label]
        fields = {"id": self._next_id(account, row.get("id", "") if "order" in row else ""), "order": order}
        if kind == "cancel":
            return Cancel(**fields)
        command: Amend = _validated(fields | self._amounts(row, self._units_of(market), "qty", "price"), Amend)
        return command

    def _amounts(self, row: dict[str, str], units: Units, *names: str) -> dict[str, int]:
        scales = {name: units.lot if name in ("qty", "display") else units.tick for name in names if name in row}
        amounts = {name: scale.steps(self._numbers.read(row[name], name), name) for name, scale in scales.items()}
        for name, steps in amounts.items():
            if steps <= 0:
                raise InputError(f"{name} must be above zero, not {row[name]}")
        return amounts


def _label(cell: str) -> str:
    """An id without a trailing .0, which a data frame adds in a column that has empty cells."""
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", cell)


def _flag(cell: str) -> bool:
    if cell.lower() not in _YES + _NO:
        raise InputError(f"post_only must be true or false, not {cell!r}")
    return cell.lower() in _YES


def _bundle(cell: str) -> dict[str, int]:
    pairs = [re.fullmatch(r"(.+?)\s*[:=]\s*(-?[0-9]{1,18})", part.strip()) for part in re.split(r"[;,]", cell)]
    if not all(pairs):
        raise InputError(f"bundle {cell[:60]!r} should look like B=2;C=1")
    return {pair[1]: int(pair[2]) for pair in pairs if pair}


def _validated(fields: dict[str, Any], kind: type) -> Any:
    try:
        return msgspec.convert(fields, kind)
    except DECODE_ERRORS as error:
        raise InputError(in_plain_words(str(error))) from None
