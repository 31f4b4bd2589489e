"""Reads KEY=VALUE arguments as the table of a venue file that they stand for."""

import tomllib
from typing import Any

from matchgate.protocol.errors import InputError

_LISTS_OF_NAMES = ("outcomes", "variables")  # In outcomes=1,2,3 the parts are names, not numbers.
_FLOAT_DIGITS = 15  # A float keeps this many decimal digits.


def parse_settings(pairs: list[str] | None) -> dict[str, Any]:
    """Values are TOML, but quotes may be left off text, and brackets off a list: outcomes=A,B,C.

    A dotted key fills an inner table: positions.AAPL=100.
    """
    settings: dict[str, Any] = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"{pair!r} should look like KEY=VALUE")
        is_bare_list = "," in text and text[0] not in "[{\"'"
        read_part = str if name in _LISTS_OF_NAMES else _value
        value = [read_part(part) for part in text.split(",")] if is_bare_list else _value(text)
        table, dot, inner = name.partition(".")
        if dot and isinstance(settings.setdefault(table, {}), dict):
            settings[table][inner] = value
        else:
            settings[name] = value
    return settings


def _value(text: str) -> Any:
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    # A number stays text wherever a float or a 64-bit integer would lose some of it.
    if (isinstance(value, float) and len(text) > _FLOAT_DIGITS) or (isinstance(value, int) and abs(value) >= 2**63):
        return text
    return value
