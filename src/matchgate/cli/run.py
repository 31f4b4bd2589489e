import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout, suppress
from typing import Annotated

import typer

from matchgate.cli.common import options, strategy_options
from matchgate.cli.common.ending import SIGNALS, on_first_signal
from matchgate.cli.common.output import complain, progress_bar, say, warn
from matchgate.cli.common.status import Show, status_line
from matchgate.cli.common.streams import located


def command(
    algo: Annotated[str, typer.Argument(metavar="ALGO", help=f"{strategy_options.NAMES}.")],
    market: Annotated[str, typer.Argument(metavar="MARKET")],
    account: options.Account = None,
    buy: strategy_options.Buy = None,
    sell: strategy_options.Sell = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", help="How long it has. Default: today's --hours, or no end.")
    ] = None,
    settings: strategy_options.Settings = None,
    history: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Earlier days, read as `backtest` reads them.")
    ] = None,
    hours: strategy_options.Hours = None,
    tz: strategy_options.Zone = None,
    lookback: strategy_options.Lookback = 20,
    json: Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")] = False,
    orders: options.Orders = None,
    key: options.Key = None,
    columns: strategy_options.Columns = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
    dates: options.Dates = None,
) -> None:
    """Trade on a gateway with an algorithm, or with your own strategy.

    The same side and quantity mean the same order, so the same command resumes after a crash. For a further
    order like it, add --set tag=NAME. Ctrl-C cancels its orders and stops. It exits 1 if it traded nothing, or less
    than was asked.

    Example: matchgate run vwap AAPL --account alice --sell 1000 --seconds 600 --set limit=24.00
    """
    from json import dumps

    from matchgate.live import run

    # A user's strategy may print, even as its file loads, and that must not land in the JSON.
    with redirect_stdout(sys.stderr) if json else nullcontext(), ExitStack() as stack:
        on_progress = stack.enter_context(progress_bar())  # While the history is read.
        stop = threading.Event()
        show: Show | None = None

        def on_status(text: str, share: float | None) -> None:
            nonlocal show
            if show:
                show(text, share)
                return
            # The first call comes from this thread, just before connecting.
            stack.close()
            on_first_signal(stop.set)
            show = stack.enter_context(status_line(text))
            stack.enter_context(_announcing(stop))

        earlier = [located(file) for file in history or ()]
        result = run(
            algo, market, account=account, buy=buy, sell=sell, seconds=seconds, settings=settings, history=earlier,
            hours=hours, tz=tz, lookback=lookback, endpoint=orders, key=key, columns=columns, encoding=encoding,
            decimal=decimal, dates=dates, stop=stop, on_status=on_status, on_progress=on_progress, on_warning=warn,
        )  # fmt: skip
    for ending in SIGNALS:  # The run is over, so a late signal must not cost its result.
        signal.signal(ending, signal.SIG_IGN)
    figures = result.as_dict()
    say(dumps(figures) if json else result)
    if figures["shortfall"]:
        raise typer.Exit(1)


@contextmanager
def _announcing(stop: threading.Event) -> Iterator[None]:
    """Say so once `stop` is set. A thread does it, so that a blocked standard error cannot hold up the cancels."""

    def announce() -> None:
        stop.wait()
        with suppress(OSError):  # The signal may be that of a terminal that has closed.
            complain("stopping; a second Ctrl-C quits without cancelling")

    thread = threading.Thread(target=announce, daemon=True)
    thread.start()
    try:
        yield
    finally:
        if stop.is_set():
            thread.join()
