"""The whole of `compare`: reads the bids, and plays them for each objective."""

from collections.abc import Sequence
from pathlib import Path
from typing import get_args

from matchgate.engine.clearing.terms import ObjectiveName
from matchgate.engine.venue import build_engine
from matchgate.gateway.venue_file import read_venue
from matchgate.jobs import FilePath, OnProgress, OnWarning, check_range, job, one_or_many, real_paths, tracked, warner
from matchgate.readers.bids.reading import read_bids
from matchgate.readers.cells import DateOrder, DecimalMark
from matchgate.readers.source import Source
from matchgate.readers.steps import Dialect
from matchgate.studies.clearing.comparison import Comparison
from matchgate.studies.clearing.results import CompareResult

_OBJECTIVES = get_args(ObjectiveName)
_MAX_DRAWS = 10_000


@job
def compare(
    bids: FilePath,
    *,
    objective: ObjectiveName | Sequence[ObjectiveName] | None = None,
    draws: int | None = None,
    venue: FilePath | None = None,
    market: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    dates: DateOrder | None = None,
    on_progress: OnProgress | None = None,
    on_warning: OnWarning | None = None,
) -> CompareResult:
    """Play a file of bids through each clearing policy, as `matchgate compare` does with the same options."""
    objectives = list(dict.fromkeys(one_or_many(objective))) or _OBJECTIVES
    check_range("draws", draws, 1, _MAX_DRAWS)
    engine = None if venue is None else build_engine(read_venue(Path(venue)))
    with Source(Path(bids), warner(on_warning), encoding) as source:
        stream = read_bids(source, Dialect(market, encoding, decimal, dates), engine)
    comparison = Comparison(stream, engine.market(stream.market) if engine else None, draws)
    in_turn = tracked(objectives, "comparing", lambda done: done / len(objectives), on_progress)
    return CompareResult(
        Path(bids).name, comparison, [comparison.standings(name) for name in in_turn], real_paths(bids, venue)
    )
