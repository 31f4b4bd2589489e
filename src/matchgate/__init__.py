"""An exchange that one command starts. These names are the public Python interface."""

from typing import TYPE_CHECKING

from matchgate.lazy import lazy_names

if TYPE_CHECKING:
    from matchgate.clients.asynchronous import AsyncClient, AsyncOrder, AsyncReceipt
    from matchgate.clients.blocking import Client, Order, Receipt
    from matchgate.clients.feed import AsyncFeed, Change, Feed, Trade
    from matchgate.clients.mirror import Book, Level
    from matchgate.clients.strategies.live import Runner
    from matchgate.clients.strategies.strategy import Strategy
    from matchgate.clients.views import Balance, Event, Position, Quote
    from matchgate.jobs import MatchgateWarning
    from matchgate.protocol.errors import (
        GatewayUnavailableError,
        InputError,
        MatchgateError,
        OutcomeUnknownError,
        RejectedError,
    )
    from matchgate.protocol.replies import MarketInfo

__all__ = [
    "AsyncClient",
    "AsyncFeed",
    "AsyncOrder",
    "AsyncReceipt",
    "Balance",
    "Book",
    "Change",
    "Client",
    "Event",
    "Feed",
    "GatewayUnavailableError",
    "InputError",
    "Level",
    "MarketInfo",
    "MatchgateError",
    "MatchgateWarning",
    "Order",
    "OutcomeUnknownError",
    "Position",
    "Quote",
    "Receipt",
    "RejectedError",
    "Runner",
    "Strategy",
    "Trade",
]

# Searched in this order on first use, so that a program loads only what it needs.
_MODULES = (
    "protocol.errors",
    "clients.views",
    "clients.mirror",
    "clients.blocking",
    "clients.feed",
    "clients.asynchronous",
    "protocol.replies",
    "clients.strategies.strategy",
    "clients.strategies.live",
    "jobs",
)

if not TYPE_CHECKING:
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
