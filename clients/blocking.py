"""The client for ordinary, blocking code."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

from matchgate.clients.handles import CommandState, OrderState
from matchgate.clients.sweeps import end_of_sweep, may_be_sweeping
from matchgate.clients.trader import Trader
from matchgate.clients.views import Balance, Event, Quote, balance_view, quote_view
from matchgate.protocol.limits import MAX_INT64, Side
from matchgate.protocol.requests import GetAccount, Request
from matchgate.protocol.units import Number


class Receipt(CommandState):
    """A cancel, amend or cancel-all on its way."""

    __slots__ = ()

    def wait(self, timeout: float | None = None) -> Self:
        """Wait for the answer. Raises RejectedError, or OutcomeUnknownError if none comes in time."""
        self._client._wait_for(self, timeout)
        return self


class Order(OrderState):
    """A live handle: its attributes follow the order, whatever your code is doing."""

    __slots__ = ()

    def wait(self, timeout: float | None = None) -> Self:
        """Wait until the order is accepted and has made any immediate trades. It may then still be open.

        A long sweep gets up to `timeout` more, after which the order is returned as it stands.
        Raises RejectedError, or OutcomeUnknownError if no answer comes in time.
        """
        self._client._wait_for(self, timeout)
        return self

    def wait_done(self, timeout: float | None = None) -> Self:
        """Wait, by default for ever, until it is filled, cancelled or expired. Raises TimeoutError."""
        self._client._release()
        self._client._link.wait(lambda: self.done, timeout)
        self._client._check_done(self, timeout)
        return self


class Client(Trader[Order, Receipt]):
    """A connection that trades one account. It logs in as it is made.

    A background thread keeps the session alive, reconnects, resumes and resends.
    """

    _order_type = Order
    _receipt_type = Receipt

    def _after_start(self) -> None:
        self._link.reach(*self._login())

    def wait(self, timeout: float | None = None) -> None:
        """Wait until every command so far has its answer, whether success or rejection."""
        session, timeout = self._session, self._patience(timeout)
        if not self._link.wait(lambda: not session.load(), timeout) and (count := len(session.unanswered())):
            raise self._unknown(f"{count:,} commands", timeout)

    def events(self, timeout: float | None = None) -> Iterator[Event]:
        """The account's events in order, each once. Ends when none has come for `timeout` seconds."""
        return self._session.backlog.read(self._link, timeout, self._view)

    def balance(self) -> Balance:
        """Cash, positions and profit, after every command given so far."""
        return balance_view(self._request(GetAccount(after=MAX_INT64)), self.markets)

    def quote(
        self,
        market: str,
        side: Side,
        qty: Number,
        *,
        bundle: Mapping[str, int] | None = None,
        event: str | None = None,
    ) -> Quote:
        """What a market order would cost now, without placing it."""
        answer = self._request(self._quote_request(market, side, qty, bundle, event))
        return quote_view(answer, self._converter(market).units)

    def close(self) -> None:
        """Wait for outstanding answers, then log out. Open orders stay, unless `cancel_on_disconnect` was set."""
        self._link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _request(self, request: Request) -> Any:
        ask = self._ask(request)
        self._link.wait(ask.settled, self._timeout)
        return self._answer_to(ask)

    def _wait_for(self, handle: CommandState, timeout: float | None) -> None:
        timeout = self._patience(timeout)
        self._link.wait(lambda: handle.answered, timeout)
        self._outcome(handle, timeout)
        if may_be_sweeping(handle):
            with end_of_sweep(self, handle) as over:
                self._link.waiters.wait(over, timeout)
