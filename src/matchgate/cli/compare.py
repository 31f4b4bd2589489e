from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from matchgate.cli.common import options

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
    from matchgate.cli.common import output
    from matchgate.engine.venue import build_engine
    from matchgate.gateway.venue_file import read_venue
    from matchgate.readers.source import Source
    from matchgate.readers.steps import Dialect
    from matchgate.studies.clearing import plot as plotting
    from matchgate.studies.clearing import report
    from matchgate.studies.clearing.comparison import Comparison
    from matchgate.studies.clearing.reading import read_tape

    if plot:
        plotting.check_plot(plot)
    engine = build_engine(read_venue(venue)) if venue else None
    with Source(bids, output.warn, encoding) as source:
        tape = read_tape(source, Dialect(market, encoding, decimal, dates), engine)
    comparison = Comparison(tape, engine.market(tape.market) if engine else None, draws)
    names: list[Any] = [name.value for name in dict.fromkeys(objective or Objective)]
    results = [comparison.standings(n) for n in output.with_progress(names, "comparing", lambda at: at / len(names))]
    _show(report.summary(comparison, results), json)
    if plot:
        plotting.draw(results, tape.units.tick, output.printable(f"{bids.name}: {len(tape.bids):,} bids"), plot)


def _show(summary: dict[str, Any], as_json: bool) -> None:
    import json

    from matchgate.cli.common.output import say, show_table
    from matchgate.studies.clearing import report

    if as_json:
        say(json.dumps(summary))
        return
    say("{bids:,} bids, with prices from {min_price} to {max_price} and a tick of {tick}".format_map(summary))
    for name, rows in summary["objectives"].items():
        say(f"\nObjective: {name}")
        show_table(report.TITLES, report.table_rows(rows))
    say("\nThe ratio is the optimum over the result: 1 is as good as hindsight.")
    for note in summary["notes"]:
        say(note)
