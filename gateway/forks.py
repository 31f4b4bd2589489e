"""Work on a frozen copy of the whole state, in a child process, while matching goes on."""

import contextlib
import gc
import os
import signal
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import NoReturn

# Work up to this, in the unit of `Context.require`, is done on the matching thread: it takes about as long as a turn.
INLINE_WORK = 10_000
_NICENESS = 10


class Forks:
    def __init__(self) -> None:
        self._children: set[int] = set()

    def submit(self, produce: Callable[[], bytes]) -> Future[bytes]:
        """The future ends with what `produce` returns in the child, or with an OSError."""
        future: Future[bytes] = Future()
        try:
            child, reading = _fork(produce)
        except OSError as error:
            future.set_exception(error)
        else:
            self._children.add(child)
            threading.Thread(target=self._collect, args=(child, reading, future), name="fork", daemon=True).start()
        return future

    def _collect(self, child: int, reading: int, future: Future[bytes]) -> None:
        try:
            with open(reading, "rb") as pipe:
                result = pipe.read()
        except MemoryError:
            result = b""  # The child meets a closed pipe, and fails.
        self._children.discard(child)
        if os.waitpid(child, 0)[1] == 0 and result:
            future.set_result(result)
        else:
            future.set_exception(OSError("the child process that was to do it failed, perhaps for lack of memory"))

    def close(self) -> None:
        for child in list(self._children):
            with contextlib.suppress(ProcessLookupError):
                os.kill(child, signal.SIGKILL)


def _fork(produce: Callable[[], bytes]) -> tuple[int, int]:
    reading, writing = os.pipe()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # The child takes no lock that a thread could hold.
            child = os.fork()
        if not child:
            _be_child(produce, writing)
    except OSError:
        os.close(reading)
        raise
    finally:
        os.close(writing)
    return child, reading


def _be_child(produce: Callable[[], bytes], writing: int) -> NoReturn:
    status = 1
    try:
        gc.disable()
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        os.closerange(3, writing)  # It must not keep the directory's lock or the ports.
        os.closerange(writing + 1, os.sysconf("SC_OPEN_MAX"))
        os.nice(_NICENESS)
        with open(writing, "wb") as pipe:
            pipe.write(produce())
        status = 0
    finally:
        os._exit(status)
