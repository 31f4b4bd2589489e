"""Checks on options that reach a job from Python. On the command line, the parser has made them already."""

from collections.abc import Collection, Iterable
from typing import Any

from matchgate.protocol.errors import InputError


def one_or_many(given: Any) -> list[Any]:
    """An option that the command line can repeat, as a list. Python may give one value, several, or None."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def chosen(name: str, given: Any, choices: Collection[str]) -> list[Any]:
    """A repeatable option with fixed choices, as a list of plain strings with each one once."""
    values = list(dict.fromkeys(map(str, one_or_many(given))))
    for value in values:
        if value not in choices:
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return values


def check_whole(name: str, value: object, least: int, most: int | None = None) -> None:
    if not isinstance(value, int) or value < least or (most is not None and value > most):
        bounds = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}")
