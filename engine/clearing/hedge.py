"""Section 6 of the paper: learn the threshold, by following the best of several greedy markets that run on paper.

Each "expert" is a greedy market with one threshold. It sees every bid, trades on paper, and adds up its gain.
Its score is that gain plus a random head start, and the "leader" is the expert with the highest score. The real
market makes those of the leader's trades whose bids are really still open.

With head starts from the Gumbel distribution, the leader is distributed as in randomised weighted majority. They are
drawn only once, so the leader changes rarely and is found in integers.

A change of leader can lose the lots that the new leader holds on paper but that have really traded. So head starts
are scaled by the most that a change can cost: the "burst" times the greatest gain of a lot. The burst is the most
lots that any expert has held at once, rounded up to a power of two.

With N experts and at most B lots held, the expected gain is at least

    (1 - epsilon) * best - 4 * B * highest * ln(N) / epsilon.
"""

import math
import random
from decimal import Decimal
from heapq import heapify, heappop, heappush
from typing import Any

from matchgate.engine.clearing.graph import NEVER, Vertex
from matchgate.engine.clearing.greedy import GreedyPanel
from matchgate.engine.clearing.objectives import BUY, SELL, Objective
from matchgate.engine.clearing.policies import Matches, Policy
from matchgate.engine.clearing.terms import Bid

MAX_EXPERTS = 32  # Every bid is shown to every expert, so time and memory grow with their number.

_MIN_EXPERTS_FOR_PRIOR = 4  # With fewer, an uneven prior could cost more than the bound has to spare.
_FIXED_POINT = 1 << 20  # Head starts are whole multiples of one over this, so that scores are exact integers.
_MIN_SWEEP_GAP = 64  # In arrivals. A sweep reads every paper bid, so the gap also grows with their number.
_DEFAULT_HISTORY = 10_000  # Each remembered bid holds a vertex for every expert, so this bounds memory.
_ALL_LOTS = NEVER


def draw_experts(objective: Objective, epsilon: Decimal, seed: int) -> list[list[int]]:
    """A row for each expert: its threshold, and its head start.

    A head start is a Gumbel variable plus the log of the expert's prior, over epsilon. Half the prior follows the
    drawn threshold's distribution, so that `hedge` starts well. The other half is even, so that no expert starts far
    behind.
    """
    draws, ladder = random.Random(seed), objective.ladder(MAX_EXPERTS)
    experts, below = [], 0.0
    for threshold in ladder:
        chance, below = objective.chance_up_to(threshold) - below, objective.chance_up_to(threshold)
        prior = (chance + 1 / len(ladder)) / 2 if len(ladder) >= _MIN_EXPERTS_FOR_PRIOR else 1
        uniform = draws.random() or 0.5  # Zero has no logarithm.
        head_start = math.log(prior) - math.log(-math.log(uniform))
        experts.append([threshold, round(head_start / float(epsilon) * _FIXED_POINT)])
    return experts


class PaperBid:
    """A bid as the experts see it, with one vertex for each expert.

    It can outlive the real `bid`, since an expert may still hold lots that have really traded. `bid` may then be None.
    """

    __slots__ = ("bid", "due", "is_buy", "price", "turn", "vertices")

    def __init__(self, turn: int, is_buy: bool, price: int, due: int, bid: Bid | None) -> None:
        self.turn, self.is_buy, self.price, self.due, self.bid = turn, is_buy, price, due, bid
        self.vertices: list[Vertex] = []

    def is_open(self) -> bool:
        """Whether the real bid can still trade."""
        return self.bid is not None and self.bid.left > 0

    def is_held(self) -> bool:
        """Whether the real market or any expert still holds some of it."""
        return self.is_open() or any(vertex.left for vertex in self.vertices)


class HedgePolicy(Policy):
    """The policy that follows the leading expert. `experts` is from `draw_experts`; `switches` counts new leaders."""

    def __init__(self, objective: Objective, experts: list[list[int]], history: int | None) -> None:
        self.objective = objective
        self.history_cap = history or _DEFAULT_HISTORY
        self.burst = 1
        self.switches = 0
        self._paper_bids: list[tuple[int, int, PaperBid]] = []  # A heap, by expiry.
        self._until_sweep = _MIN_SWEEP_GAP
        self._set_experts(experts, [0] * len(experts))

    def _set_experts(self, experts: list[list[int]], gains: list[int]) -> None:
        self.thresholds, self.head_starts = [row[0] for row in experts], [row[1] for row in experts]
        self.gains = gains
        self._experts = GreedyPanel(len(experts))
        self.leader = max(range(len(gains)), key=self._score)
        self.threshold = self.thresholds[self.leader]

    def _score(self, expert: int) -> int:
        return self.gains[expert] * _FIXED_POINT + self.head_starts[expert] * self.burst * self.objective.highest

    def add(self, bid: Bid, now: int) -> Matches:
        while self._paper_bids and self._paper_bids[0][0] < now:
            self._retire(heappop(self._paper_bids)[2])
        self._until_sweep -= 1
        if not self._until_sweep:
            self._sweep()
        paper = bid.entry = PaperBid(bid.turn, bid.is_buy, bid.price, bid.expires, bid)
        advice = self._show_to_experts(paper, [bid.left] * len(self.gains))
        self._choose_leader(list(advice))
        matches, left = [], bid.left
        for vertex, advised in advice.get(self.leader, ()):
            if vertex.owner.is_open() and (lots := min(advised, left, vertex.owner.bid.left)):
                matches.append((vertex.owner.bid, lots))
                left -= lots
        return matches

    def _show_to_experts(self, paper: PaperBid, lots: list[int]) -> dict[int, list[tuple[Vertex, int]]]:
        """Give each expert its `lots` of the bid, and add up the gains. Returns the paper trades, by expert."""
        heappush(self._paper_bids, (paper.due, paper.turn, paper))
        is_buy, price, side = paper.is_buy, paper.price, BUY if paper.is_buy else SELL
        keys = [self.objective.key(is_buy, price, threshold) for threshold in self.thresholds]
        paper.vertices = [
            Vertex(side, key or 0, paper.turn, 0 if key is None else left, paper)
            for key, left in zip(keys, lots, strict=True)
        ]
        advice = self._experts.add(paper.vertices)
        for expert, matched in advice.items():
            for other, units in matched:
                buy, sell = (price, other.owner.price) if is_buy else (other.owner.price, price)
                self.gains[expert] += units * self.objective.gain(buy, sell)
        return advice

    def _choose_leader(self, gainers: list[int]) -> None:
        """Update the burst and the leader. At the same burst, only an expert that has just gained can overtake."""
        held = self._experts.most_waiting()
        if held > self.burst:
            self.burst = 1 << (held - 1).bit_length()
            gainers = list(range(len(self.gains)))  # Every score has changed.
        leader = max(sorted([self.leader, *gainers]), key=self._score)
        self.switches += leader != self.leader
        self.leader, self.threshold = leader, self.thresholds[leader]

    def reduce(self, bid: Bid, lots: int) -> None:
        self._experts.reduce(bid.entry.vertices, lots)

    def remove(self, bid: Bid) -> None:
        self._retire(bid.entry)

    def _retire(self, paper: PaperBid) -> None:
        """Take the bid away from every expert."""
        self._experts.reduce(paper.vertices, _ALL_LOTS)
        paper.bid, paper.vertices = None, []

    def _sweep(self) -> None:
        """Drop the paper bids that nobody holds, and past the cap the oldest of those that have really traded."""
        papers = self._still_held()
        for entry in self._paper_bids:
            if not entry[2].is_held():
                entry[2].vertices = []  # They point back at the paper bid, and would keep it in memory.
        traded = [paper for paper in papers if not paper.is_open()]
        for paper in traded[: -self.history_cap]:
            self._retire(paper)
            self.forgotten += 1
        self._paper_bids = [(paper.due, paper.turn, paper) for paper in papers if paper.vertices]
        heapify(self._paper_bids)
        self._until_sweep = max(_MIN_SWEEP_GAP, len(self._paper_bids))

    def _still_held(self) -> list[PaperBid]:
        """The paper bids that anybody holds, oldest first."""
        return sorted((entry[2] for entry in self._paper_bids if entry[2].is_held()), key=lambda paper: paper.turn)

    def remembered(self) -> int:
        return sum(not paper.is_open() for paper in self._still_held())

    def dump(self) -> Any:
        experts = [list(row) for row in zip(self.thresholds, self.head_starts, strict=True)]
        rows = [[t.turn, t.is_buy, t.price, t.due, [vertex.left for vertex in t.vertices]] for t in self._still_held()]
        gains = [str(gain) for gain in self.gains]
        return [experts, gains, str(self.burst), self.switches, self.forgotten, self._until_sweep, rows]

    def load(self, state: Any, bids: list[Bid]) -> None:
        experts, gains, burst, self.switches, self.forgotten, self._until_sweep, rows = state
        self.burst = int(burst)
        self._set_experts(experts, [int(gain) for gain in gains])
        by_turn = {bid.turn: bid for bid in bids}
        for turn, is_buy, price, due, lots in rows:
            paper = PaperBid(turn, is_buy, price, due, by_turn.get(turn))
            self._show_to_experts(paper, lots)  # No expert holds two bids that it could match.
            if paper.bid is not None:
                paper.bid.entry = paper
