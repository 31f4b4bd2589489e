"""Section 6: learn the threshold, by following the best of several greedy markets that run on paper."""

import math
import random
from decimal import Decimal
from heapq import heapify, heappop, heappush
from typing import Any

from matchgate.engine.clearing.graph import NEVER, Panel, Vertex
from matchgate.engine.clearing.objectives import BUY, SELL, Objective
from matchgate.engine.clearing.policies import Matches, Policy
from matchgate.engine.clearing.terms import Bid

MAX_EXPERTS = 32

_ONE = 1 << 20  # Head starts are fixed-point numbers.
_SMALL_HEAP = 64
_USUAL_HISTORY = 10_000


def draw_experts(objective: Objective, epsilon: Decimal, seed: int) -> list[list[int]]:
    """Each expert's threshold, and its head start: a Gumbel variable plus the log of its prior, over epsilon.

    Half the prior follows the drawn threshold's distribution, so that `hedge` starts well. The other half is even,
    which costs the bound no more than its slack, given four experts or more.
    """
    draws, ladder = random.Random(seed), objective.ladder(MAX_EXPERTS)
    experts, below = [], 0.0
    for threshold in ladder:
        chance, below = objective.chance_up_to(threshold) - below, objective.chance_up_to(threshold)
        prior = (chance + 1 / len(ladder)) / 2 if len(ladder) >= 4 else 1
        head_start = math.log(prior) - math.log(-math.log(draws.random() or 0.5))
        experts.append([threshold, round(head_start / float(epsilon) * _ONE)])
    return experts


class Ticket:
    """A bid as the experts see it: they may still hold lots that have really traded. Then `bid` may be None."""

    __slots__ = ("bid", "due", "is_buy", "price", "turn", "vertices")

    def __init__(self, turn: int, is_buy: bool, price: int, due: int, bid: Bid | None) -> None:
        self.turn, self.is_buy, self.price, self.due, self.bid = turn, is_buy, price, due, bid
        self.vertices: list[Vertex] = []

    def is_open(self) -> bool:
        return self.bid is not None and self.bid.left > 0

    def matters(self) -> bool:
        return self.is_open() or any(vertex.left for vertex in self.vertices)


class HedgePolicy(Policy):
    """Makes those of the leading expert's trades whose bids are still really there: the conservative switch.

    The leader has the greatest gain plus head start. With Gumbel head starts it is distributed as in randomised
    weighted majority, changes rarely, and is found in integers. The head starts are scaled by the most that a switch
    can cost: `burst`, a power of two above the lots that any expert has held, times the greatest gain of a lot.
    With N experts and at most B lots held, the expected gain is at least

        (1 - epsilon) * best - 4 * B * highest * ln(N) / epsilon.
    """

    def __init__(self, objective: Objective, experts: list[list[int]], history: int | None) -> None:
        self.objective = objective
        self.history = history or _USUAL_HISTORY
        self.burst = 1
        self.switches = 0
        self._tickets: list[tuple[int, int, Ticket]] = []  # A heap, by expiry.
        self._until_sweep = _SMALL_HEAP
        self._appoint(experts, [0] * len(experts))

    def _appoint(self, experts: list[list[int]], gains: list[int]) -> None:
        self.thresholds, self.head_starts = [row[0] for row in experts], [row[1] for row in experts]
        self.gains = gains
        self._experts = Panel(len(experts))
        self.leader = max(range(len(gains)), key=self._score)
        self.threshold = self.thresholds[self.leader]

    def _score(self, expert: int) -> int:
        return self.gains[expert] * _ONE + self.head_starts[expert] * self.burst * self.objective.highest

    def add(self, bid: Bid, now: int) -> Matches:
        while self._tickets and self._tickets[0][0] < now:
            self._retire(heappop(self._tickets)[2])
        self._until_sweep -= 1
        if not self._until_sweep:
            self._sweep()
        ticket = bid.entry = Ticket(bid.turn, bid.is_buy, bid.price, bid.expires, bid)
        advice = self._consult(ticket, [bid.left] * len(self.gains))
        self._elect(list(advice))
        matches, left = [], bid.left
        for vertex, advised in advice.get(self.leader, ()):
            if vertex.owner.is_open() and (lots := min(advised, left, vertex.owner.bid.left)):
                matches.append((vertex.owner.bid, lots))
                left -= lots
        return matches

    def _consult(self, ticket: Ticket, lots: list[int]) -> dict[int, list[tuple[Vertex, int]]]:
        """Show the bid to every expert, and return the trades of those that make any."""
        heappush(self._tickets, (ticket.due, ticket.turn, ticket))
        is_buy, price, side = ticket.is_buy, ticket.price, BUY if ticket.is_buy else SELL
        keys = [self.objective.key(is_buy, price, threshold) for threshold in self.thresholds]
        ticket.vertices = [
            Vertex(side, key or 0, ticket.turn, 0 if key is None else left, ticket)
            for key, left in zip(keys, lots, strict=True)
        ]
        advice = self._experts.add(ticket.vertices)
        for expert, matched in advice.items():
            for other, units in matched:
                buy, sell = (price, other.owner.price) if is_buy else (other.owner.price, price)
                self.gains[expert] += units * self.objective.gain(buy, sell)
        return advice

    def _elect(self, gainers: list[int]) -> None:
        held = self._experts.most_waiting()
        if held > self.burst:
            self.burst = 1 << (held - 1).bit_length()
            gainers = list(range(len(self.gains)))
        leader = max(sorted([self.leader, *gainers]), key=self._score)
        self.switches += leader != self.leader
        self.leader, self.threshold = leader, self.thresholds[leader]

    def reduce(self, bid: Bid, lots: int) -> None:
        self._experts.reduce(bid.entry.vertices, lots)

    def remove(self, bid: Bid) -> None:
        self._retire(bid.entry)

    def _retire(self, ticket: Ticket) -> None:
        self._experts.reduce(ticket.vertices, NEVER)
        ticket.bid, ticket.vertices = None, []

    def _sweep(self) -> None:
        """Drop the tickets that nobody holds, and the oldest traded ones past `history`."""
        tickets = self._in_turn()
        for entry in self._tickets:
            if not entry[2].matters():
                entry[2].vertices = []  # They point back at the ticket.
        traded = [ticket for ticket in tickets if not ticket.is_open()]
        for ticket in traded[: -self.history]:
            self._retire(ticket)
            self.forgotten += 1
        self._tickets = [(ticket.due, ticket.turn, ticket) for ticket in tickets if ticket.vertices]
        heapify(self._tickets)
        self._until_sweep = max(_SMALL_HEAP, len(self._tickets))

    def _in_turn(self) -> list[Ticket]:
        return sorted((entry[2] for entry in self._tickets if entry[2].matters()), key=lambda ticket: ticket.turn)

    def remembered(self) -> int:
        return sum(not ticket.is_open() for ticket in self._in_turn())

    def dump(self) -> Any:
        experts = [list(row) for row in zip(self.thresholds, self.head_starts, strict=True)]
        rows = [[t.turn, t.is_buy, t.price, t.due, [vertex.left for vertex in t.vertices]] for t in self._in_turn()]
        gains = [str(gain) for gain in self.gains]
        return [experts, gains, str(self.burst), self.switches, self.forgotten, self._until_sweep, rows]

    def load(self, state: Any, bids: list[Bid]) -> None:
        experts, gains, burst, self.switches, self.forgotten, self._until_sweep, rows = state
        self.burst = int(burst)
        self._appoint(experts, [int(gain) for gain in gains])
        by_turn = {bid.turn: bid for bid in bids}
        for turn, is_buy, price, due, lots in rows:
            ticket = Ticket(turn, is_buy, price, due, by_turn.get(turn))
            self._consult(ticket, lots)  # No expert holds two bids that it could match.
            if ticket.bid is not None:
                ticket.bid.entry = ticket
