"""The policies with one threshold. A policy says who trades with whom, and knows nothing of money."""

from typing import Any

from matchgate.engine.clearing.graph import Vertex
from matchgate.engine.clearing.greedy import GreedyMatching
from matchgate.engine.clearing.objectives import BUY, SELL, Objective
from matchgate.engine.clearing.selection import Selection
from matchgate.engine.clearing.terms import Bid

# The bids that an arriving or expiring bid trades with, and the lots of each.
Matches = list[tuple[Bid, int]]


class Policy:
    """The rule by which a market matches its bids. The market settles the matches that it returns.

    It is shown new bids only while the market is open, in the order of their `turn`, and sets their `entry`.
    `forgotten` counts the past bids that it let go to stay within its history, at the price of its guarantee.
    """

    threshold = 0
    forgotten = 0

    def add(self, bid: Bid, now: int) -> Matches:
        """A bid arrives at the time `now`. Returns the trades that it makes at once."""
        raise NotImplementedError

    def reduce(self, bid: Bid, lots: int) -> None:
        """The bidder takes back `lots`, while others remain."""
        raise NotImplementedError

    def remove(self, bid: Bid) -> None:
        """The bid leaves with lots untraded: it is cancelled, has expired, or is about to arrive anew."""
        raise NotImplementedError

    def expire(self, bid: Bid) -> Matches:
        """The bid's last chance. If any of it is left afterwards, `remove` follows."""
        return []

    def remembered(self) -> int:
        """How many past bids it keeps."""
        return 0

    def dump(self) -> Any:
        raise NotImplementedError

    def load(self, state: Any, bids: list[Bid]) -> None:
        """Undo `dump`, given the open bids that it had near_in."""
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

    def add(self, bid: Bid, now: int) -> Matches:
        bid.entry = vertex_of(bid, self.objective, self.threshold)
        return [(other.owner, lots) for other, lots in self.graph.add(bid.entry)]

    def reduce(self, bid: Bid, lots: int) -> None:
        self.graph.reduce(bid.entry, lots)

    def remove(self, bid: Bid) -> None:
        self.graph.reduce(bid.entry, bid.left)

    def dump(self) -> Any:
        return self.threshold

    def load(self, state: Any, bids: list[Bid]) -> None:
        self.threshold = state
        for bid in bids:  # No two of them can trade, or they would have.
            self.add(bid, 0)


class WaitPolicy(Policy):
    """Algorithms 2.2 and 4.2: trade only when a bid expires, even in pairs that lose money.

    For surplus, such a pair is selected but does not trade. Its lots stay open, and can only expire.
    """

    def __init__(self, objective: Objective, threshold: int, history: int | None) -> None:
        self.objective = objective
        self.threshold = threshold
        self.graph = Selection(history)

    def add(self, bid: Bid, now: int) -> Matches:
        vertex = bid.entry = vertex_of(bid, self.objective, self.threshold)
        if vertex.left:
            vertex.due, vertex.tie = bid.expires, bid.arrival
            self.graph.add(vertex, now)
        return []

    def reduce(self, bid: Bid, lots: int) -> None:
        self.graph.reduce(bid.entry, lots)

    def remove(self, bid: Bid) -> None:
        self.graph.reduce(bid.entry, bid.left)

    def expire(self, bid: Bid) -> Matches:
        if not bid.entry.left:
            return []
        matches = [(other.owner, lots) for other, lots in self.graph.expire(bid.entry)]
        self.forgotten = self.graph.forgotten
        if self.objective.name == "surplus":
            sign = 1 if bid.is_buy else -1
            return [(other, lots) for other, lots in matches if sign * (bid.price - other.price) >= 0]
        return matches

    def remembered(self) -> int:
        return self.graph.size()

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
