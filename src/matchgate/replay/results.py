"""What `replay` and `send` return."""

from typing import Any

from msgspec import Struct

from matchgate.jobs import Fields


class ReplayResult(Fields, Struct, frozen=True, kw_only=True):
    """The summary of a replay. A field is None if the log or the options gave no occasion for it."""

    format: str  # journal, JSON Lines, MessagePack, CSV, LOBSTER or ITCH
    commands: int
    events: int  # Private events.
    open_orders: int
    state_hash: str
    seconds: float
    markets: dict[str, dict[str, Any]]  # Each that traded, busiest first: trades, volume, vwap.
    rejections: dict[str, dict[str, Any]]  # Each reason, commonest first: count, first_detail.
    nasdaq: dict[str, Any] | None  # How a LOBSTER or ITCH record compares with price-time priority.
    book_check: dict[str, int] | None  # With `check`: rows, levels, top_equal, all_equal.
    events_matched: int | None  # With `expect`.
    states_verified: int | None  # With `verify`, in a journal: state hashes and snapshots.

    def rows(self) -> list[dict[str, Any]]:
        """One row for each market that traded."""
        return [{"market": name, **figures} for name, figures in self.markets.items()]

    def __repr__(self) -> str:
        trades = sum(market["trades"] for market in self.markets.values())
        rejected = sum(reason["count"] for reason in self.rejections.values())
        return (
            f"<ReplayResult of {self.commands:,} commands ({self.format}): {trades:,} trades, {rejected:,} rejected, "
            f"{self.open_orders:,} open orders, state hash {self.state_hash}>"
        )


class SendResult(Fields, Struct, frozen=True, kw_only=True):
    """The summary of a log that was sent to a gateway. `rejections` and `nasdaq` are as in a ReplayResult."""

    commands: int
    seconds: float
    rejections: dict[str, dict[str, Any]]
    nasdaq: dict[str, Any] | None

    def rows(self) -> list[dict[str, Any]]:
        """One row for each reason for which commands were rejected."""
        return [{"reason": reason, **figures} for reason, figures in self.rejections.items()]
