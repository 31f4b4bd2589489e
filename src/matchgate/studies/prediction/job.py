"""The whole of `study`: reads the orders, plans the runs, and measures each."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import get_args

from matchgate.engine.prediction.settings import SolverName
from matchgate.gateway.venue_file import read_venue
from matchgate.job_options import check_whole, chosen, one_or_many
from matchgate.jobs import FilePath, OnProgress, OnWarning, file_errors, tracked, warner
from matchgate.protocol.errors import InputError
from matchgate.protocol.units import Number, parse_decimal
from matchgate.readers.cells import DateOrder, DecimalMark
from matchgate.readers.prediction_orders import read_orders
from matchgate.readers.steps import Dialect
from matchgate.studies.prediction.plan import Choices, Section, plan
from matchgate.studies.prediction.results import StudyResult
from matchgate.studies.prediction.runs import Result, measure


@file_errors()
def study(
    orders: FilePath,
    *,
    venue: FilePath | None = None,
    market: str | None = None,
    solver: str | Sequence[str] | None = None,
    liquidity: Number | Sequence[Number] | None = None,
    step: Number | Sequence[Number] | None = None,
    epsilon: Number | Sequence[Number] | None = None,
    first: int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    on_update: Callable[[StudyResult], object] | None = None,
    on_progress: OnProgress | None = None,
    on_warning: OnWarning | None = None,
) -> StudyResult:
    """Run a file of orders through the prediction market's solvers, as `matchgate study` does with the same options.

    A study can take minutes, so `on_update` is given the result so far: before the first run, and after each table.
    """
    solvers = chosen("solver", solver, get_args(SolverName))
    choices = Choices(
        solvers, _decimals(liquidity, "--liquidity"), _decimals(step, "--step"), _decimals(epsilon, "--epsilon")
    )
    if first is not None:
        check_whole("first", first, 1)
    path, warn, update = Path(orders), warner(on_warning), on_update or (lambda result: None)
    found = read_orders(
        path, read_venue(Path(venue)) if venue else None, Dialect(market, encoding, decimal, dates), warn
    )
    studied = found.first(first) if first else found
    sections = plan(studied, choices)
    result = StudyResult(path.name, studied, [])
    update(result)
    for section in sections:
        runs = _run(section, on_progress)
        if section is sections[0]:  # A later one has only some of the same orders.
            _check_rejections(section, runs[0], warn)
        result = StudyResult(path.name, studied, [*result._tables, (section.title, runs)])
        update(result)
    return result


def _decimals(given: Number | Sequence[Number] | None, flag: str) -> list[Decimal]:
    return [parse_decimal(value, flag) for value in one_or_many(given)]


def _run(section: Section, on_progress: OnProgress | None) -> list[Result]:
    setups = tracked(section.setups, section.title, lambda done: done / len(section.setups), on_progress)
    return [measure(section.orders, setup) for setup in setups]


def _check_rejections(section: Section, run: Result, warn: OnWarning) -> None:
    if not run.rejected:
        return
    if len(run.rejected) >= len(section.orders.entries):
        raise InputError(f"every order was rejected; the first: {run.rejected[0]}")
    warn(f"{len(run.rejected):,} of the commands were rejected; the first: {run.rejected[0]}")
