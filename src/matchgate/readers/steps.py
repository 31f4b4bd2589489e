"""What every reader of orders produces, and what it needs to know."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from matchgate.protocol.commands import Command
from matchgate.protocol.units import Units
from matchgate.readers.cells import DateOrder, DecimalMark


class Step(NamedTuple):
    """One row of a file: commands in ticks and lots, from one account. `time` is None if the row has none."""

    time: int | None
    account: str
    commands: list[Command]


@dataclass(frozen=True)
class Dialect:
    """What a user can say about a file that the file does not. `market` is for rows that name none."""

    market: str | None = None
    encoding: str | None = None
    decimal: DecimalMark | None = None
    dates: DateOrder | None = None


# A market's tick and lot. Raises InputError for a market that does not exist.
UnitsOf = Callable[[str], Units]
