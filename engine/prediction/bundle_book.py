"""The resting orders: one price-time queue for each bundle."""

from bisect import bisect_left
from collections import OrderedDict
from collections.abc import Iterator, Sequence

from matchgate.engine.accounts import Holding, Order
from matchgate.engine.prediction.effort import Effort
from matchgate.engine.prediction.ladder import BundleLadder
from matchgate.engine.prediction.maker import Purchase
from matchgate.engine.prediction.outcomes import Claim
from matchgate.protocol import reasons
from matchgate.protocol.errors import RejectedError

MAX_BUNDLES = 10_000  # Every step of a path passes over them all.
MAX_BOOK_CELLS = 2**22  # Bundles times outcomes, which sets the memory that their payoffs take.
MAX_LADDER_LOTS = 2**53  # A float holds every whole number up to this.

Label = dict[str, int] | str  # A bundle or an event, as the trader wrote it.


class BundleOrder(Order):
    """An order on a bundle. Whichever its side, it is held as a purchase of `payoffs` at up to `limit` ticks.

    What the claim pays on every outcome (`sure`) is left out of both. So a sale of A at 0.6 is a purchase of
    `not A` at 0.4.
    """

    __slots__ = ("label", "limit", "payoffs", "spread", "sure")

    def __init__(
        self, holding: Holding, order_id: int, is_buy: bool, qty: int, price: int, label: Label, claim: Claim
    ) -> None:
        Order.__init__(self, holding, order_id, is_buy, qty, price)
        self.label = label
        self.payoffs, self.sure, self.spread = claim
        self.limit = self.limit_at(price)

    def limit_at(self, price: int) -> int:
        """The `limit` for a price as the trader gives it. A market order, at 0, bids the most that it can be paid."""
        if not price:
            return self.spread
        return (price if self.is_buy else -price) - self.sure

    def value(self, lots: int, cost: int) -> int:
        """What the trader pays for a buy, or gets for a sale, if the payoffs `cost` that much."""
        paid = cost + self.sure * lots
        return paid if self.is_buy else -paid


Allotment = list[tuple[BundleOrder, int]]  # Resting orders, and the lots that each fills.


def bundle_and_event(label: Label) -> tuple[dict[str, int] | None, str | None]:
    """The label as a bundle and an event, of which one is None."""
    return (None, label) if isinstance(label, str) else (label, None)


class BundleBook:
    """The resting orders, with a ladder of price levels for each bundle and a queue for each level.

    A ladder keeps its `ref` for as long as it has orders. Recorded fills name ladders by it.
    `totals` has the lots in each ladder, and `spreads` is the sum of their spreads. `label_size` adds up the
    lengths of the orders' labels.
    """

    def __init__(self, depth: float, outcomes: int) -> None:
        self.ladders: dict[int, BundleLadder] = {}
        self.totals: dict[int, int] = {}
        self.last_ref = 0
        self.spreads = 0
        self.label_size = 0
        self._capacity = min(MAX_BUNDLES, MAX_BOOK_CELLS // outcomes)
        self._depth = depth
        self._by_payoffs: dict[tuple[int, ...], BundleLadder] = {}
        self._levels: dict[tuple[int, int], OrderedDict[BundleOrder, None]] = {}

    def ladder_of(self, payoffs: tuple[int, ...]) -> BundleLadder | None:
        return self._by_payoffs.get(payoffs)

    def check_room(self, payoffs: tuple[int, ...], lots: int) -> None:
        """Raises RejectedError unless `lots` more could rest on these payoffs."""
        ladder = self._by_payoffs.get(payoffs)
        if ladder is None and len(self.ladders) >= self._capacity:
            detail = f"this market has resting orders on {self._capacity:,} bundles, which is its limit"
            raise RejectedError(reasons.TOO_MANY_ORDERS, detail)
        if ladder is not None and self.totals[ladder.ref] + lots > MAX_LADDER_LOTS:
            raise RejectedError(reasons.ORDER_TOO_LARGE, f"at most {MAX_LADDER_LOTS:,} lots may rest on one bundle")

    def add(self, order: BundleOrder, ref: int = 0) -> None:
        """Put the order last at its limit. `ref` restores a ladder's number."""
        ladder = self._by_payoffs.get(order.payoffs)
        if ladder is None:
            if not ref:
                ref = self.last_ref = self.last_ref + 1
            ladder = BundleLadder(ref, order.payoffs, self._depth)
            self.ladders[ladder.ref] = self._by_payoffs[order.payoffs] = ladder
            self.spreads += ladder.spread
        order.payoffs = ladder.payoffs  # One copy serves them all.
        at = bisect_left(ladder.prices, order.limit)
        if (ladder.ref, order.limit) not in self._levels:
            self._levels[ladder.ref, order.limit] = OrderedDict()
            ladder.prices.insert(at, order.limit)
            ladder.lots.insert(at, 0)
        self._levels[ladder.ref, order.limit][order] = None
        self.label_size += len(order.label)
        ladder.lots[at] += order.left
        self.totals[ladder.ref] = self.totals.get(ladder.ref, 0) + order.left

    def reduce(self, order: BundleOrder, lots: int) -> None:
        """Take `lots` of the order off the book, if it is there. The caller then reduces `order.left`."""
        ladder = self._by_payoffs.get(order.payoffs)
        if ladder is None or order not in (level := self._levels.get((ladder.ref, order.limit), OrderedDict())):
            return
        at = bisect_left(ladder.prices, order.limit)
        ladder.lots[at] -= lots
        self.totals[ladder.ref] -= lots
        if lots == order.left:
            del level[order]
            self.label_size -= len(order.label)
        if not level:
            del self._levels[ladder.ref, order.limit], ladder.prices[at], ladder.lots[at]
        if not ladder.prices:
            del self.ladders[ladder.ref], self.totals[ladder.ref], self._by_payoffs[ladder.payoffs]
            self.spreads -= ladder.spread

    def queue(self, ref: int) -> Iterator[BundleOrder]:
        """A ladder's orders, by price and then by time."""
        for limit in reversed(self.ladders[ref].prices):
            yield from self._levels[ref, limit]

    def first(self, ref: int) -> BundleOrder | None:
        """The order at the head of a ladder's queue, if the ladder still has one."""
        return next(self.queue(ref)) if ref in self.ladders else None

    def levels(self, ref: int, lots: int, effort: Effort) -> Iterator[tuple[int, int]]:
        """The ladder's best `lots`, as each limit and the lots taken at it."""
        ladder = self.ladders[ref]
        for limit, offered in zip(reversed(ladder.prices), reversed(ladder.lots), strict=True):
            if lots <= 0:
                return
            effort.spend(1)
            yield limit, min(lots, offered)
            lots -= offered

    def paid_at_limits(self, fills: Sequence[Sequence[int]], effort: Effort) -> int:
        return sum([limit * taken for ref, lots in fills for limit, taken in self.levels(ref, lots, effort)])

    def capped(self, lots: dict[int, int]) -> list[list[int]]:
        """Lots by `ref` as fills of [ref, lots], each cut to what its ladder has."""
        return [[ref, min(count, self.totals[ref])] for ref, count in lots.items()]

    def purchases(self, fills: Sequence[Sequence[int]]) -> list[Purchase]:
        """What the fills buy from the maker."""
        return [(self.ladders[ref].payoffs, lots) for ref, lots, *_ in fills]

    def allot(self, fills: Sequence[Sequence[int]]) -> Allotment:
        """Share each ladder's lots among its orders, by price and then by time."""
        allotment = []
        for ref, lots, *_ in fills:
            for order in self.queue(ref):
                if not lots:
                    break
                taken = min(lots, order.left)
                allotment.append((order, taken))
                lots -= taken
        return allotment
