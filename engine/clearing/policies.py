"""The policies with one threshold. A policy says who trades with whom, and knows nothing of money."""

from collections.abc import Callable, Iterator
from typing import Any

from matchgate.engine.clearing.graph import NEVER, Vertex
from matchgate.engine.clearing.greedy import PARTNERS_PER_STEP, GreedyMatching
from matchgate.engine.clearing.objectives import BUY, SELL, Objective
from matchgate.engine.clearing.selection import MAX_DEFAULT_HISTORY, Selection
from matchgate.engine.clearing.terms import Bid
from matchgate.engine.rules import Rules

# The bids that an arriving or expiring bid trades with, and the lots of each.
Matches = list[tuple[Bid, int]]
# The same for work that may be long: those of each step in turn. The market settles them before it asks for more.
Work = Matches | Iterator[Matches]
# The most lots that the market can settle between two bids.
Allowance = Callable[[Bid, Bid], int]


class Policy:
    """The rule by which a market matches its bids. The market settles the matches that it returns.

    It is shown new bids only while the market is open, in the order of their `turn`, and sets their `entry`.
    `forgotten` counts the past bids that it let go to stay within its history, at the price of its guarantee.
    `unsubsidised` counts the expiring lots that it could not pair as it chose, for want of an allowance.
    """

    threshold = 0
    forgotten = 0
    unsubsidised = 0

    def add(self, bid: Bid, now: int, rules: Rules) -> Work:
        """A bid arrives at the time `now`. Returns the trades that it makes at once."""
        raise NotImplementedError

    def reduce(self, bid: Bid, lots: int) -> None:
        """The bidder takes back `lots`, while others remain."""
        raise NotImplementedError

    def remove(self, bid: Bid) -> None:
        """The bid leaves with lots untraded: it is cancelled, has expired, or is about to arrive anew."""
        raise NotImplementedError

    def expire(self, bid: Bid, allowance: Allowance) -> Work:
        """The bid's last chance. If any of it is left afterwards, `remove` follows."""
        return []

    def note_filled(self, bid: Bid) -> None:
        """The market has settled the bid's last lot."""

    def remembered(self) -> int:
        """How many past bids it keeps."""
        return 0

    def size(self, open_bids: int) -> int:
        """About how much work `dump` is, in the unit of `Context.require`."""
        return 0

    def dump(self) -> Any:
        raise NotImplementedError

    def load(self, state: Any, bids: list[Bid]) -> None:
        """Undo `dump`, given the open bids that it had been shown."""
        raise NotImplementedError


def vertex_of(bid: Bid, objective: Objective, threshold: int) -> Vertex:
    """The bid as a vertex. If the threshold bars the bid, the vertex has no units."""
    key = objective.key(bid.is_buy, bid.price, threshold)
    return Vertex(BUY if bid.is_buy else SELL, key or 0, bid.turn, 0 if key is None else bid.left, bid)


class GreedyPolicy(Policy):
    """Algorithms 2.1 and 4.1: trade on arrival, with the best price and then the oldest bid."""

    def __init__(self, objective: Objective, threshold: int) -> None:
        self.objective = objective
        self.threshold = threshold
        self.graph = GreedyMatching()

    def add(self, bid: Bid, now: int, rules: Rules) -> Work:
        bid.entry = vertex_of(bid, self.objective, self.threshold)
        matches = self._step(bid.entry)
        return matches if len(matches) < PARTNERS_PER_STEP else self._sweep(bid.entry, matches)

    def _step(self, vertex: Vertex) -> Matches:
        return [(other.owner, lots) for other, lots in self.graph.add(vertex)]

    def _sweep(self, vertex: Vertex, matches: Matches) -> Iterator[Matches]:
        yield matches
        while len(matches) == PARTNERS_PER_STEP:
            yield (matches := self._step(vertex))

    def reduce(self, bid: Bid, lots: int) -> None:
        self.graph.reduce(bid.entry, lots)

    def remove(self, bid: Bid) -> None:
        self.graph.reduce(bid.entry, bid.left)

    def dump(self) -> Any:
        return self.threshold

    def load(self, state: Any, bids: list[Bid]) -> None:
        self.threshold = state
        for bid in bids:  # No two of them can trade, or they would have.
            bid.entry = vertex_of(bid, self.objective, self.threshold)
            self.graph.add(bid.entry)


class WaitPolicy(Policy):
    """Algorithms 2.2 and 4.2: trade only when a bid expires, even in pairs that lose money.

    For surplus, such a pair is selected but does not trade. Its lots stay open, and can only expire.

    Where the market will not pay for a pair, it is not selected. The expiring lots trade with their own neighbours
    instead, outside the selection. To the algorithm that is a cancel, so each such lot costs at most one trade.
    """

    def __init__(self, objective: Objective, threshold: int, history: int | None) -> None:
        self.objective = objective
        self.threshold = threshold
        self.graph = Selection(history)

    def add(self, bid: Bid, now: int, rules: Rules) -> Work:
        vertex = bid.entry = vertex_of(bid, self.objective, self.threshold)
        if vertex.left:
            vertex.due, vertex.tie = bid.expires, bid.arrival
            self.graph.add(vertex, now, NEVER if rules.boundless_wait_history else MAX_DEFAULT_HISTORY)
        return []

    def reduce(self, bid: Bid, lots: int) -> None:
        self.graph.reduce(bid.entry, lots)

    def remove(self, bid: Bid) -> None:
        self.graph.reduce(bid.entry, bid.left)

    def expire(self, bid: Bid, allowance: Allowance) -> Work:
        return self._clear(bid, bid.entry, allowance) if bid.entry.left else []

    def _clear(self, bid: Bid, vertex: Vertex, allowance: Allowance) -> Iterator[Matches]:
        skips_losses, sign = self.objective.name == "surplus", 1 if bid.is_buy else -1
        most_units = None if skips_losses else lambda other: allowance(bid, other.owner)
        for pairs in self.graph.expire_in_steps(vertex, most_units):
            yield [(v.owner, lots) for v, lots in pairs if not skips_losses or sign * (bid.price - v.owner.price) >= 0]
        self.forgotten = self.graph.forgotten
        self.unsubsidised += vertex.left
        while vertex.left and (pairs := self.graph.pair_outside(vertex)):
            yield [(other.owner, lots) for other, lots in pairs]

    def remembered(self) -> int:
        return self.graph.size()

    def size(self, open_bids: int) -> int:
        return 2 * (open_bids + self.graph.size())  # Each is sorted, and written with its mates.

    def dump(self) -> Any:
        return [self.threshold, self.graph.dump()]

    def load(self, state: Any, bids: list[Bid]) -> None:
        self.threshold = state[0]
        vertices = self.graph.load(state[1])
        self.forgotten = self.graph.forgotten
        for bid in bids:
            # The selection has no vertex for a bid that is barred, or spent and dropped. An empty one will do.
            bid.entry = vertices.get(bid.turn) or Vertex(BUY, 0, bid.turn, 0, bid)
            bid.entry.owner = bid
