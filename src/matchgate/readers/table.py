"""Reads a table as people save it: any separator, a title above the header, empty rows, any letter case.

Nothing is guessed from counts of separators. The caller says what the table's first row looks like: a header with
titles that it knows, or a row of numbers. Each early line is split with each separator until one passes that test.
That gives both the start of the table and its separator, and whatever stands above is passed over.

`Table` then gives the rows as lists of cells, and `Columns` turns them into records by the header's titles.
"""

import csv
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain, islice

from matchgate.protocol.errors import InputError
from matchgate.readers.source import Source

_SEPARATORS = ",;\t|"
_LINES_SEARCHED = 40  # Room for an export's title and notes above the table.
_KNOWN_TITLES = 2  # A header has at least this many. One alone could be a word in the file's title.

Row = tuple[int, list[str]]  # A line number and its cells.


def column_key(title: str) -> str:
    """'Order ID', 'order_id' and 'orderId' are one name."""
    return re.sub(r"[\W_]+", "", title.casefold())


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error:
        return []


def find_start(lines: Sequence[str], is_start: Callable[[list[str]], bool]) -> tuple[int, str] | None:
    """The index of the first line whose cells pass `is_start` under some separator, and that separator."""
    for index, line in enumerate(lines[:_LINES_SEARCHED]):
        for separator in _SEPARATORS:
            if is_start(_cells(line, separator)):
                return index, separator
    return None


class Table:
    """The rows of a file, starting with the first whose cells pass `is_start`.

    If no early row passes, `found` is false, and the whole file is read as separated by commas.
    """

    def __init__(self, source: Source, is_start: Callable[[list[str]], bool]) -> None:
        self.source = source
        lines = source.lines()
        self.first_lines = list(islice(lines, _LINES_SEARCHED))
        start = find_start(self.first_lines, is_start)
        self.found = start is not None
        self.start, self.separator = start or (0, ",")
        self._lines = chain(self.first_lines[self.start :], lines)

    def rows(self) -> Iterator[Row]:
        """Each row that is not empty or a # comment, with its line number and its cells trimmed."""
        reader = csv.reader(self._lines, delimiter=self.separator, skipinitialspace=True)
        try:
            for raw in reader:
                cells = [cell.strip() for cell in raw]
                if not any(cells):
                    continue
                is_comment = cells[0].startswith("#") and not any(cells[1:])
                if reader.line_num == 1 or not is_comment:  # A header may start with # too.
                    yield self.start + reader.line_num, cells
        except csv.Error as error:
            raise self.source.error(self.start + reader.line_num, f"{error}; is a quote left open?") from None


class Columns:
    """Finds named columns. `aliases` gives each name's accepted titles, as `column_key` writes them.

    Once the header is read, `present` has the index of each column found, and `unused` the titles not understood.
    """

    def __init__(self, aliases: Mapping[str, Sequence[str]], required: Sequence[str]) -> None:
        self._names = {title: name for name, titles in aliases.items() for title in (column_key(name), *titles)}
        self._required = required
        self.unused: list[str] = []
        self.present: dict[str, int] = {}

    def is_header(self, cells: list[str]) -> bool:
        found = {self._names.get(column_key(cell)) for cell in cells} - {None}
        return len(found) >= _KNOWN_TITLES

    def records(self, table: Table) -> Iterator[tuple[int, dict[str, str]]]:
        """Each data row's line number and its non-empty cells by column name."""
        source = table.source
        rows = table.rows()
        if not table.found:
            raise InputError(f"{source.name} has no header row; it needs the columns {', '.join(self._required)}")
        line, header = next(rows)
        self._read_header(source, line, header)
        for line, cells in rows:
            if cells == header:  # Files joined end to end repeat it.
                continue
            if any(cells[len(header) :]):
                problem = f"{len(cells)} cells under {len(header)} titles; quote any cell that holds the separator"
                raise source.error(line, problem)
            yield line, {name: cells[at] for name, at in self.present.items() if at < len(cells) and cells[at]}

    def _read_header(self, source: Source, line: int, header: list[str]) -> None:
        for at, title in enumerate(header):
            name = self._names.get(column_key(title))
            if name in self.present:
                raise source.error(line, f"both {header[self.present[name]]!r} and {title!r} could be the {name}")
            if name is not None:
                self.present[name] = at
            elif title:
                self.unused.append(title)
        if missing := [name for name in self._required if name not in self.present]:
            raise source.error(line, f"no column for {', '.join(missing)}; the titles are {header}")
