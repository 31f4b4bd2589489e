import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from matchgate.cli.common import options


class Solver(StrEnum):
    follower = "follower"
    baseline = "baseline"
    reference = "reference"


def command(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="ORDERS", help="A CSV of orders with events or bundles, a message log, or Kalshi's trades."
        ),
    ],
    venue: options.Venue = None,
    market: Annotated[str | None, typer.Option(metavar="NAME", help="Study this market alone.")] = None,
    solver: Annotated[list[Solver] | None, typer.Option(help="Run only this solver, on every order.")] = None,
    liquidity: Annotated[
        list[str] | None, typer.Option(metavar="B", help="In shares. Default: the venue's, or a tenth of an order.")
    ] = None,
    step: Annotated[
        list[str] | None, typer.Option(metavar="SHARES", help="The step δ of the baseline and the reference.")
    ] = None,
    epsilon: Annotated[list[str] | None, typer.Option(metavar="E", help="The follower's tolerance.")] = None,
    first: Annotated[int | None, typer.Option(min=1, metavar="N", help="Use only the first N orders.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the results: .png, .svg or .pdf.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print each run as one JSON object a line.")] = False,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
    dates: options.Dates = None,
) -> None:
    """Compare the prediction market's solvers on a file of orders.

    Measures volume, welfare, the violation of both fairness conditions, and time. Repeat --solver, --liquidity,
    --step or --epsilon to try several. The slow reference gets the first 20 orders, unless --solver names it.

    Example: matchgate study examples/forecasts.csv --plot study.png
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The auditor's matrices are small, and threads only spin.
    from matchgate.cli.common.output import warn
    from matchgate.gateway.venue_file import read_venue
    from matchgate.protocol.units import parse_decimal
    from matchgate.readers.steps import Dialect
    from matchgate.studies.prediction.orders import read_orders
    from matchgate.studies.prediction.plan import Choices
    from matchgate.studies.prediction.report import run_study

    numbers = {"--liquidity": liquidity, "--step": step, "--epsilon": epsilon}
    solvers: list[Any] = [choice.value for choice in solver or ()]
    choices = Choices(
        solvers, *([parse_decimal(text, flag) for text in texts or ()] for flag, texts in numbers.items())
    )
    orders = read_orders(file, read_venue(venue) if venue else None, Dialect(market, encoding, decimal, dates), warn)
    run_study(file.name, orders.first(first) if first else orders, choices, plot, json)
