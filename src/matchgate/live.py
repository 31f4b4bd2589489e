"""The whole of `matchgate run`: builds a strategy with its history, trades it on a gateway, and measures it."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from datetime import tzinfo
from functools import cached_property
from typing import Any

from matchgate.backtest.days import SECOND_NS
from matchgate.backtest.flow import as_history
from matchgate.backtest.inputs import Columns, DayReader
from matchgate.backtest.outcome import Outcome, measure
from matchgate.backtest.recipes import Algo, Settings, recipes_for, side_and_qty
from matchgate.backtest.results import AMOUNTS, flattened, number
from matchgate.clients.connection.link import Endpoints
from matchgate.clients.strategies import Day, ParentOrder, Runner, Strategy
from matchgate.clients.strategies.catalog import Recipe
from matchgate.clients.strategies.history import NoHistoryError
from matchgate.clients.strategies.host import Host
from matchgate.clients.strategies.restart import past_tense
from matchgate.jobs import (
    FilePath,
    OnProgress,
    OnWarning,
    callers_code,
    check_range,
    job,
    one_or_many,
    warner,
    with_decimals,
)
from matchgate.locations import Location, Place
from matchgate.protocol.errors import InputError, RejectedError
from matchgate.protocol.limits import MAX_NAME
from matchgate.protocol.units import Number, parse_decimal, plain
from matchgate.readers.bars import SeveralSymbolsError, on_clock
from matchgate.readers.cells import DateOrder, DecimalMark
from matchgate.readers.steps import Dialect

__all__ = ["RunResult", "run"]

OnStatus = Callable[[str, float | None], None]

_REPORT_EVERY_S = 0.2
_STOP_POLL_S = 0.05  # The longest that a finished run waits for the thread that watches `stop`.
_START_POLL_S = 0.01  # Short, since a script may wait for the first report to know that trading has begun.


class RunResult:
    """How a finished run did. It shows itself as the lines that the command prints."""

    def __init__(self, algorithm: str, host: Host) -> None:
        self._algorithm = algorithm
        self._host = host

    @cached_property
    def _outcome(self) -> Outcome:
        return measure(self._host, "")

    def as_dict(self) -> dict[str, Any]:
        """What --json prints."""
        figures = self._outcome.figures()
        del figures["day"]
        order = self._host.strategy
        done_before = (
            float(self._host.units.lot.decimal(order._done_before)) if isinstance(order, ParentOrder) else None
        )
        about_order = {"tag": self._host.tag, "done_before": done_before}
        return {"algorithm": self._algorithm, "market": self._host.market} | figures | about_order

    def rows(self) -> list[dict[str, Any]]:
        """One row, with the columns of a backtest's, and the market in place of the day."""
        return [with_decimals(flattened(self.as_dict()), (*AMOUNTS, "done_before"))]

    def __repr__(self) -> str:
        return "\n".join([_status(self._host), *_verdict(self._host, self._outcome)])


@job
def run(
    algo: Algo,
    market: str,
    *,
    account: str | None = None,
    buy: Number | None = None,
    sell: Number | None = None,
    seconds: float | None = None,
    settings: Settings | None = None,
    history: Place | Sequence[Place] | None = None,
    hours: str | None = None,
    tz: str | tzinfo | None = None,
    lookback: int = 20,
    endpoint: Endpoints = None,
    key: FilePath | None = None,
    columns: Columns | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    stop: threading.Event | None = None,
    on_status: OnStatus | None = None,
    on_progress: OnProgress | None = None,
    on_warning: OnWarning | None = None,
) -> RunResult:
    """Trade on a gateway until the strategy ends, as `matchgate run` does with the same options.

    `algo` may also be a subclass of Strategy. `settings` stands for --set, and `endpoint` for --orders. Setting `stop`
    ends the run. However it ends, the account's orders in the market are cancelled.

    A parent order that trades nothing, or less than it was asked to, gives a warning, and its result has a `shortfall`.
    That includes one that the venue refuses for good.

    `on_progress` hears how much of the history has been read. `on_status` is given a line of status and the share that
    is filled, or None if there is no such share. Its first call, with "connecting", comes from the calling thread.
    Once connected, another thread calls it five times a second.
    """
    check_range("lookback", lookback, 0)
    dialect = Dialect(None, encoding, decimal, dates)
    warn = warner(on_warning)
    reader = DayReader.from_options(dialect, hours, tz, columns, warn, on_progress)
    (recipe,) = recipes_for([algo], settings)
    side, qty = side_and_qty(buy, sell)
    start, seconds = _window(reader, seconds, time.time_ns())
    days = _earlier_days(reader, [Location(file) for file in one_or_many(history)], lookback, market)
    if recipe.is_parent and qty is None:
        raise InputError(f"say what {recipe.name} is to trade, with --buy QTY or --sell QTY")
    if not recipe.is_parent and (qty is not None or days or start):
        raise InputError(f"--buy, --sell, --history and --hours are for a ParentOrder, and {recipe.name} is not one")
    with callers_code():
        strategy = recipe.build(side=side, qty=qty, start=start, seconds=seconds, history=days)
    _name_after_terms(strategy, recipe)
    runner = Runner(strategy, market, account, endpoint, key=key)
    runner._warn = warn
    if start is not None and isinstance(strategy, ParentOrder) and strategy.start == start:
        # Which session is open or next is for the venue's clock to say, and that is known only once connected.
        runner._on_connect = lambda now: setattr(strategy, "start", _window(reader, None, now)[0])
    if on_status:
        on_status("connecting", None)
    try:
        with _stopping(runner, stop), _reporting(strategy, on_status), callers_code(), recipe.blamed():
            runner.run(None if recipe.is_parent else seconds)  # A parent order keeps its own time.
    except NoHistoryError as error:
        raise InputError(f"{recipe.name}: {error} (see --set and --history)") from None
    except RejectedError as error:
        if not (isinstance(strategy, ParentOrder) and strategy._was_ended_by(error)):
            raise
        warn(strategy._why_short() or str(error))
    return RunResult(recipe.name, strategy._host)


def _name_after_terms(order: Strategy, recipe: Recipe) -> None:
    """Tag a parent order with its side and quantity, unless it has a tag or a baseline.

    The other terms are left out, since a restart may well have less time, another limit or another algorithm.
    """
    if isinstance(order, ParentOrder) and order.tag is None and not order.baseline and not recipe.has_set("baseline"):
        order.tag = f"{order.side}-{plain(parse_decimal(order.qty, 'qty'))}"[:MAX_NAME]


def _window(reader: DayReader, seconds: float | None, now: int) -> tuple[int | None, float | None]:
    """The start, or None for now, and the length. Without `seconds`, it is the session that is open or opens next."""
    if seconds is not None and not 0.001 <= seconds <= 1e9:
        raise InputError("--seconds must be from 0.001 to 10^9")
    if seconds is not None or reader.hours is None:
        return None, seconds
    if reader.zone is None:
        raise InputError("to trade during --hours, say on which clock with --tz; or give --seconds")
    clock = on_clock(now, reader.zone)
    opens = reader.hours.opening(clock)
    start = now + opens - clock
    start += opens - on_clock(start, reader.zone)  # The clocks may change overnight.
    return start, reader.hours.length_ns / SECOND_NS


def _earlier_days(reader: DayReader, files: Sequence[Location], lookback: int, market: str) -> list[Day]:
    """A file with one symbol serves for any market. Of several symbols, the market's own is taken."""
    if not files or not lookback:
        return []
    try:
        days = reader.days(files)
    except SeveralSymbolsError:
        days = replace(reader, dialect=replace(reader.dialect, market=market)).days(files)
    return [as_history(day) for day in days[-lookback:]]


def _stopping(runner: Runner, stop: threading.Event | None) -> AbstractContextManager[None]:
    """Stop the runner once `stop` is set."""
    if stop is None:
        return nullcontext()
    runner._stop_is_coming = stop.is_set

    def watch(ended: threading.Event) -> None:
        while not (ended.is_set() or stop.wait(_STOP_POLL_S)):
            pass
        runner.stop()

    return _in_background(watch)


def _reporting(strategy: Strategy, on_status: OnStatus | None) -> AbstractContextManager[None]:
    """Report from another thread, so that a slow callback does not hold up trading."""
    if on_status is None:
        return nullcontext()

    def report(ended: threading.Event) -> None:
        while not ended.is_set():
            host = strategy._running_on
            if host is not None and host.started:
                on_status(*_progress(host))
                ended.wait(_REPORT_EVERY_S)
            else:
                ended.wait(_START_POLL_S)

    return _in_background(report)


@contextmanager
def _in_background(work: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run `work` in a thread. The event that it is given is set when the block ends."""
    ended = threading.Event()
    thread = threading.Thread(target=work, args=(ended,), daemon=True)
    try:
        thread.start()
        yield
    finally:
        ended.set()
        if thread.is_alive():
            thread.join()


def _progress(host: Host) -> tuple[str, float | None]:
    order = host.strategy
    if not isinstance(order, ParentOrder):
        return _status(host), None
    share = min(1.0, order._filled() / order._total)
    if not order._opened:
        return f"starting in {max(0, order._start - host.now) / SECOND_NS:,.0f} s", share
    return _status(host), share


def _status(host: Host) -> str:
    """One line on what has traded so far, and how that compares with the market."""
    order, outcome = host.strategy, measure(host, "", with_guarantee=False)
    if isinstance(order, ParentOrder):
        text = f"{past_tense(order.side)} {_part_done(order)}"
    else:
        text = f"bought {outcome.bought:,.10g} and sold {outcome.sold:,.10g} {host.market}"
    if outcome.average_price:
        text += f" at {outcome.average_price:,.7g}"
    text += f"; market VWAP {outcome.vwap:,.7g}" if outcome.vwap else "; no one else has traded"
    if outcome.slippage_bps is not None:
        text += f", slippage {outcome.slippage_bps:z.2f} bps"
    return text


def _part_done(order: ParentOrder) -> str:
    host = order._host
    qty, filled = host.units.lot.decimal(order._total), order.filled
    if not order._lots_to_do and not host.filled[order.side]:
        return f"no {host.market}"
    if filled > qty:  # The quantity of `flexible` is its least.
        return f"{filled:,f} {host.market}, for an order of at least {qty:,f},"
    return f"{filled:,f} of {qty:,f} {host.market}"


def _verdict(host: Host, outcome: Outcome) -> list[str]:
    """What there is to add to the status once the run is over."""
    order = host.strategy
    lines = [f"{count:,} commands were rejected as {why}." for why, count in outcome.rejections.items()]
    if not isinstance(order, ParentOrder):
        return [f"Position {order.position:,f}; this run's profit at the last price {outcome.profit:,.2f}.", *lines]
    if outcome.shortfall:
        lines.insert(0, f"It {outcome.shortfall}.")
    if order._done_before and outcome.fill_rate:
        before, total = (host.units.lot.text(lots) for lots in (order._done_before, host.traded[order.side]))
        further = "tag=NAME" if host.tag else f"baseline={total}"
        lines.append(f"{before} was done before this run. For a further order, add --set {further}")
    if promise := outcome.guarantee:
        figures = outcome.figures()
        reached, promised = (number(figures[name], ".4f") for name in ("ratio", "guaranteed_ratio"))
        lines.append(
            f"Ratio against {promise.benchmark}: {reached}; guaranteed in the {promise.model} model: {promised}"
        )
        lines += [f"An assumption broke: {problem}." for problem in promise.broken]
    return lines
