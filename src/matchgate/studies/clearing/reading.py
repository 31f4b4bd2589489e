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
from matchgate.readers.logs import open_log
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect, Step
from matchgate.studies.clearing.bids import Bid, Tape, check_count
from matchgate.studies.clearing.nasdaq import read_nasdaq

_FINEST = "0.000001"
_NO_EXPIRY = -1
_SERIAL_DAYS = 36_526 * 10**9, 55_153 * 10**9  # A spreadsheet's numbers for the years 2000 to 2050, read as seconds.
_OPTIONS = ("post_only", "stop", "display", "stp", "bundle", "event")

Timed = tuple[int, str, Command]


def read_tape(source: Source, dialect: Dialect, venue: Engine | None) -> Tape:
    """Ticks and lots are the venue's. Without one they follow from a table's decimals, and are 1 for a message log."""
    if venue is not None and dialect.market is None:
        clearing = [name for name, market in venue.markets.items() if market.spec.kind == "clearing"]
        unnamed = replace(dialect, market=next(iter(clearing or venue.markets), None))
    else:
        unnamed = dialect
    finest = Units("the file", _FINEST, _FINEST)
    log = open_log(source, lambda name: finest if venue is None else _market(venue, name).units, unnamed)
    if log.format == "LOBSTER":
        if venue is not None:
            raise InputError("a LOBSTER file has its own tick and prices; drop --venue")
        return _checked(read_nasdaq(source, dialect), source).coarsened()
    if log.format not in ("CSV", "JSON Lines", "MessagePack"):
        raise InputError(f"{source.name} is {log.format}; give a CSV of bids, a message log or a LOBSTER file")
    commands = _in_time_order(log.steps, source.name, dialect.market)
    name = _only_market(commands, source.name)
    market = None if venue is None else _market(venue, name)
    units = market.units if market else finest if log.format == "CSV" else Units(name, 1, 1)
    tape = _Collector(Tape(name, units, []), market).collect(commands)
    check_count(len(tape.bids), source.name)
    if log.format == "CSV" and _SERIAL_DAYS[0] <= commands[0][0] <= commands[-1][0] < _SERIAL_DAYS[1]:
        source.warn(f"{source.name}: times are read as seconds; if they are a spreadsheet's days, format them as dates")
    tape = _checked(tape, source)
    tape = tape.coarsened() if venue is None else tape
    if (largest := max(bid.qty for bid in tape.bids)) > MAX_BOOK_QTY:
        lot = tape.units.lot
        raise InputError(f"{source.name}: qty {lot.text(largest)} is above the limit of {lot.text(MAX_BOOK_QTY)}")
    return tape


def _market(venue: Engine, name: str) -> Market:
    try:
        return venue.market(name)
    except RejectedError as error:
        raise InputError(f"in the venue, {error.detail}") from None


def _checked(tape: Tape, source: Source) -> Tape:
    if not tape.bids:
        raise InputError("; ".join([f"{source.name} has no bids to compare", *tape.notes]))
    return tape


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

    def __init__(self, tape: Tape, market: Market | None) -> None:
        self._tape = tape
        self._prices = range(getattr(market, "min_price", 1), getattr(market, "max_price", MAX_PRICE) + 1)
        self._open: dict[str, dict[int, Bid]] = {}
        self._left_out: dict[str, list[str]] = {}
        self._counts: Counter[str] = Counter()

    def collect(self, commands: list[Timed]) -> Tape:
        for time, account, command in commands:
            self._follow(time, account, command)
        tape = self._tape
        end = max([commands[-1][0], *(bid.expires for bid in tape.bids)])
        for bid in tape.bids:
            if bid.expires == _NO_EXPIRY:
                bid.expires = end
                self._counts["Bids without an expiry, taken to expire when the file ends"] += 1
        tape.notes += [f"{what}: {count:,}." for what, count in self._counts.items()]
        tape.notes += [f"Left out, {why}: {len(who):,} (first: {who[0]})." for why, who in self._left_out.items()]
        return tape

    def _follow(self, time: int, account: str, command: Command) -> None:
        bids = self._open.setdefault(account, {})
        match command:
            case Place():
                if why := self._fault(command, time) or (command.id in bids and "the id is in use"):
                    self._left_out.setdefault(why, []).append(f"order {command.id} of {account}")
                else:
                    expires = _NO_EXPIRY if command.expires is None else command.expires
                    bids[command.id] = Bid(command.side == "buy", command.qty, command.price or 0, time, expires)
                    self._tape.bids.append(bids[command.id])
            case Cancel() if command.order in bids:
                self._cancel(bids.pop(command.order), time)
            case CancelAll() if command.market in (None, self._tape.market):
                while bids:
                    self._cancel(bids.popitem()[1], time)
            case Amend() if command.order in bids and (command.price or bids[command.order].price) in self._prices:
                old = bids[command.order]
                if self._cancel(old, time):
                    qty, price = command.qty or old.qty, command.price or old.price
                    bids[command.order] = Bid(old.is_buy, qty, price, time, old.expires)
                    self._tape.bids.append(bids[command.order])
                    self._counts["Amends, each read as a cancel and a new bid"] += 1
            case Invalid():
                self._left_out.setdefault("not a valid message", []).append(command.detail)

    def _fault(self, command: Place, time: int) -> str | None:
        if command.price is None:
            return "no price"
        if command.price not in self._prices:
            return "price out of range"
        if command.expires is not None and command.expires < time:
            return "expiry in the past"
        if command.tif != "gtc" or any(getattr(command, option) for option in _OPTIONS):
            return "an option that a clearing market does not take"
        return None

    def _cancel(self, bid: Bid, time: int) -> bool:
        if bid.expires == _NO_EXPIRY or time <= bid.expires:
            bid.cancelled = (time, len(self._tape.bids))
        return bid.cancelled is not None
