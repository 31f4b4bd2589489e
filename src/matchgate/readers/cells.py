"""Numbers and times as spreadsheets spell them. What could mean two things is an error, never a guess."""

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

_DECORATION = re.compile(r"[\s'’$€£¥]")
_ONE_GROUP = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {mark: re.compile(rf"[-+]?\d{{1,3}}(?:[{mark}]\d{{2,3}})*[{mark}]\d{{3}}") for mark in ".,"}
_CLOCK = (
    r"(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,](?P<f>\d+))?)?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
_MOMENT = re.compile(rf"(?P<date>.*?)(?:(?:^|[\s,]+|(?<=\d)t){_CLOCK})?")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = datetime.fromtimestamp(0, UTC)


class Numbers:
    """Reads the numbers of one file, and learns its decimal mark from those that leave no doubt."""

    def __init__(self, separator: str = ",", mark: DecimalMark | None = None) -> None:
        self._mark = None if mark is None else {"point": ".", "comma": ","}[mark]
        self._point_is_usual = separator != ";"

    def read(self, cell: str, what: str) -> Decimal:
        text = cell if cell.isdecimal() else self._plain(_DECORATION.sub("", cell).replace("−", "-"), what)
        return parse_decimal(text, what)

    def _plain(self, text: str, what: str) -> str:
        marks = [character for character in text if character in ".,"]
        if not marks:
            return text
        if _ONE_GROUP.fullmatch(text):  # 1,234 or 1.234
            mark = self._mark or ("." if marks == ["."] and self._point_is_usual else None)
            if mark is None:
                raise InputError(f"{what} {text} could have decimals or thousands; give --decimal point or comma")
        else:
            repeated = len(marks) > 1 and len(set(marks)) == 1
            mark = {".": ",", ",": "."}[marks[0]] if repeated else marks[-1]
            self._mark = self._mark or mark
        whole, _, fraction = text.partition(mark)
        group = "," if mark == "." else "."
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
            self._unit_ns = next((10 ** (9 - 3 * k) for k in range(3) if number < 10 ** (11 + 3 * k)), 1)
        return int(number * (self._unit_ns or 1))

    def _from_text(self, cell: str, what: str) -> int:
        parts = _MOMENT.fullmatch(cell.lower()) if len(cell) < 80 else None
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
    return year if year >= 100 else year + (2000 if year < 70 else 1900)
