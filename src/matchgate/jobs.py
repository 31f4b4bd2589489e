"""What the Python functions behind the commands share: their callbacks, and how they report trouble with a file."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from matchgate.protocol.errors import InputError, MatchgateError

T = TypeVar("T")

FilePath = str | os.PathLike[str]
OnWarning = Callable[[str], None]
OnProgress = Callable[[str, float], None]  # What is being worked on, and the share of it that is done, from 0 to 1.

_ITEMS_PER_REPORT = 64  # Often enough for a smooth bar, and too seldom to slow the work.


def warner(on_warning: OnWarning | None) -> OnWarning:
    """The caller's callback, or else Python's own warnings, so that none goes unseen."""
    return on_warning or warnings.warn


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


@contextmanager
def file_errors() -> Iterator[None]:
    """Turn the system's refusal to read or write into an InputError. It also serves as a decorator."""
    try:
        yield
    except (MatchgateError, BrokenPipeError):  # Some of ours are OSErrors too. A closed pipe is not bad input.
        raise
    except OSError as error:
        raise InputError(f"{error.filename or 'input or output failed'}: {error.strerror or error}") from error
