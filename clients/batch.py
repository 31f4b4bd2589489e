"""The `with` block of `batch()`, which must not outlast its statement, however that ends."""

import weakref
from collections.abc import Callable
from contextlib import ContextDecorator
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from matchgate.clients.connection.link import Link
from matchgate.clients.connection.session import Session


class _OwnMethod(property):
    """A special method that each instance supplies. It can also be called on the class, as `ExitStack` does."""

    def __call__(self, instance: object, *arguments: object) -> Any:
        return self.__get__(instance)(*arguments)


class Batch(ContextDecorator):
    """Holds back a session's commands from `__enter__` to `__exit__`.

    An interrupt can strike before the first instruction of any `__exit__`. So the hold is a weak reference to the
    exit function, which only the `with` statement keeps, and it lapses as the statement is left. An ordinary
    method would not do, since the traceback would keep its `self` alive.
    """

    def __init__(self, session: Session, link: Link) -> None:
        self._session, self._link = session, link
        name = object()
        self._exit: Callable[..., None] = partial(_end, session, link, name)
        self._enter = partial(session.holds.__setitem__, name, weakref.ref(self._exit))

    if TYPE_CHECKING:

        def __enter__(self) -> None: ...
        def __exit__(self, *_: object) -> None: ...

    else:
        __enter__ = _OwnMethod(attrgetter("_enter"))
        __exit__ = _OwnMethod(attrgetter("_exit"))

    def _recreate_cm(self) -> "Batch":
        """As a decorator, it makes a block for each call."""
        return Batch(self._session, self._link)


def _end(session: Session, link: Link, name: object, *_: object) -> None:
    session.holds.pop(name, None)
    if not session.holds:
        session.mailbox.post(session.send_queued)  # Even if the next batch has begun before the thread looks.
    link.wake()
