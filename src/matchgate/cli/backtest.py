import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Literal

import typer

from matchgate.cli.common import options, strategy_options
from matchgate.cli.common.output import progress_bar, say, show_table, warn
from matchgate.cli.common.streams import located


def command(
    files: Annotated[
        list[str],
        typer.Argument(metavar="BARS...", help="Price bars as CSV, or order flow: anything that `replay` reads."),
    ],
    algo: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"{strategy_options.NAMES}; or all. Default: twap, curve and vwap."),
    ] = None,
    buy: strategy_options.Buy = None,
    sell: Annotated[str | None, typer.Option(metavar="QTY", help="Sell this much each day. Default: 1000.")] = None,
    settings: strategy_options.Settings = None,
    hours: strategy_options.Hours = None,
    tz: strategy_options.Zone = None,
    lookback: strategy_options.Lookback = 20,
    model: Annotated[
        Literal["next-bar", "price-volume"] | None,
        typer.Option(help="On bars: whether an order meets the next bar (default), or the one just seen."),
    ] = None,
    latency: Annotated[
        float | None, typer.Option(metavar="MS", help="On order flow: how long an order takes. Default: 1.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the table.")] = False,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a row for each algorithm and day.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report with plots.")] = None,
    market: Annotated[str | None, typer.Option(metavar="NAME", help="The symbol, where a file has several.")] = None,
    venue: options.Venue = None,
    tick: Annotated[str | None, typer.Option(metavar="STEP", help="The price step of bars or NASDAQ files.")] = None,
    lot: Annotated[str | None, typer.Option(metavar="STEP", help="The quantity step on bars.")] = None,
    columns: strategy_options.Columns = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
    dates: options.Dates = None,
) -> None:
    """Try algorithms, or your own strategy, on past data.

    Each day is traded afresh, and knows only the days before it.

    Example: matchgate backtest examples/bars.csv --algo vwap --algo twap --html report.html
    """
    from json import dumps

    from matchgate.backtest import backtest, results

    places = [located(file) for file in files]
    # A user's strategy may print, and that must not land in the JSON.
    with progress_bar() as on_progress, redirect_stdout(sys.stderr if json else sys.stdout):
        result = backtest(
            places, algo=algo, buy=buy, sell=sell, settings=settings, hours=hours, tz=tz, lookback=lookback,
            model=model, latency_ms=latency, csv=csv, html=html, market=market, venue=venue, tick=tick, lot=lot,
            columns=columns, encoding=encoding, decimal=decimal, dates=dates, on_progress=on_progress, on_warning=warn,
        )  # fmt: skip
    if json:
        print(dumps(result.as_dict(), indent=2))
        return
    say("\n".join([*results.heading(result), ""]))
    show_table(results.TITLES, results.table_rows(result))
    say("\n".join(["", results.LEGEND, *results.notes(result), *(f"Wrote {path}" for path in (csv, html) if path)]))
