"""Checks a value from a Python caller against a type annotation. On the command line, the parser does this work.

A value that stands for the type wanted is converted to it: NumPy's numbers become Python's, and any iterable serves
as a sequence. True and False are not numbers.

A stream passes only as a Location, so that no job can print its password.
"""

import os
import reprlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Integral, Rational, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from matchgate.locations import Location
from matchgate.protocol.errors import InputError

_WORDS: dict[Any, str] = {
    str: "text",
    int: "a whole number",
    float: "a number",
    Decimal: "a number",
    bool: "True or False",
    os.PathLike: "a path",
    Location: "a path",
    Callable: "a function",
    Mapping: "a mapping",
}


class _MisfitError(Exception):
    """The value is not of the type that was tried."""


class _Brief(reprlib.Repr):
    """A short repr, with no stream's password at any depth."""

    def repr1(self, x: Any, level: int) -> str:
        if isinstance(x, str | bytes | os.PathLike) and (location := Location(os.fsdecode(x))).is_stream:
            x = str(location)
        return super().repr1(x, level)


def conform(name: str, value: Any, annotation: Any) -> Any:
    """`value` as the type `annotation`. Otherwise an InputError says what `name` must be."""
    kinds = _alternatives(annotation)
    if isinstance(value, str | os.PathLike | Location) and annotation not in (Any, object):
        location = Location(value)
        if Location in kinds:
            return location
        if location.is_stream:
            raise InputError(f"{name} cannot be a stream, and {location} is one")
    if type(value) in kinds:
        return value
    for kind in kinds:
        with suppress(_MisfitError):
            return _as_kind(name, value, kind)
    raise InputError(f"{name} must be {_in_words(annotation)}, not {_Brief().repr(value)}")


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _as_kind(name: str, value: Any, kind: Any) -> Any:
    base, inner = get_origin(kind) or kind, get_args(kind)
    if base is Any:
        return _plain(name, value)
    if base in (int, float):
        return _as_number(value, base)
    if base is bool and isinstance(value, Hashable) and value in (True, False):
        return bool(value)
    if base in (str, Literal):
        if isinstance(value, str) and (base is str or value in inner):
            return str.__str__(value)  # The text itself, even of an enum's member.
    elif base is Sequence:
        if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
            return [conform(f"each item of {name}", item, inner[0]) for item in value]
    elif base is Mapping:
        if isinstance(value, Mapping):
            return {
                conform(f"each key of {name}", key, inner[0]): conform(f"{name}[{key!r}]", item, inner[1])
                for key, item in value.items()
            }
    elif isinstance(value, base) and (base is not type or issubclass(value, inner[0])):
        return value
    raise _MisfitError


def _as_number(value: Any, kind: type) -> int | float:
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if kind is float and isinstance(value, Real | Decimal) and not isinstance(value, bool):
        # By way of its text, so that a 32-bit 0.1 stays 0.1.
        return float(value if isinstance(value, Rational) else str(value))
    raise _MisfitError


def _plain(name: str, value: Any) -> Any:
    """A value of any type, with Python's own numbers and containers in place of their likenesses."""
    for kind in (str, float, Mapping[Any, Any], Sequence[Any]):
        with suppress(_MisfitError):
            return value if isinstance(value, Decimal) else _as_kind(name, value, kind)
    return value


def _in_words(annotation: Any) -> str:
    kinds = [kind for kind in _alternatives(annotation) if kind is not NoneType]
    if float in kinds:  # "A number" covers whole ones.
        kinds = [kind for kind in kinds if kind is not int]
    return " or ".join(dict.fromkeys(map(_kind_in_words, kinds)))


def _kind_in_words(kind: Any) -> str:
    base, inner = get_origin(kind) or kind, get_args(kind)
    if base is Literal:
        return " or ".join(inner) if len(inner) <= 2 else f"one of {', '.join(inner)}"
    if base is type:
        return f"a subclass of {inner[0].__name__}"
    if base is Sequence:
        return "a list"
    return _WORDS.get(base) or f"an instance of {base.__name__}"
