"""From the options that `backtest` and `run` share to recipes: each a strategy's class with its settings."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence

from matchgate.clients.strategies import Strategy
from matchgate.clients.strategies.catalog import Recipe, apply_settings
from matchgate.jobs import FilePath, one_or_many
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import Side
from matchgate.protocol.units import Number

Algo = FilePath | type[Strategy]  # An algorithm's name, FILE.py[:Class], or a class.
Settings = Mapping[str, object] | str | Sequence[str]  # Values by name, or NAME=VALUE as --set takes them.


def recipes_for(algos: Iterable[Algo], settings: Settings | None) -> list[Recipe]:
    named = (algo if isinstance(algo, type) else os.fspath(algo) for algo in algos)
    recipes = [Recipe(algo) for algo in dict.fromkeys(named)]
    if len({recipe.name for recipe in recipes}) < len(recipes):
        raise InputError("two of the strategies have the same class name; rename one")
    if isinstance(settings, Mapping):
        settings = [f"{name}={','.join(map(_setting_text, one_or_many(value)))}" for name, value in settings.items()]
    apply_settings(recipes, one_or_many(settings))
    return recipes


def source_file(recipe: Recipe) -> FilePath | None:
    """The file that defines the strategy, if one does."""
    return recipe._file or getattr(sys.modules.get(recipe.kind.__module__), "__file__", None)


def _setting_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def side_and_qty(buy: Number | None, sell: Number | None) -> tuple[Side | None, str | None]:
    if buy is not None and sell is not None:
        raise InputError("give --buy or --sell, not both")
    if buy is not None:
        return "buy", number_text(buy, "--buy")
    return (None, None) if sell is None else ("sell", number_text(sell, "--sell"))


def number_text(number: Number | None, flag: str) -> str | None:
    """A number as text. Only None stands for the default, so empty text is refused."""
    if number == "":
        raise InputError(f"{flag} is empty; give a number, or leave it out")
    return None if number is None else str(number)
