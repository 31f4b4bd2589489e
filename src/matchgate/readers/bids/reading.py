"""Reads the bids of one market from a CSV, a message log or a LOBSTER file."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from operator import itemgetter

from matchgate.engine.engine import Engine
from matchgate.engine.market import Market
from matchgate.protocol.commands import Amend, Cancel, CancelAll, Clock, Command, Invalid, Place
from matchgate.protocol.errors import InputError, RejectedError, suggest
from matchgate.protocol.limits import MAX_BOOK_QTY, MAX_PRICE
from matchgate.protocol.units import Units
from matchgate.readers.bids.nasdaq import read_nasdaq
from matchgate.readers.bids.records import BidStream, TimedBid, check_count
from matchgate.readers.logs import open_log
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect, Step

_FINEST = "0.000001"  # The tick and lot in which a table is first read, if no venue gives them.
_NO_EXPIRY = -1
_SERIAL_DAYS = 36_526 * 10**9, 55_153 * 10**9  # A spreadsheet's numbers for the years 2000 to 2050, read as seconds.
_OPTIONS = ("post_only", "stop", "display", "stp", "bundle", "event")  # A clearing market takes none of these.

Timed = tuple[int, str, Command]  # With its time and its account.


def read_bids(source: Source, dialect: Dialect, venue: Engine | None) -> BidStream:
    """The file's bids, in the venue's tick and lot.

    Without a venue, those follow from a table's decimals, and are 1 for a message log.
    """
    if venue is not None and dialect.market is None:
        clearing = [name for name, market in venue.markets.items() if market.spec.kind == "clearing"]
        with_market = replace(dialect, market=next(iter(clearing or venue.markets), None))
    else:
        with_market = dialect
    finest = Units("the file", _FINEST, _FINEST)
    log = open_log(source, lambda name: finest if venue is None else _market(venue, name).units, with_market)
    if log.format == "LOBSTER":
        if venue is not None:
            raise InputError("a LOBSTER file has its own tick and prices; drop --venue")
        return _not_empty(read_nasdaq(source, dialect), source).coarsened()
    if log.format not in ("CSV", "JSON Lines", "MessagePack"):
        raise InputError(f"{source.name} is {log.format}; give a CSV of bids, a message log or a LOBSTER file")
    commands = _in_time_order(log.steps, source.name, dialect.market)
    name = _only_market(commands, source.name)
    market = None if venue is None else _market(venue, name)
    own_units = finest if log.format == "CSV" else Units(name, 1, 1)
    units = market.units if market else own_units
    stream = _Collector(BidStream(name, units, []), market).collect(commands)
    check_count(len(stream.bids), source.name)
    if log.format == "CSV" and _SERIAL_DAYS[0] <= commands[0][0] <= commands[-1][0] < _SERIAL_DAYS[1]:
        source.warn(f"{source.name}: times are read as seconds; if they are a spreadsheet's days, format them as dates")
    stream = _not_empty(stream, source)
    stream = stream.coarsened() if venue is None else stream
    if (largest := max(bid.qty for bid in stream.bids)) > MAX_BOOK_QTY:
        lot = stream.units.lot
        raise InputError(f"{source.name}: qty {lot.text(largest)} is above the limit of {lot.text(MAX_BOOK_QTY)}")
    return stream


def _market(venue: Engine, name: str) -> Market:
    try:
        return venue.market(name)
    except RejectedError as error:
        raise InputError(f"in the venue, {error.detail}") from None


def _not_empty(stream: BidStream, source: Source) -> BidStream:
    if not stream.bids:
        raise InputError("; ".join([f"{source.name} has no bids to compare", *stream.notes]))
    return stream


def _in_time_order(steps: Iterable[Step], file: str, market: str | None) -> list[Timed]:
    """A row without a time has that of the one before. Orders for other markets are left out."""
    commands: list[Timed] = []
    time, orders, others = 0, 0, set()
    for step in steps:
        time = time if step.time is None else step.time
        for command in step.commands:
            if isinstance(command, Clock):
                time = max(time, command.time)
            elif isinstance(command, Place) and market not in (None, command.market):
                others.add(command.market)
            else:
                commands.append((time, step.account, command))
                orders += isinstance(command, Place)
        check_count(orders, file)
    if others and not orders:
        raise InputError(f"{file} has no bids for {market!r}{suggest(str(market), others)}")
    return sorted(commands, key=itemgetter(0))


def _only_market(commands: list[Timed], file: str) -> str:
    names = sorted({command.market for _, _, command in commands if isinstance(command, Place)})
    if len(names) > 1:
        raise InputError(f"{file} has bids for {len(names)} markets ({', '.join(names[:8])}); choose one with --market")
    if not names:
        invalid = [f": {command.detail}" for _, _, command in commands if isinstance(command, Invalid)]
        raise InputError(f"{file} has no bids to compare{''.join(invalid[:1])}")
    return names[0]


class _Collector:
    """Turns commands into bids. What a clearing market would reject is left out, and noted with its reason."""

    def __init__(self, stream: BidStream, market: Market | None) -> None:
        self._stream = stream
        self._prices = range(getattr(market, "min_price", 1), getattr(market, "max_price", MAX_PRICE) + 1)
        self._open: dict[str, dict[int, TimedBid]] = {}
        self._left_out: dict[str, list[str]] = {}
        self._counts: Counter[str] = Counter()

    def collect(self, commands: list[Timed]) -> BidStream:
        for time, account, command in commands:
            self._follow(time, account, command)
        stream = self._stream
        end = max([commands[-1][0], *(bid.expires for bid in stream.bids)])
        for bid in stream.bids:
            if bid.expires == _NO_EXPIRY:
                bid.expires = end
                self._counts["Bids without an expiry, taken to expire when the file ends"] += 1
        stream.notes += [f"{what}: {count:,}." for what, count in self._counts.items()]
        stream.notes += [f"Left out, {why}: {len(who):,} (first: {who[0]})." for why, who in self._left_out.items()]
        return stream

    def _follow(self, time: int, account: str, command: Command) -> None:
        bids = self._open.setdefault(account, {})
        match command:
            case Place():
                if why := self._fault(command, time) or (command.id in bids and "the id is in use"):
                    self._left_out.setdefault(why, []).append(f"order {command.id} of {account}")
                else:
                    expires = _NO_EXPIRY if command.expires is None else command.expires
                    bids[command.id] = TimedBid(command.side == "buy", command.qty, command.price or 0, time, expires)
                    self._stream.bids.append(bids[command.id])
            case Cancel() if command.order in bids:
                self._cancel(bids.pop(command.order), time)
            case CancelAll() if command.market in (None, self._stream.market):
                while bids:
                    self._cancel(bids.popitem()[1], time)
            case Amend() if command.order in bids and (command.price or bids[command.order].price) in self._prices:
                old = bids[command.order]
                if self._cancel(old, time):
                    qty, price = command.qty or old.qty, command.price or old.price
                    bids[command.order] = TimedBid(old.is_buy, qty, price, time, old.expires)
                    self._stream.bids.append(bids[command.order])
                    self._counts["Amends, each read as a cancel and a new bid"] += 1
            case Invalid():
                self._left_out.setdefault("not a valid message", []).append(command.detail)

    def _fault(self, command: Place, time: int) -> str | None:
        """Why a clearing market would reject the order, if it would."""
        if command.price is None:
            return "no price"
        if command.price not in self._prices:
            return "price out of range"
        if command.expires is not None and command.expires < time:
            return "expiry in the past"
        if command.tif != "gtc" or any(getattr(command, option) for option in _OPTIONS):
            return "an option that a clearing market does not take"
        return None

    def _cancel(self, bid: TimedBid, time: int) -> bool:
        """Returns False if the bid had already expired."""
        if bid.expires == _NO_EXPIRY or time <= bid.expires:
            bid.cancelled = (time, len(self._stream.bids))
        return bid.cancelled is not None
