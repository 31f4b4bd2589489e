"""Finds a strategy by its name or in a user's file, and builds it from settings given as text."""

import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from decimal import Decimal
from pathlib import Path
from typing import Any, get_args, get_origin

import msgspec

from matchgate.clients.strategies.parent import ParentOrder
from matchgate.clients.strategies.prices import Buyer, OneWay
from matchgate.clients.strategies.resting import Intervals, IntervalsGuess, Ladder
from matchgate.clients.strategies.schedules import Curve, Twap, Vwap
from matchgate.clients.strategies.strategy import Strategy
from matchgate.clients.strategies.unbounded import Unbounded
from matchgate.clients.strategies.volume import Distribution, Flexible, Guess
from matchgate.protocol.errors import InputError, MatchgateError, suggest
from matchgate.protocol.units import Number

ALGORITHMS: dict[str, type[ParentOrder]] = {
    "vwap": Vwap,
    "twap": Twap,
    "curve": Curve,
    "guess": Guess,
    "distribution": Distribution,
    "flexible": Flexible,
    "one-way": OneWay,
    "buyer": Buyer,
    "ladder": Ladder,
    "intervals": Intervals,
    "intervals-guess": IntervalsGuess,
    "unbounded": Unbounded,
}

# These come from options of their own, or cannot be written as text.
_NOT_SETTINGS = ("qty", "side", "start", "history", "density")


class Recipe:
    """A strategy's class with its settings, from which a new instance can be built for each run.

    `algo` is an algorithm's name, FILE.py, FILE.py:Class, or a class. An error in the last keeps its traceback.
    """

    def __init__(self, algo: str | type[Strategy]) -> None:
        self._file: Path | None = None
        self._settings: dict[str, Any] = {}
        self.kind = self._find(algo) if isinstance(algo, str) else algo
        if not (isinstance(self.kind, type) and issubclass(self.kind, Strategy)):
            raise InputError(f"algo must be a name or a subclass of Strategy, not {algo!r}")
        self.name = algo if isinstance(algo, str) and algo in ALGORITHMS else self.kind.__name__
        self.is_parent = issubclass(self.kind, ParentOrder)
        self.parameters = _parameters(self.kind)

    def _find(self, name: str) -> type[Strategy]:
        if name in ALGORITHMS:
            return ALGORITHMS[name]
        file, _, class_name = name.partition(".py:") if ".py:" in name else (name.removesuffix(".py"), "", "")
        if file == name:
            raise InputError(f"no algorithm is named {name!r}{suggest(name, ALGORITHMS)} (your own is FILE.py:Class)")
        self._file = Path(f"{file}.py").resolve()
        return self._load(self._file, class_name)

    def _load(self, file: Path, class_name: str) -> type[Strategy]:
        """Import a user's file, and return the class named or else the only strategy that it defines."""
        spec = importlib.util.spec_from_file_location(f"_strategy_{file.stem}", file)
        if not file.is_file() or spec is None or spec.loader is None:
            raise InputError(f"there is no file {file}")
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        sys.path.append(str(file.parent))  # So that it can import the files beside it.
        with self.blamed():
            spec.loader.exec_module(module)
        found = {n: c for n, c in vars(module).items() if inspect.isclass(c) and issubclass(c, Strategy)}
        own = [name for name, kind in found.items() if kind.__module__ == spec.name]
        if class_name and class_name not in found:
            raise InputError(f"{file.name} has no strategy named {class_name!r}{suggest(class_name, own)}")
        if not class_name and len(own) != 1:
            choice = f"; name one, as in {file.name}:{own[0]}" if own else ""
            raise InputError(f"{file.name} has {len(own)} subclasses of Strategy{choice}")
        return found[class_name or own[0]]

    def set(self, name: str, text: str) -> None:
        """Set a parameter from text, converted to its type."""
        self._settings[name] = _convert(text, self.parameters[name], name)

    def has_set(self, name: str) -> bool:
        return name in self._settings

    def build(self, **terms: Any) -> Strategy:
        """A new strategy. A parent order also gets `terms`, such as `qty`; any other gets its settings alone."""
        arguments = {name: value for name, value in terms.items() if self.is_parent and value is not None}
        try:
            inspect.signature(self.kind).bind(**arguments | self._settings)
        except TypeError as error:
            raise InputError(f"{self.name}: {error}; give parameters with --set NAME=VALUE") from None
        with self.blamed():
            return self.kind(**arguments | self._settings)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turns an error that passes through the user's file into a message that names the line."""
        try:
            yield
        except SyntaxError as error:
            raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
        except Exception as error:
            frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename) == self._file]
            if not frames:
                raise
            problem = error if isinstance(error, MatchgateError) else f"{type(error).__name__}: {error}"
            raise InputError(
                f"{frames[-1].filename}, line {frames[-1].lineno}, in {frames[-1].name}: {problem}"
            ) from None


def apply_settings(recipes: Sequence[Recipe], settings: Sequence[str]) -> None:
    """Apply `--set` options: NAME=VALUE for every strategy with that parameter, or STRATEGY.NAME=VALUE for one."""
    for setting in settings:
        target, equals, text = setting.partition("=")
        owner, _, name = target.strip().rpartition(".")
        name = name.replace("-", "_")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {setting!r}")
        meant = [recipe for recipe in recipes if owner in ("", recipe.name)]
        if not (takers := [recipe for recipe in meant if name in recipe.parameters]):
            known = {parameter for recipe in meant for parameter in recipe.parameters}
            raise InputError(f"no strategy in this run has the parameter {target!r}{suggest(name, known)}")
        for recipe in takers:
            recipe.set(name, text.strip())


def _parameters(kind: type[Strategy]) -> Mapping[str, Any]:
    """Each parameter's type: its annotation, or else that of its default."""
    signature = inspect.signature(kind)
    with suppress(NameError):
        signature = inspect.signature(kind, eval_str=True)
    found: dict[str, Any] = {}
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD and issubclass(kind, ParentOrder):
            found |= _parameters(ParentOrder)
        elif parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            guessed = Any if parameter.default in (None, parameter.empty) else type(parameter.default)
            unusable = parameter.annotation is parameter.empty or isinstance(parameter.annotation, str)
            found[name] = guessed if unusable else parameter.annotation
    hidden = _NOT_SETTINGS if issubclass(kind, ParentOrder) else ()
    return {name: annotation for name, annotation in found.items() if name not in hidden}


def _convert(text: str, annotation: Any, name: str) -> Any:
    """`text` as a value of the type `annotation`. With no type, it is read as JSON if it can be."""
    if annotation is Any:
        with suppress(msgspec.DecodeError):
            return msgspec.json.decode(text)
        return text
    if annotation in (Number, Number | None):
        annotation = Decimal
    is_list = any(get_origin(kind) in (Sequence, list, tuple) for kind in (annotation, *get_args(annotation)))
    try:
        return msgspec.convert(text.split(",") if is_list else text, annotation, strict=False)
    except (msgspec.ValidationError, TypeError) as error:
        expected = str(error).partition(", got")[0].replace("`", "").replace(" | null", "").lower()
        raise InputError(f"--set {name}={text}: {expected}") from None
