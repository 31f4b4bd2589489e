"""The client for asyncio. Each method means what it does in `blocking`."""

from collections.abc import AsyncIterator, Generator, Mapping
from typing import Any, Self

from matchgate.clients.handles import CommandState, OrderState
from matchgate.clients.sweeps import end_of_sweep, may_be_sweeping
from matchgate.clients.trader import Trader
from matchgate.clients.views import Balance, Event, Quote, balance_view, quote_view
from matchgate.protocol.limits import MAX_INT64, Side
from matchgate.protocol.requests import GetAccount, Request
from matchgate.protocol.units import Number


class _Awaitable:
    """`await handle` is short for `await handle.wait()`."""

    __slots__ = ()
    _client: Any

    async def wait(self, timeout: float | None = None) -> Self:
        await self._client._wait_for(self, timeout)
        return self

    def __await__(self) -> Generator[Any, None, Self]:
        return self.wait().__await__()


class AsyncReceipt(CommandState, _Awaitable):
    """A cancel, amend or cancel-all on its way. Await it for the answer."""

    __slots__ = ()


class AsyncOrder(OrderState, _Awaitable):
    """A live handle on an order. Await it for the answer, or `wait_done` for its end."""

    __slots__ = ()

    async def wait_done(self, timeout: float | None = None) -> Self:
        self._client._release()
        await self._client._link.wait_async(lambda: self.done, timeout)
        self._client._check_done(self, timeout)
        return self


class AsyncClient(Trader[AsyncOrder, AsyncReceipt]):
    """`Client` for asyncio. Use it in `async with`.

    Heartbeats come from a thread, so a blocked event loop does not end the session.
    """

    _order_type = AsyncOrder
    _receipt_type = AsyncReceipt

    async def wait(self, timeout: float | None = None) -> None:
        session, timeout = self._session, self._patience(timeout)
        if not await self._link.wait_async(lambda: not session.load(), timeout) and (
            count := len(session.unanswered())
        ):
            raise self._unknown(f"{count:,} commands", timeout)

    def events(self, timeout: float | None = None) -> AsyncIterator[Event]:
        return self._session.backlog.read_async(self._link, timeout, self._view)

    async def balance(self) -> Balance:
        return balance_view(await self._request(GetAccount(after=MAX_INT64)), self.markets)

    async def quote(
        self,
        market: str,
        side: Side,
        qty: Number,
        *,
        bundle: Mapping[str, int] | None = None,
        event: str | None = None,
    ) -> Quote:
        answer = await self._request(self._quote_request(market, side, qty, bundle, event))
        return quote_view(answer, self._converter(market).units)

    async def close(self) -> None:
        await self._link.close_async()

    async def __aenter__(self) -> Self:
        try:
            await self._link.reach_async(*self._login())
            return self
        except BaseException as error:
            self._link.begin_closing()
            self._explain(error)
            raise

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _request(self, request: Request) -> Any:
        ask = self._ask(request)
        await self._link.wait_async(ask.settled, self._timeout)
        return self._answer_to(ask)

    async def _wait_for(self, handle: CommandState, timeout: float | None) -> None:
        timeout = self._patience(timeout)
        await self._link.wait_async(lambda: handle.answered, timeout)
        self._outcome(handle, timeout)
        if may_be_sweeping(handle):
            with end_of_sweep(self, handle) as over:
                await self._link.waiters.wait_async(over, timeout)
