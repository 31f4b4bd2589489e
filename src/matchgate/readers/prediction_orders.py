"""The orders of a study and the markets that they trade in, from a file and perhaps a venue."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Context, Decimal
from pathlib import Path
from typing import Any, NamedTuple

from matchgate.engine.prediction.expression import tokens
from matchgate.engine.prediction.settings import DEFAULT_STEP
from matchgate.engine.venue import Venue
from matchgate.protocol.commands import AddMarket, Amend, Cancel, CancelAll, Clock, Command, Invalid, Place
from matchgate.protocol.errors import InputError, RejectedError, suggest
from matchgate.protocol.limits import is_name
from matchgate.protocol.units import Units
from matchgate.readers.kalshi import is_kalshi, read_kalshi
from matchgate.readers.logs import open_log
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect, Step

Settings = dict[str, Any]


class Entry(NamedTuple):
    """One command. `time` is None if its row has none."""

    time: int | None
    account: str
    command: Command


@dataclass(frozen=True)
class PredictionOrders:
    """A file's commands, with the settings of their markets as in a venue file. Those may lack a liquidity."""

    markets: dict[str, Settings]
    entries: list[Entry]

    def placed(self) -> list[Place]:
        return [entry.command for entry in self.entries if isinstance(entry.command, Place)]

    def first(self, count: int) -> "PredictionOrders":
        """Everything before the order that follows the first `count`."""
        places = [at for at, entry in enumerate(self.entries) if isinstance(entry.command, Place)]
        kept = replace(self, entries=self.entries[: places[count]]) if count < len(places) else self
        used = {order.market for order in kept.placed()}
        return replace(kept, markets={name: settings for name, settings in self.markets.items() if name in used})

    def usual_size(self) -> Decimal:
        """The mean size of an order in shares, to one digit."""
        lots = {name: _units(name, settings).lot for name, settings in self.markets.items()}
        sizes = [lots[order.market].decimal(order.qty) for order in self.placed()]
        return Context(prec=1).divide(sum(sizes, Decimal(0)), len(sizes))


def _units(name: str, settings: Settings) -> Units:
    return Units(name, settings.get("tick", DEFAULT_STEP), settings.get("lot", DEFAULT_STEP))


def read_orders(path: Path, venue: Venue | None, dialect: Dialect, warn: Callable[[str], None]) -> PredictionOrders:
    """With `dialect.market`, only that market's orders are kept. A market that nothing defines is inferred."""
    known = dict(venue.markets) if venue else {}
    with Source(path, warn, dialect.encoding) as source:
        if is_kalshi(source):
            if venue:
                raise InputError("Kalshi's tickers define their own markets; drop --venue")
            outcomes, steps = read_kalshi(source, dialect, _units("Kalshi", {}))
            known = {name: {"kind": "prediction", "outcomes": names} for name, names in outcomes.items()}
            entries = list(_entries(steps, known))
        else:
            ours = [name for name, settings in known.items() if settings.get("kind") == "prediction"]
            with_market = replace(dialect, market=ours[0]) if len(ours) == 1 and not dialect.market else dialect
            log = open_log(source, lambda name: _units_in(name, known), with_market)
            entries = list(_entries(log.steps, known))
    placed = PredictionOrders({}, entries).placed()
    if not known and placed and _is_total(placed):
        raise InputError(f"{path} ends with a row named {placed[-1].event!r}; delete it, or give a --venue that has it")
    markets = _markets(placed, known, venue is None, dialect.market)
    if not markets:
        raise InputError(f"{path} has no orders for a prediction market; each needs an `event` or a `bundle`")
    entries, others = _split(entries, markets)
    if others and not dialect.market:
        warn(f"{path}: leaving out {others:,} orders that are not for a prediction market")
    return PredictionOrders(markets, entries)


def _is_total(placed: list[Place]) -> bool:
    """Whether the last order is a spreadsheet's row of totals, which would pass for an order on a new outcome."""
    name = placed[-1].event or ""
    is_sum = name.lower().rstrip(":") in ("total", "totals", "grand total", "sum")
    return is_sum and not any(name in (order.event or "") for order in placed[:-1])


def _units_in(name: str, known: dict[str, Settings]) -> Units:
    """Orders of other kinds are left out, so any step will do for them."""
    settings = known.get(name, {})
    return _units(name, settings if settings.get("kind") == "prediction" else {})


def _entries(steps: Iterable[Step], known: dict[str, Settings]) -> Iterator[Entry]:
    """Traders' commands and the clock. Of the operator's, only new markets count, and they go into `known`."""
    for time, account, commands in steps:
        for command in commands:
            if isinstance(command, AddMarket):
                known.setdefault(command.market, command.spec)
            elif isinstance(command, Place | Cancel | Amend | CancelAll | Clock | Invalid):
                yield Entry(time, account, command)


def _split(entries: list[Entry], markets: dict[str, Settings]) -> tuple[list[Entry], int]:
    """The entries that concern these markets, and the number of other orders."""
    others = {
        (e.account, e.command.id) for e in entries if isinstance(e.command, Place) and e.command.market not in markets
    }
    kept = [
        entry
        for entry in entries
        if (getattr(entry.command, "market", None) or next(iter(markets))) in markets
        and (entry.account, getattr(entry.command, "order", None)) not in others
    ]
    return kept, len(others)


def _markets(placed: list[Place], known: dict[str, Settings], infer: bool, only: str | None) -> dict[str, Settings]:
    """The settings of each prediction market that has orders: those that are `known`, or else inferred ones."""
    texts: dict[str, set[str]] = {}  # The events and the names in bundles, by market.
    for order in placed:
        texts.setdefault(order.market, set()).update(order.bundle or (), [order.event] if order.event else ())
    if only and placed and only not in texts:
        raise InputError(f"no order is for the market {only!r}{suggest(only, texts)}")
    markets = {}
    for name in [only] if only and placed else texts:
        if name not in known and texts[name]:
            if not infer:
                raise InputError(f"the venue has no market {name!r}{suggest(name, known)}; --market can name one")
            markets[name] = _inferred(texts[name])
        elif known.get(name, {}).get("kind") == "prediction":
            markets[name] = known[name]
    return markets


def _inferred(texts: set[str]) -> Settings:
    """Names that an `and` joins can happen together, so they are variables. Other names are outcomes."""
    words = []
    for text in texts:
        with suppress(RejectedError):  # The market will reject that order, as it will one with an unfit name.
            words += tokens(text, {})
    names = sorted({word.text for word in words if word.kind == "name" and is_name(word.text)})
    together = len(names) == 1 or any(word.kind == "and" for word in words)
    return {"kind": "prediction", "variables" if together else "outcomes": names}
