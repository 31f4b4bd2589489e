"""Chin, Fu, Jiang, Ting and Zhang, "Competitive Algorithms for Unbounded One-Way Trading"."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

from matchgate.clients.handles import OrderState
from matchgate.clients.mirror import Book
from matchgate.clients.strategies.density import Density, IteratedLog
from matchgate.clients.strategies.parent import Guarantee, ParentOrder
from matchgate.clients.views import Event


class Shelf:
    """The lots, in order of the price that each is kept for. `unsold` holds ranges of them, lowest first."""

    def __init__(self, lots: int) -> None:
        self.unsold = [(0, lots)]

    def below(self, level: int) -> int:
        return sum(min(end, level) - start for start, end in self.unsold if start < level)

    def take(self, level: int, lots: int) -> None:
        """Remove the highest `lots` below `level`."""
        kept = []
        for start, end in reversed(self.unsold):
            top = max(start, min(end, level))
            taken = min(lots, top - start)
            lots -= taken
            kept += [(top, end), (start, top - taken)] if taken else [(start, end)]
        self.unsold = [(start, end) for start, end in reversed(kept) if start < end]


class _BestBuyers:
    """The `wanted` lots that were bid the most for: what a seller with hindsight gets."""

    def __init__(self, wanted: int) -> None:
        self._wanted = wanted
        self._held = 0
        self._bids: list[tuple[int, int]] = []

    def add(self, ticks: int, lots: int) -> None:
        heapq.heappush(self._bids, (ticks, lots))
        self._held += lots
        while self._held - self._bids[0][1] >= self._wanted:
            self._held -= heapq.heappop(self._bids)[1]

    def mean_ticks(self) -> float:
        spare = max(0, self._held - self._wanted) * self._bids[0][0]
        return (sum(ticks * lots for ticks, lots in self._bids) - spare) / self._wanted


@dataclass(kw_only=True, eq=False)
class Unbounded(ParentOrder):
    """Needs no bounds on prices. It keeps a part for every multiple of the first bid, and sells it when bid.

    The parts follow the paper's function for `h` and `epsilon`, or your own `density`. If the highest bid is r
    times the first, it gets at least that bid over r / ∫ x f(x) dx, taken from 0 to r. Only a deadline sells all.

    With `quotas`, a buyer takes no more than the size that it shows, from the highest unsold parts that its
    price reaches. That rule is ours. It is measured against the best use, in hindsight, of all bids at or
    above the first, and its ratio is the worst of those for 1 to r.
    """

    h: int = 1
    epsilon: float = 1.0
    density: Callable[[float], float] | None = None
    quotas: bool = True

    sides = ("sell",)

    def _prepare(self) -> None:
        self._curve = IteratedLog(self.h, self.epsilon) if self.density is None else Density(self.density)
        self._shelf = Shelf(self._size)
        self._buyers = _BestBuyers(self._size)
        self._first = self._high = self._level = 0
        self._offer: OrderState | None = None
        self._missed = False

    def on_book(self, book: Book) -> None:
        bid = self._touch("buy")
        if bid is None or bid < self._first or self._closing:
            return
        if self._offer is not None and not self._offer.done:
            return
        self._first, self._high = self._first or bid, max(self._high, bid)
        quota = self._host.mirror.levels["buy"][bid] if self.quotas else self._size
        self._buyers.add(bid, quota)
        self._level = self._lots_at(self._curve.sold_by(bid / self._first)) - self._done_before
        self._offer = self._take(min(quota, self._shelf.below(self._level)), bid)

    def _see_event(self, event: Event) -> None:
        if self._offer is not None and event.order == self._offer.id and self._offer.done:
            self._shelf.take(self._level, self._offer._filled)
            self._missed |= self._offer.status != "filled"
            self._offer = None
        super()._see_event(event)

    def guarantee(self) -> Guarantee | None:
        if not self._first:
            return None
        ratios = self._curve.ratios(self._high / self._first)
        missed = "a buyer had gone when the order for it arrived" if self._missed else ""
        best = self._buyers.mean_ticks() * float(self.tick)
        return self._promise("hindsight", best, max(ratios) if self.quotas else ratios[-1], missed)
