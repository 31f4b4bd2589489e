"""The work of `matchgate run`: builds the strategy, runs it, and shows how it does."""

import json
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from typing import Any

from matchgate.backtest.days import DAY_NS
from matchgate.backtest.flow import Flow, day_of
from matchgate.backtest.outcome import measure
from matchgate.backtest.report.results import number
from matchgate.cli.common.backtesting_inputs import Inputs
from matchgate.cli.common.output import complain, console, printable, say
from matchgate.clients.strategies import Day, ParentOrder, Runner, Strategy
from matchgate.clients.strategies.catalog import Recipe, apply_settings
from matchgate.clients.strategies.history import NoHistoryError
from matchgate.clients.strategies.host import Host
from matchgate.protocol.errors import InputError
from matchgate.readers.bars import on_clock

_REFRESH_S = 0.2
_LINE_EVERY_S = 5.0
_BAR_WIDTH = 16
_ENDINGS = (signal.SIGINT, signal.SIGTERM)


def recipe_for(name: str, settings: Sequence[str]) -> Recipe:
    recipe = Recipe(name)
    apply_settings([recipe], settings)
    return recipe


def window(inputs: Inputs, seconds: float | None) -> tuple[int | None, float | None]:
    """The start, or None for now, and the length. Without `seconds`, it is the session that is open or opens next."""
    if seconds is not None and not 0.001 <= seconds <= 1e9:
        raise InputError("--seconds must be from 0.001 to 10^9")
    if seconds is not None or inputs.hours is None:
        return None, seconds
    if inputs.zone is None:
        raise InputError("to trade during --hours, say on which clock with --tz; or give --seconds")
    now, (opens_ns, length_ns) = time.time_ns(), inputs.hours
    clock = on_clock(now, inputs.zone)
    opens = clock - (clock - opens_ns) % DAY_NS
    opens += DAY_NS * (opens + length_ns <= clock)
    start = opens - (clock - now)
    return start + opens - on_clock(start, inputs.zone), length_ns / 10**9  # The clocks may change overnight.


def earlier_days(inputs: Inputs, files: Sequence[str], lookback: int, market: str) -> list[Day]:
    if not files or not lookback:
        return []
    try:
        days = inputs.days(files)
    except InputError as error:
        if "--market" not in str(error):
            raise
        days = replace(inputs, dialect=replace(inputs.dialect, market=market)).days(files)
    return [day_of(day) if isinstance(day, Flow) else day for day in days[-lookback:]]


def build(recipe: Recipe, **terms: Any) -> Strategy:
    if recipe.is_parent and terms["qty"] is None:
        raise InputError(f"say what {recipe.name} is to trade, with --buy QTY or --sell QTY")
    if not recipe.is_parent and (terms["qty"] is not None or terms["history"] or terms["start"]):
        raise InputError(f"--buy, --sell, --history and --hours are for a ParentOrder, and {recipe.name} is not one")
    return recipe.build(**terms)


def run(recipe: Recipe, runner: Runner, seconds: float | None, as_json: bool) -> None:
    def stop(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # A second one ends the process at once.
        runner.stop()

    for ending in _ENDINGS:
        signal.signal(ending, stop)
    try:
        with _progress(runner.strategy), recipe.blamed(), redirect_stdout(sys.stderr if as_json else sys.stdout):
            runner.run(seconds)
    except NoHistoryError as error:
        raise InputError(f"{recipe.name}: {error} (see --set and --history)") from None
    for ending in _ENDINGS:  # The run is over, so a late signal must not cost its result.
        signal.signal(ending, signal.SIG_IGN)
    host = runner.strategy._host
    if as_json:
        figures = measure(host, "").figures()
        del figures["day"]
        print(json.dumps({"algorithm": recipe.name, "market": host.market} | figures))
    else:
        say("\n".join([_status(host), *_verdict(host)]))


def _status(host: Host) -> str:
    order, outcome = host.strategy, measure(host, "", with_guarantee=False)
    if isinstance(order, ParentOrder):
        verb = "bought" if order.side == "buy" else "sold"
        text = f"{verb} {order.filled:,f} of {host.units.lot.decimal(order._total):,f} {host.market}"
    else:
        text = f"bought {outcome.bought:,.10g} and sold {outcome.sold:,.10g} {host.market}"
    if outcome.average_price:
        text += f" at {outcome.average_price:,.7g}"
    text += f"; market VWAP {outcome.vwap:,.7g}" if outcome.vwap else "; no one else has traded"
    if outcome.slippage_bps is not None:
        text += f", slippage {outcome.slippage_bps:z.2f} bps"
    return text


def _verdict(host: Host) -> list[str]:
    outcome, order = measure(host, ""), host.strategy
    lines = [f"{count:,} commands were rejected as {why}." for why, count in outcome.rejections.items()]
    if not isinstance(order, ParentOrder):
        return [f"Position {order.position:,f}; this run's profit at the last price {outcome.profit:,.2f}.", *lines]
    if order._done_before:
        before, total = (host.units.lot.text(lots) for lots in (order._done_before, host.traded[order.side]))
        lines.append(f"{before} was done before this run. For a further order, add --set baseline={total}")
    if promise := outcome.guarantee:
        figures = outcome.figures()
        reached, promised = (number(figures[name], ".4f") for name in ("ratio", "guaranteed_ratio"))
        lines.append(
            f"Ratio against {promise.benchmark}: {reached}; guaranteed in the {promise.model} model: {promised}"
        )
        lines += [f"An assumption broke: {problem}." for problem in promise.broken]
    return lines


@contextmanager
def _progress(strategy: Strategy) -> Iterator[None]:
    """A line that keeps up on a terminal, and otherwise a new line every few seconds."""
    from rich.live import Live
    from rich.text import Text

    def line() -> str:
        host = strategy._running_on
        if host is None or not host.started:
            return "connecting"
        if isinstance(strategy, ParentOrder) and not strategy._opened:
            return f"starting in {max(0, strategy._start - time.time_ns()) / 1e9:,.0f} s"
        return printable(_status(host))

    def with_bar() -> Text:
        if not (isinstance(strategy, ParentOrder) and strategy._running_on and strategy._host.started):
            return Text(line())
        done = min(_BAR_WIDTH, _BAR_WIDTH * strategy._filled() // strategy._total)
        return Text.assemble(("━" * done, "green"), ("─" * (_BAR_WIDTH - done), "dim"), " ", line())

    def print_lines() -> None:
        while not (strategy._running_on and strategy._host.started) and not ended.wait(0.01):
            pass
        while not ended.is_set():
            complain(line())
            ended.wait(_LINE_EVERY_S)

    if sys.stderr.isatty():
        shown = {"refresh_per_second": 1 / _REFRESH_S, "transient": True, "redirect_stdout": sys.stdout.isatty()}
        with Live(console=console(sys.stderr), get_renderable=with_bar, **shown):  # type: ignore[arg-type]
            yield
        return
    ended = threading.Event()
    printer = threading.Thread(target=print_lines)
    printer.start()
    try:
        yield
    finally:
        ended.set()
        printer.join()
