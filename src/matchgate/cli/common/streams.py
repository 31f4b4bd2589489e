"""Keeps a stream's password from the parser and from every command, since any of them may repeat an argument."""

import re

from matchgate.locations import Location

_OPTION_NAME = re.compile(r"(--[\w-]+=)?")
_concealed: dict[str, Location] = {}


def conceal(argument: str) -> str:
    """The argument, with any stream in the form that may be shown."""
    _, option, value = _OPTION_NAME.split(argument, maxsplit=1)
    location = Location(value)
    if not location.is_stream:
        return argument
    stand_in = str(location)
    while stand_in in _concealed:  # Two accounts of one server may each have a stream of that name.
        stand_in += "?"
    _concealed[stand_in] = location
    return f"{option or ''}{stand_in}"


def located(value: str) -> Location:
    """What the user gave for a parameter that takes a stream."""
    return _concealed.get(value) or Location(value)
