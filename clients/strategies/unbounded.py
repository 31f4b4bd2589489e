"""A seller that needs no bounds on prices.

It is Algorithm 1 of Chin, Fu, Jiang, Ting and Zhang, "Competitive Algorithms for Unbounded One-Way Trading". Picture
the lots in a row, each kept for a higher price than the one before, as `density.py` lays them out. A bid reaches
all the lots up to some level in that row, and the seller offers it those that are still unsold.

A buyer may want fewer than it reaches. It then gets the highest of them, which leaves the lower ones for later
buyers at lower prices. So the unsold lots can have gaps, and `_Shelf` keeps track of them.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass

from matchgate.clients.handles import OrderState
from matchgate.clients.mirror import Book
from matchgate.clients.strategies.density import Density, IteratedLog
from matchgate.clients.strategies.guarantee import Guarantee
from matchgate.clients.strategies.parent import ParentOrder
from matchgate.clients.views import Event
from matchgate.protocol import reasons


class _Shelf:
    """The row of lots. `unsold` holds ranges (start, end) of positions in it, lowest first."""

    def __init__(self, lots: int) -> None:
        self.unsold = [(0, lots)]

    def below(self, level: int) -> int:
        """How many unsold lots lie below `level`."""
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
    """The benchmark: the `wanted` lots that were bid the most for, which a seller with hindsight would sell to."""

    def __init__(self, wanted: int) -> None:
        self._wanted = wanted
        self._held = 0
        self._bids: list[tuple[int, int]] = []  # A heap of (ticks, lots), the lowest price first.

    def add(self, ticks: int, lots: int) -> None:
        """Count a bid, and drop the lowest bids for as long as the others cover all that is wanted."""
        heapq.heappush(self._bids, (ticks, lots))
        self._held += lots
        while self._held - self._bids[0][1] >= self._wanted:
            self._held -= heapq.heappop(self._bids)[1]

    def mean_ticks(self) -> float:
        """The mean price over all the wanted lots. Any that nobody bid for count as zero."""
        spare = max(0, self._held - self._wanted) * self._bids[0][0]
        return (sum(ticks * lots for ticks, lots in self._bids) - spare) / self._wanted


@dataclass(kw_only=True, eq=False)
class Unbounded(ParentOrder):
    """Keeps a part of its quantity for every multiple of the first bid, and sells it when the bid gets there.

    The parts follow a function f: the paper's for `h` and `epsilon`, or your own `density`. If the highest bid is
    r times the first, the ratio against that bid is r / ∫ x f(x) dx, from 0 to r. Only a deadline sells everything.

    With `quotas`, a buyer takes no more than the size that it shows, from the highest unsold parts that its price
    reaches. That rule is ours. Its benchmark is the best sale, in hindsight, to all bids at or above the first,
    each counted once. Its ratio is the worst of the ratios for a highest bid from 1 to r.
    """

    h: int = 1
    epsilon: float = 1.0
    density: Callable[[float], float] | None = None
    quotas: bool = True

    sides = ("sell",)

    def _prepare(self) -> None:
        self._density = IteratedLog(self.h, self.epsilon) if self.density is None else Density(self.density)
        self._shelf = _Shelf(self._lots_to_do)
        self._buyers = _BestBuyers(self._lots_to_do)
        self._first_bid = self._highest_bid = 0  # In ticks, and zero until there is a bid.
        self._level = 0  # How far along the shelf the latest bid reaches.
        self._child: OrderState | None = None  # The one child on its way.
        self._unserved = False  # Whether the best bid has yet to get what it reaches.
        self._missed = False
        self._unanswered = 0  # The highest bid that has come since it last acted on the book.
        self._overlooked = False  # Whether such a bid has ever left before it could act.

    def on_book(self, book: Book) -> None:
        bid = self._dispatch.best("buy")
        self._unserved = False
        if bid is None or bid < self._first_bid or book.phase != "open":
            return
        shown = self._host.mirror.levels["buy"][bid]
        if not self._first_bid:
            self._first_bid, self._host.on_bid = bid, self._count_bid
            self._count_bid(bid, shown)
        if self._closing or not self._active():
            return
        if self._child is not None:
            self._unserved = True
            return
        self._overlooked |= self._unanswered > bid
        self._unanswered = 0
        self._level = self._lots_at(self._density.sold_by(bid / self._first_bid)) - self._done_before
        wanted = min(shown if self.quotas else self._lots_to_do, self._shelf.below(self._level))
        self._child = self._dispatch.take(min(wanted, self._dispatch.largest), bid)
        self._unserved = wanted > (self._child._qty if self._child else 0)

    def _count_bid(self, ticks: int, lots: int) -> None:
        if ticks >= self._first_bid:
            self._highest_bid, self._unanswered = max(self._highest_bid, ticks), max(self._unanswered, ticks)
            self._buyers.add(ticks, lots if self.quotas else self._lots_to_do)

    def _see_event(self, event: Event) -> None:
        if (child := self._child) is not None and event.order == child.id and child.done:
            self._child = None
            self._shelf.take(self._level, child._filled)
            self._missed |= child.reason == reasons.UNFILLED
            self._unserved |= child.status == "rejected"
            if self._unserved:  # Not at once: the book may not yet show this child's own trades.
                self._dispatch.try_later()
        super()._see_event(event)

    def _try_again(self) -> None:
        if self._unserved:
            self._see_book()
        super()._try_again()

    def guarantee(self) -> Guarantee | None:
        if not self._first_bid:
            return None
        ratios = self._density.ratios(self._highest_bid / self._first_bid)
        missed = "a buyer had gone when the order for it arrived" if self._missed else ""
        best = self._buyers.mean_ticks() * float(self.tick)
        brief = "a bid came and went before it could answer" if self._overlooked or self._unanswered else ""
        ratio = max(ratios) if self.quotas else ratios[-1]
        return self._promise("hindsight", best, ratio, missed, if_missed=brief)
