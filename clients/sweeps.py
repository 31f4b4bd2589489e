"""Tells when an accepted order has made its immediate trades.

A gateway pauses a long sweep, and sends its fills in several frames. No event marks the last. But a request waits for
its sender's paused command, so its answer does.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from matchgate.clients.connection.waiting import Condition
from matchgate.clients.handles import CommandState, OrderState
from matchgate.protocol.limits import MAX_INT64
from matchgate.protocol.requests import GetAccount


def may_be_sweeping(handle: CommandState) -> bool:
    """Whether it is an open order that has begun to trade, or that cannot rest. No other is worth a round trip."""
    if not isinstance(handle, OrderState) or handle.done:
        return False
    terms = handle._command
    return bool(handle._seen) or (terms.stop is None and (terms.price is None or terms.tif in ("ioc", "fok")))


@contextmanager
def end_of_sweep(client: Any, order: Any) -> Iterator[Condition]:
    """A condition that holds once the order's sweep is over, or the client can learn no more."""
    session, link = client._session, client._link
    if session.failure is not None:
        yield lambda: True
        return
    ask = client._ask(GetAccount(after=MAX_INT64))
    yield lambda: ask.settled() or order.done or session.failure
    if not ask.settled():
        link.post(partial(session.forget, ask))
