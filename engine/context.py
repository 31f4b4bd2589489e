"""What all markets of one engine share: the time, the expiries and the recorded decisions."""

import hashlib
import heapq
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from matchgate.engine.accounts import Order
from matchgate.engine.stream import Stream

T = TypeVar("T")

_SMALL_HEAP = 1024


class Context:
    def __init__(self) -> None:
        self.time = 0
        self.secret = ""
        self.open_orders = 0
        self.account_streams: list[Stream] = []
        self.market_streams: list[Stream] = []
        self.decisions: list[Any] = []
        self.recorded: Iterator[Any] | None = None
        self.audit: Callable[[str], None] | None = None
        self._expiries: list[tuple[int, int, Order]] = []
        self._arrivals = 0
        self._compact_at = _SMALL_HEAP

    def decide(self, solve: Callable[[], T]) -> T:
        """Run `solve` live, and take its recorded result when a journal is replayed.

        Whatever depends on floating point goes through here, so that another CPU or library cannot
        change history. The result must survive MessagePack unchanged: integers within 64 bits, text,
        bytes, lists and maps. `solve` must not change state, since a replay skips it.
        """
        if self.recorded is not None:
            recorded: T = next(self.recorded)
            return recorded
        result = solve()
        self.decisions.append(result)
        return result

    def seed(self, purpose: str) -> int:
        """A number that is fixed for this venue and purpose, and that traders cannot guess."""
        return int.from_bytes(hashlib.sha256(f"{self.secret}/{purpose}".encode()).digest()[:8]) >> 1

    def schedule(self, order: Order) -> None:
        """Orders that end early stay in the heap, which is swept whenever it has doubled."""
        if len(self._expiries) >= self._compact_at:
            self._expiries = self._live()
            self._compact_at = max(_SMALL_HEAP, 2 * len(self._expiries))
        self._arrivals += 1
        heapq.heappush(self._expiries, (order.expires, self._arrivals, order))

    def next_to_expire(self) -> Order | None:
        """The open order that expires first; among equals, the one that arrived first."""
        while self._expiries:
            order = self._expiries[0][2]
            if order.left:
                return order
            heapq.heappop(self._expiries)
        return None

    def expiring(self) -> list[Order]:
        return [entry[2] for entry in self._live()]

    def _live(self) -> list[tuple[int, int, Order]]:
        return sorted(entry for entry in self._expiries if entry[2].left)
