"""Turns a strategy's parameters into plain Python values, or says what is wrong with them.

A caller may give a numpy value, a Decimal, or 2.0 for 2. The algorithms then work with ints and floats alone.
"""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from matchgate.clients.strategies.tape import Day
from matchgate.protocol.errors import InputError

_SHOWN = 40  # Characters of a bad value that a message repeats.


def require(condition: object, problem: str) -> None:
    """Raise `problem` as an InputError unless `condition` holds."""
    if not condition:
        raise InputError(problem)


def real(value: Any, name: str) -> float:
    """A number as it was written, so that numpy's 32-bit 0.1 is 0.1. It may be infinite or NaN."""
    if type(value) is float:
        return value
    try:
        return float(str(value) if hasattr(value, "dtype") else value)
    except (TypeError, ValueError, OverflowError):
        raise _not_a("a number", value, name) from None


def reals(values: Any, name: str) -> list[float]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise _not_a("a list of numbers", values, name)
    return [real(value, f"each of {name}") for value in values]


def whole(value: Any, name: str) -> int:
    try:
        if int(value) == value:
            return int(value)
    except (TypeError, ValueError, ArithmeticError):
        pass
    raise _not_a("a whole number", value, name)


def _flag(value: Any, name: str) -> bool:
    value = _without_numpy(value, name)
    if value not in (True, False, None):
        raise _not_a("True or False", value, name)
    return bool(value)


def _days(history: Any, name: str) -> Sequence[Day]:
    if history is None:
        return ()
    try:
        days = [_day(day) for day in history]
    except (TypeError, AttributeError):
        raise _not_a("a list of Day objects", history, name) from None
    require(all(day.volumes for day in days), "each day of the history needs at least one slice")
    return days


def _day(day: Day) -> Day:
    if all(type(row) in (list, tuple) and set(map(type, row)) <= {int, float} for row in (day.volumes, day.prices)):
        return day
    return Day(reals(day.volumes, "a day's volumes"), reals(day.prices, "a day's prices"))


def _without_numpy(value: Any, name: str) -> Any:
    return value.tolist() if hasattr(value, "dtype") else value


def _seed(value: Any, name: str) -> Any:
    """Text serves as a seed too."""
    value = _without_numpy(value, name)
    if not isinstance(value, int | float | str | bytes | None):
        raise _not_a("a whole number", value, name)
    return value


def _optional(convert: Callable[[Any, str], Any]) -> Callable[[Any, str], Any]:
    return lambda value, name: None if value is None else convert(value, name)


def _not_a(kind: str, value: Any, name: str) -> InputError:
    return InputError(f"{name} must be {kind}, not {repr(value)[:_SHOWN]}")


_BY_ANNOTATION: dict[Any, Callable[[Any, str], Any]] = {
    int: whole,
    int | None: _optional(whole),
    float: real,
    float | None: _optional(real),
    bool: _flag,
    Sequence[float] | None: _optional(reals),
    Sequence[Day]: _days,
}


def make_plain(strategy: object) -> None:
    """Convert, by its annotation, each parameter that one of our classes declares. A user's own are left alone."""
    declared: dict[str, Any] = {}
    for kind in reversed(type(strategy).__mro__):
        ours = kind.__module__.startswith("matchgate.")
        for name, annotation in inspect.get_annotations(kind).items():
            if ours and name in vars(kind).get("__dataclass_fields__", ()):
                declared[name] = annotation
            elif name in declared and annotation not in _BY_ANNOTATION:  # A subclass gave it another type.
                del declared[name]
    for name, annotation in declared.items():
        convert = _seed if name == "seed" else _BY_ANNOTATION.get(annotation)
        if convert is not None and hasattr(strategy, name):
            given = getattr(strategy, name)
            if (plain := convert(given, name)) is not given:
                setattr(strategy, name, plain)
