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
from collections.abc import Generator, Iterator
from decimal import Decimal
from typing import Any

from matchgate.engine.clearing.graph import NEVER, ExpiryQueue, Vertex
from matchgate.engine.clearing.greedy import PARTNERS_PER_STEP, GreedyPanel, any_left
from matchgate.engine.clearing.objectives import BUY, SELL, Objective
from matchgate.engine.clearing.policies import Matches, Policy
from matchgate.engine.clearing.selection import Pairs
from matchgate.engine.clearing.terms import Bid
from matchgate.engine.rules import Rules

MAX_EXPERTS = 32  # Every bid is shown to every expert, so time and memory grow with their number.

_MIN_EXPERTS_FOR_PRIOR = 4  # With fewer, an uneven prior could cost more than the bound has to spare.
_FIXED_POINT = 1 << 20  # Head starts are whole multiples of one over this, so that scores are exact integers.
_MIN_SWEEP_GAP = 64  # The fewest arrivals between two sweeps, under rules with `swept_hedge_history`.
_DEFAULT_HISTORY = 10_000  # Each remembered bid holds a vertex for every expert, so this bounds memory.
_EXPERTS_PER_ORDER = 8  # Writing out this many experts' lots takes as long as one order.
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

    It can outlive the real `bid`, since an expert may still hold lots that have really traded. `bid` is then None.
    """

    __slots__ = ("bid", "due", "is_buy", "price", "turn", "vertices")

    def __init__(self, turn: int, is_buy: bool, price: int, due: int, bid: Bid | None) -> None:
        self.turn, self.is_buy, self.price, self.due, self.bid = turn, is_buy, price, due, bid
        self.vertices: list[Vertex] = []


class PastBids:
    """The paper bids that have really traded in full, but that some expert still holds. By expiry, and by age."""

    def __init__(self) -> None:
        self.by_due, self.by_turn = ExpiryQueue(), ExpiryQueue()
        self._places: dict[int, tuple[Vertex, Vertex]] = {}  # What stands for a bid in each queue, by its turn.

    def __len__(self) -> int:
        return len(self._places)

    def add(self, paper: PaperBid) -> None:
        in_due, in_turn = Vertex(BUY, 0, paper.turn, 0, paper), Vertex(BUY, 0, paper.turn, 0, paper)
        in_due.due = paper.due
        self._places[paper.turn] = in_due, in_turn
        self.by_due.add(in_due)
        self.by_turn.add(in_turn)

    def discard(self, paper: PaperBid) -> None:
        if places := self._places.pop(paper.turn, None):
            self.by_due.remove(places[0])
            self.by_turn.remove(places[1])


class HedgePolicy(Policy):
    """The policy that follows the leading expert. `experts` is from `draw_experts`; `switches` counts new leaders."""

    def __init__(self, objective: Objective, experts: list[list[int]], history: int | None) -> None:
        self.objective = objective
        self.history_cap = history or _DEFAULT_HISTORY
        self.burst = 1
        self.switches = 0
        self._papers: dict[int, PaperBid] = {}  # Those that the real market or any expert holds, by turn.
        self._past = PastBids()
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

    def add(self, bid: Bid, now: int, rules: Rules) -> Iterator[Matches]:
        paper = bid.entry = PaperBid(bid.turn, bid.is_buy, bid.price, bid.expires, bid)
        while (first := self._past.by_due.first()) is not None and first.due < now:
            self._retire(first.owner)
            yield []
        if rules.swept_hedge_history:
            yield from self._sweep_if_due()
        advice = yield from self._consult(paper, bid.left)
        self._choose_leader(list(advice))
        for pairs in advice.get(self.leader, ()):
            yield self._still_possible(pairs, bid.left)
        for steps in advice.values():
            while len(steps) > 1:  # Freeing a million pairs at once would be a long step too.
                steps.pop()
                yield []
        if not rules.swept_hedge_history:
            yield from self._forget_oldest()

    def _consult(self, paper: PaperBid, lots: int) -> Generator[Matches, None, dict[int, list[Pairs]]]:
        """Let each expert trade the bid. Ends with the paper trades of those that made any, by expert and step."""
        advice = {}
        for expert, pairs in self._show_to_experts(paper, [lots] * len(self.gains)).items():
            advice[expert] = [pairs]
            self._credit(expert, paper, pairs)
        for expert, steps in advice.items():
            while len(steps[-1]) == PARTNERS_PER_STEP:
                yield []
                steps.append(self._experts.members[expert].add(paper.vertices[expert]))
                self._credit(expert, paper, steps[-1])
        return advice

    def _show_to_experts(self, paper: PaperBid, lots: list[int]) -> dict[int, Pairs]:
        """Give each expert its `lots` of the bid. Returns the first step of their paper trades, by expert."""
        self._papers[paper.turn] = paper
        is_buy, price, side = paper.is_buy, paper.price, BUY if paper.is_buy else SELL
        keys = [self.objective.key(is_buy, price, threshold) for threshold in self.thresholds]
        paper.vertices = [
            Vertex(side, key or 0, paper.turn, 0 if key is None else left, paper)
            for key, left in zip(keys, lots, strict=True)
        ]
        return self._experts.add(paper.vertices)

    def _credit(self, expert: int, paper: PaperBid, pairs: Pairs) -> None:
        """Add up an expert's gain from these trades, and drop the bids that nobody holds after them."""
        for vertex, units in pairs:
            other = vertex.owner
            buy, sell = (paper.price, other.price) if paper.is_buy else (other.price, paper.price)
            self.gains[expert] += units * self.objective.gain(buy, sell)
            if other.bid is None and not any_left(other.vertices):
                self._retire(other)

    @staticmethod
    def _still_possible(pairs: Pairs, left: int) -> Matches:
        """Those of the leader's trades whose bids are really open, for up to `left` lots."""
        matches = []
        for vertex, advised in pairs:
            other = vertex.owner.bid
            if other is not None and (lots := min(advised, left, other.left)):
                matches.append((other, lots))
                left -= lots
        return matches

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

    def note_filled(self, bid: Bid) -> None:
        paper = bid.entry
        paper.bid = None
        if any_left(paper.vertices):
            self._past.add(paper)
        else:
            self._retire(paper)

    def _retire(self, paper: PaperBid) -> None:
        """Take the bid away from every expert."""
        self._experts.reduce(paper.vertices, _ALL_LOTS)
        paper.bid, paper.vertices = None, []  # The vertices point back at it, and would keep it in memory.
        self._papers.pop(paper.turn, None)
        self._past.discard(paper)

    def _forget_oldest(self) -> Iterator[Matches]:
        while len(self._past) > self.history_cap and (oldest := self._past.by_turn.first()) is not None:
            self._retire(oldest.owner)
            self.forgotten += 1
            yield []

    def _sweep_if_due(self) -> Iterator[Matches]:
        self._until_sweep -= 1
        if not self._until_sweep:
            yield from self._forget_oldest()
            self._until_sweep = max(_MIN_SWEEP_GAP, len(self._papers))

    def remembered(self) -> int:
        return len(self._past)

    def size(self, open_bids: int) -> int:
        return len(self._papers) * (1 + len(self.gains) // _EXPERTS_PER_ORDER)

    def dump(self) -> Any:
        experts = [list(row) for row in zip(self.thresholds, self.head_starts, strict=True)]
        rows = [[t.turn, t.is_buy, t.price, t.due, [v.left for v in t.vertices]] for t in self._papers.values()]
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
            if paper.bid is None:
                self._past.add(paper)
            else:
                paper.bid.entry = paper
