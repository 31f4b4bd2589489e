"""Numbers and times as spreadsheets spell them. What could mean two things is an error, never a guess.

A file is taken to keep to one convention, so a cell that leaves no doubt settles the later ones that do:

- 1,234 could be either of two numbers. After 24.07 or 1,234,567 the comma is known to mark thousands.
- 03/04/2025 could be either of two days. After 31/01/2025 the day is known to come first.

`Numbers` and `Times` remember what they have learnt, so each file needs its own. A cell that is still in doubt
raises an error that names the option which settles it.
"""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Literal
from zoneinfo import ZoneInfo

from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import MAX_INT64
from matchgate.protocol.units import parse_decimal

DecimalMark = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]

_DECORATION = re.compile(r"[\s'’$€£¥]")  # Currency signs, and the thousands marks that are never decimal marks.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 1.234
# A whole number with thousands marks. Inner groups may have two digits, as in India: 12,34,567.
_GROUPED = {mark: re.compile(rf"[-+]?\d{{1,3}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}") for mark in ".,"}
_CLOCK = (
    r"(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
# A date, a time of day, or both. The date is taken apart by `Times._date`.
_MOMENT = re.compile(rf"(?P<date>.*?)(?:(?:^|[\s,]+|(?<=\d)t){_CLOCK})?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = datetime.fromtimestamp(0, UTC)
_OTHER_MARK = {".": ",", ",": "."}
_MAX_TIME_CHARS = 80  # Longer than any real time, and short enough for `_MOMENT` to fail quickly.
_MAX_COUNT_OF_SECONDS = 10**11  # The year 5138. As milliseconds it is 1973, so a larger count is in a finer unit.
_FIRST_SHORT_YEAR = 70  # A year of two digits runs from 1970 to 2069.


class Numbers:
    """Reads the numbers of one file, and learns its decimal mark from those that leave no doubt."""

    def __init__(self, separator: str = ",", mark: DecimalMark | None = None) -> None:
        self._mark = None if mark is None else {"point": ".", "comma": ","}[mark]
        self._point_is_usual = separator != ";"  # Spreadsheets turn to semicolons where the comma is decimal.

    def read(self, cell: str, what: str) -> Decimal:
        text = cell if cell.isdecimal() else self._plain(_DECORATION.sub("", cell).replace("−", "-"), what)
        return parse_decimal(text, what)

    def _plain(self, text: str, what: str) -> str:
        """The number with a decimal point, and without thousands marks."""
        marks = [character for character in text if character in ".,"]
        if not marks:
            return text
        if _AMBIGUOUS.fullmatch(text):
            mark = self._mark or ("." if marks == ["."] and self._point_is_usual else None)
            if mark is None:
                raise InputError(f"{what} {text} could have decimals or thousands; give --decimal point or comma")
        else:
            # A mark that repeats, as in 1.234.567, is for thousands. Otherwise the last mark is the decimal one.
            repeated = len(marks) > 1 and len(set(marks)) == 1
            mark = _OTHER_MARK[marks[0]] if repeated else marks[-1]
            self._mark = self._mark or mark
        whole, _, fraction = text.partition(mark)
        group = _OTHER_MARK[mark]
        if group in whole and not _GROUPED[group].fullmatch(whole):
            raise InputError(f"{what} {text[:40]!r} is not a number")
        return whole.replace(group, "") + (f".{fraction}" if fraction else "")


def zone_named(name: str) -> tzinfo:
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"there is no time zone {name!r}; one looks like America/New_York") from None


class Times:
    """Reads the times of one file as nanoseconds since 1970. A time without a zone is in `zone`.

    A bare number counts seconds, or milli-, micro- or nanoseconds if the file's first is too large for that.
    """

    def __init__(self, zone: tzinfo = UTC, order: DateOrder | None = None) -> None:
        self._zone = zone
        self._order = order
        self._unit_ns: int | None = None

    def read(self, cell: str, what: str) -> int:
        if re.fullmatch(r"\d+(?:[.,]\d*)?(?:[eE]\+?\d+)?", cell):
            time = self._from_number(parse_decimal(cell.replace(",", "."), what))
        else:
            try:
                time = self._from_text(cell, what)
            except InputError:
                raise
            except (ValueError, OverflowError):
                raise InputError(f"{what} {cell[:40]!r} is not a time; write it like 2025-01-31 09:30:00") from None
        if not 0 <= time <= MAX_INT64:
            raise InputError(f"{what} {cell[:40]} is not between the years 1970 and 2262")
        return time

    def _from_number(self, number: Decimal) -> int:
        if self._unit_ns is None and number:
            limit_ns = _MAX_COUNT_OF_SECONDS * 10**9
            self._unit_ns = next((unit_ns for unit_ns in (10**9, 10**6, 10**3) if number < limit_ns // unit_ns), 1)
        return int(number * (self._unit_ns or 1))

    def _from_text(self, cell: str, what: str) -> int:
        parts = _MOMENT.fullmatch(cell.lower()) if len(cell) < _MAX_TIME_CHARS else None
        if parts is None:
            raise ValueError(cell)
        hour, minute, second = (int(parts[name] or 0) for name in "hms")
        if parts["half"]:
            hour = hour % 12 + 12 * (parts["half"] == "pm")
        day = self._date(parts["date"], what) if parts["date"] else (1970, 1, 1)
        offset = parts["zone"] or ""
        moment = datetime(*day, hour, minute, second, tzinfo=UTC if offset else self._zone)
        if offset[:1] in ("+", "-"):
            minutes = 60 * int(offset[1:3]) + int(offset[3:].lstrip(":") or 0)
            moment -= timedelta(minutes=minutes if offset[0] == "+" else -minutes)
        return (moment - _EPOCH) // timedelta(seconds=1) * 10**9 + int((parts["f"] or "")[:9].ljust(9, "0"))

    def _date(self, text: str, what: str) -> tuple[int, int, int]:
        """The year, month and day of 20250131, 31 Jan 2025, 2025-01-31, 31/01/25 or the like."""
        if re.fullmatch(r"\d{8}", text):
            return int(text[:4]), int(text[4:6]), int(text[6:])
        words = [word for word in re.findall(r"[a-z]+", text) if word[:3] in _MONTHS]
        numbers = re.findall(r"\d+", text)
        if len(words) == 1:
            day, year = numbers[::-1] if numbers and len(numbers[0]) == 4 else numbers
            return _full_year(year), _MONTHS.index(words[0][:3]) + 1, int(day)
        first, second, third = numbers
        if len(first) == 4:
            return int(first), int(second), int(third)
        a, b = int(first), int(second)
        if self._order is None and (a > 12 or b > 12 or "." in text):  # Dotted dates are day first everywhere.
            self._order = "mdy" if b > 12 else "dmy"
        if self._order is None and a != b:
            raise InputError(f"{what} {text} could be day first or month first; give --dates dmy or mdy")
        return (_full_year(third), b, a) if self._order == "dmy" else (_full_year(third), a, b)


def _full_year(text: str) -> int:
    year = int(text)
    return year if year >= 100 else year + (2000 if year < _FIRST_SHORT_YEAR else 1900)
