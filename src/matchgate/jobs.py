"""What makes a function a job: how it takes arguments, reports as it works, spares its inputs, and gives a result."""

import functools
import inspect
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from matchgate.arguments import conform
from matchgate.protocol.errors import InputError, MatchgateError

T = TypeVar("T")
P = ParamSpec("P")

FilePath = str | os.PathLike[str]
OnWarning = Callable[[str], None]
OnProgress = Callable[[str, float], None]  # What is being worked on, and the share of it that is done, from 0 to 1.

_ITEMS_PER_REPORT = 64  # Often enough for a smooth bar, and too seldom to slow the work.
_PLOT_FORMATS = (".png", ".svg", ".pdf")
_FLOAT_DIGITS = 15  # Any further digit of a float is noise.


class MatchgateWarning(UserWarning):
    """A warning from a job that was given no `on_warning`."""


class _CallersError(Exception):
    """Carries an OSError of the caller's own code past the handlers of trouble with our files."""


def job(function: Callable[P, T]) -> Callable[P, T]:
    """Check the arguments against their annotations, and turn trouble with a file into an InputError.

    An error that a callback raises reaches the caller as it is.
    """
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            call = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{function.__qualname__}() {error}") from None
        for name, value in call.arguments.items():
            if (annotation := signature.parameters[name].annotation) is not signature.empty:
                given = conform(name, value, annotation)
                call.arguments[name] = _callback(given) if name.startswith("on_") and given is not None else given
        try:
            with file_errors():
                return function(*call.args, **call.kwargs)
        except _CallersError as carrier:
            (original,) = carrier.args
        raise original

    return checked


def _callback(function: Callable[..., object]) -> Callable[..., object]:
    def call(*args: object) -> object:
        try:
            return function(*args)
        except OSError:
            with callers_code():  # Entered only on failure, since `on_event` may be called millions of times.
                raise

    return call


@contextmanager
def callers_code() -> Iterator[None]:
    """Within a job, marks a block that runs the caller's code. An OSError there is not about the job's files."""
    try:
        yield
    except MatchgateError:
        raise
    except OSError as error:
        raise _CallersError(error) from error


@contextmanager
def file_errors() -> Iterator[None]:
    """Turn the system's refusal to read or write into an InputError."""
    try:
        yield
    except (MatchgateError, BrokenPipeError):  # Some of ours are OSErrors too. A closed pipe is not bad input.
        raise
    except OSError as error:
        raise InputError(f"{error.filename or 'input or output failed'}: {error.strerror or error}") from error


def one_or_many(given: Any) -> list[Any]:
    """An option that the command line can repeat, as a list. Python may give one value, several, or None."""
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def check_range(name: str, value: int | None, least: int, most: int | None = None) -> None:
    if value is not None and (value < least or (most is not None and value > most)):
        bounds = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}")


def real_paths(*files: FilePath | None) -> list[Path]:
    """The files that were given, by names that hold even if the working directory changes."""
    return [Path(os.path.realpath(file)) for file in files if file is not None]


def check_outputs(outputs: Mapping[str, FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """Refuse an output that is an input, a file of an input directory, or another output. The keys are the flags."""
    taken = real_paths(*inputs)
    for flag, output in outputs.items():
        for path in real_paths(output):
            if any(_overwrites(path, other) for other in taken):
                raise InputError(f"--{flag} would overwrite {output}, which this run also uses")
            taken.append(path)


def _overwrites(output: Path, other: Path) -> bool:
    if output.is_file() and other.exists():  # One file may have several names.
        return output.samefile(other) or output.parent.samefile(other)
    return output == other


def check_plot(path: Path, inputs: Iterable[FilePath | None]) -> None:
    """Raises InputError unless a plot could go there. A command asks before the work, rather than after it."""
    if path.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"cannot plot to {path}: its name must end in {', '.join(_PLOT_FORMATS)}")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no directory {path.parent}")
    check_outputs({"plot": path}, inputs)


def warner(on_warning: OnWarning | None) -> OnWarning:
    """The caller's callback, or else a MatchgateWarning that points at the line that called the job."""
    if on_warning is not None:
        return on_warning
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("matchgate."):
        frame = frame.f_back
    place = frame.f_code.co_filename, frame.f_lineno, frame.f_globals.get("__name__", "")
    # Unlike `warnings.warn`, this keeps no record of what it has shown, so a second call warns too.
    return lambda text: warnings.warn_explicit(text, MatchgateWarning, *place)


def tracked(
    items: Iterable[T], label: str, fraction: Callable[[int], float], on_progress: OnProgress | None
) -> Iterator[T]:
    """Hand on `items`, and report progress as they are read. `fraction` is given how many have been."""
    if on_progress is None:
        yield from items
        return
    for count, item in enumerate(items):
        if count % _ITEMS_PER_REPORT == 0:
            on_progress(label, fraction(count))
        yield item
    on_progress(label, 1.0)


class Fields:
    """The base of a result that consists of its fields."""

    __slots__ = ()

    def as_dict(self) -> dict[str, Any]:
        """The fields as values that JSON can hold. A Decimal becomes text."""
        import msgspec

        fields: dict[str, Any] = msgspec.to_builtins(self)
        return fields


def with_decimals(row: Mapping[str, Any], amounts: Collection[str]) -> dict[str, Any]:
    """A row of a result, with its `amounts` (prices, quantities and money) as Decimals."""
    return {name: _decimal(value) if name in amounts and value is not None else value for name, value in row.items()}


def _decimal(amount: float | str) -> Decimal:
    return Decimal(f"{amount:.{_FLOAT_DIGITS}g}" if isinstance(amount, float) else amount)


def plain_table(titles: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table for the repr of a result. The first column is aligned left, and the others right."""
    lines = [titles, *rows]
    first, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in lines)
