from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from matchgate.cli.common import options
from matchgate.cli.common.output import progress_bar, say, show_table, warn
from matchgate.jobs import check_plot

Objective = StrEnum("Objective", ["trades", "surplus", "buy_volume", "sell_volume"])


def command(
    bids: Annotated[Path, typer.Argument(metavar="BIDS", help="A CSV of bids, a message log or a LOBSTER file.")],
    objective: Annotated[
        list[Objective] | None,
        typer.Option(metavar="NAME", help="trades, surplus, buy_volume or sell_volume; repeatable. Default: all."),
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    draws: Annotated[
        int | None,
        typer.Option(min=1, max=10_000, metavar="N", help="The most thresholds to try. Default: 16 to 200, by size."),
    ] = None,
    venue: options.Venue = None,
    market: Annotated[str | None, typer.Option(metavar="NAME", help="The market, if the file has several.")] = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
    dates: options.Dates = None,
) -> None:
    """Show which clearing policy suits a file of bids.

    Each policy stands beside the continuous order book and the best that hindsight allows. A CSV needs the columns
    time, side, qty, price and expires. The tick and the range of prices come from --venue, or else from the bids.

    Example: matchgate compare examples/bids.csv --objective trades --plot policies.png
    """
    from json import dumps

    from matchgate.studies import compare
    from matchgate.studies.clearing import results

    if plot:
        check_plot(plot, [bids, venue])
    objectives: Any = objective  # The members of the enum are the names.
    with progress_bar() as on_progress:
        result = compare(
            bids, objective=objectives, draws=draws, venue=venue, market=market, encoding=encoding, decimal=decimal,
            dates=dates, on_progress=on_progress, on_warning=warn,
        )  # fmt: skip
    summary = result.as_dict()
    if json:
        say(dumps(summary))
    else:
        say(results.heading(summary))
        for name, rows in summary["objectives"].items():
            say(f"\nObjective: {name}")
            show_table(results.TITLES, results.table_rows(rows))
        say("\n".join(["", results.LEGEND, *summary["notes"]]))
    if plot:
        result.plot(plot)
