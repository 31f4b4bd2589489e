import os
from contextlib import ExitStack
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from matchgate.cli.common import options
from matchgate.cli.common.output import progress_bar, say, show_table, warn
from matchgate.cli.common.streams import located
from matchgate.jobs import (
    OnProgress,
    check_plot,
)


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
    from json import dumps

    from matchgate.readers.steps import Dialect
    from matchgate.studies import StudyResult
    from matchgate.studies.prediction import job, results

    draw_bar: OnProgress | None = None

    def on_progress(label: str, share: float) -> None:
        if draw_bar:
            draw_bar(label, share)

    def show(so_far: StudyResult) -> None:
        nonlocal draw_bar
        bar.close()  # Each table has a bar of its own, which must be gone before anything is printed.
        draw_bar = bar.enter_context(progress_bar())
        table = results.latest_table(so_far)
        if table is None:
            if plot:
                check_plot(plot, [file, venue])
            if not json:
                say(results.heading(so_far))
        elif json:
            say("\n".join(dumps(results.record(run)) for run in table[1]))
        else:
            say(f"\n{table[0]}")
            show_table(results.TITLES, map(results.table_row, table[1]))

    choices, dialect = job.choices_of(solver, liquidity, step, epsilon), Dialect(market, encoding, decimal, dates)
    with ExitStack() as bar:
        for result in job.stages(located(str(file)).path(), venue, dialect, choices, first, on_progress, warn):
            show(result)
    if not json:
        say(f"\n{results.LEGEND}")
    if plot:
        result.plot(plot)
