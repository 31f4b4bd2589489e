from pathlib import Path
from typing import Annotated, Literal

import typer

from matchgate.cli.common import options, running_options


def command(
    files: Annotated[
        list[str],
        typer.Argument(metavar="BARS...", help="Price bars as CSV, or order flow: anything that `replay` reads."),
    ],
    algo: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"{running_options.NAMES}; or all. Default: twap, curve and vwap."),
    ] = None,
    buy: running_options.Buy = None,
    sell: Annotated[str | None, typer.Option(metavar="QTY", help="Sell this much each day. Default: 1000.")] = None,
    settings: running_options.Settings = None,
    hours: running_options.Hours = None,
    tz: running_options.Zone = None,
    lookback: running_options.Lookback = 20,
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
    columns: running_options.Columns = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
    dates: options.Dates = None,
) -> None:
    """Try algorithms, or your own strategy, on past data.

    Each day is traded afresh, and knows only the days before it.

    Example: matchgate backtest examples/bars.csv --algo vwap --algo twap --html report.html
    """
    from matchgate.cli.common.backtesting import Plan, backtest
    from matchgate.gateway.venue_file import read_venue
    from matchgate.readers.steps import Dialect

    warnings: list[str] = []
    inputs = running_options.inputs(Dialect(market, encoding, decimal, dates), hours, tz, columns, warnings)
    inputs.venue, inputs.tick = read_venue(venue) if venue else None, tick
    plan = Plan(algo or (), settings or (), *running_options.side_and_qty(buy, sell), lookback, model, latency, lot)
    outputs = {kind: path for kind, path in (("csv", csv), ("html", html)) if path}
    backtest(files, inputs, plan, warnings, json, outputs)
