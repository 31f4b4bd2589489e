"""The whole of `study`: reads the orders, plans the runs, and measures each."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from matchgate.engine.prediction.settings import SolverName
from matchgate.gateway.venue_file import read_venue
from matchgate.jobs import FilePath, OnProgress, OnWarning, check_range, job, one_or_many, real_paths, tracked, warner
from matchgate.protocol.errors import InputError
from matchgate.protocol.units import Number, parse_decimal
from matchgate.readers.cells import DateOrder, DecimalMark
from matchgate.readers.prediction_orders import read_orders
from matchgate.readers.steps import Dialect
from matchgate.studies.prediction.plan import Choices, Section, plan
from matchgate.studies.prediction.results import StudyResult
from matchgate.studies.prediction.runs import Result, measure

Numbers = Number | Sequence[Number] | None


@job
def study(
    orders: FilePath,
    *,
    venue: FilePath | None = None,
    market: str | None = None,
    solver: SolverName | Sequence[SolverName] | None = None,
    liquidity: Numbers = None,
    step: Numbers = None,
    epsilon: Numbers = None,
    first: int | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    on_progress: OnProgress | None = None,
    on_warning: OnWarning | None = None,
) -> StudyResult:
    """Run a file of orders through the prediction market's solvers, as `matchgate study` does with the same options."""
    check_range("first", first, 1)
    choices, dialect = choices_of(solver, liquidity, step, epsilon), Dialect(market, encoding, decimal, dates)
    *_, result = stages(Path(orders), venue, dialect, choices, first, on_progress, warner(on_warning))
    return result


def choices_of(solver: str | Sequence[str] | None, liquidity: Numbers, step: Numbers, epsilon: Numbers) -> Choices:
    solvers: list[Any] = list(dict.fromkeys(map(str, one_or_many(solver))))
    return Choices(
        solvers, _decimals(liquidity, "--liquidity"), _decimals(step, "--step"), _decimals(epsilon, "--epsilon")
    )


def stages(
    path: Path,
    venue: FilePath | None,
    dialect: Dialect,
    choices: Choices,
    first: int | None,
    on_progress: OnProgress | None,
    warn: OnWarning,
) -> Iterator[StudyResult]:
    """The result so far: before the first run, and after each table. The command prints each, as a study is slow."""
    found = read_orders(path, None if venue is None else read_venue(Path(venue)), dialect, warn)
    studied = found.first(first) if first else found
    sections, inputs = plan(studied, choices), real_paths(path, venue)
    result = StudyResult(path.name, studied, [], inputs)
    yield result
    for section in sections:
        runs = _run(section, on_progress)
        if section is sections[0]:  # A later one has only some of the same orders.
            _check_rejections(section, runs[0], warn)
        result = StudyResult(path.name, studied, [*result._tables, (section.title, runs)], inputs)
        yield result


def _decimals(given: Numbers, flag: str) -> list[Decimal]:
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
