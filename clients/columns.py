"""Lets `pandas.DataFrame` load a list of views or handles, with a column for each attribute."""

from functools import cache
from typing import Any


class Columns:
    """Stands for the two class attributes of a dataclass, which is a kind of row that pandas knows.

    The columns are the class's fields, if it has any, and then `names`.
    """

    def __init__(self, attribute: str, names: tuple[str, ...]) -> None:
        self._attribute = attribute
        self._names = names

    def __get__(self, _: object, owner: type) -> Any:
        return getattr(_dataclass((*getattr(owner, "__struct_fields__", ()), *self._names)), self._attribute)


def columns(*names: str) -> tuple[Columns, Columns]:
    """The values for `__dataclass_fields__` and `__dataclass_params__`."""
    return Columns("__dataclass_fields__", names), Columns("__dataclass_params__", names)


@cache
def _dataclass(names: tuple[str, ...]) -> type:
    from dataclasses import make_dataclass  # Only a program that makes tables need load it.

    return make_dataclass("Row", names, init=False, repr=False, frozen=True)
