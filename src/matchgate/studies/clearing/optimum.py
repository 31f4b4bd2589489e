"""The best that hindsight allows without subsidy, as a linear program.

A buy and a sell may trade if one arrives while the other is live, and the buy's price is at least the sell's. There can
be n² such pairs, so the program has no variable for a pair. It routes lots through a smaller network instead:

1. Groups settle time. The bids that arrive during one bid's life are a range of the arrivals, which a segment tree cuts
   into O(log n) nodes. A group is a node's arrivals on one side, with the other side's bids that are live throughout
   them. Any buy and sell of a group overlap in time, and the groups have O(n log n) members in all.
2. Hubs settle price. A group is sorted by price and cut into hubs, each some sells followed by some buys. Lots enter a
   hub from its sells, and leave to its buys or are carried on to the next hub, where prices are higher.
3. The program has a variable for each member of a hub and for each carry. What enters a hub leaves it, and no bid
   trades more than its size. These are the constraints of a network, so the solver's vertex is in whole lots.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from math import gcd

import numpy as np
from numpy.typing import NDArray

from matchgate.protocol.errors import InputError, MatchgateError
from matchgate.readers.bids.records import TimedBid

MAX_VARIABLES = 500_000  # Bounds the solver's time and memory.


def _groups(bids: list[TimedBid]) -> Iterator[list[int]]:
    """Bids of one side that are live throughout a run of arrivals, with the run's bids of the other side."""
    times = [bid.arrives for bid in bids]
    live: dict[tuple[int, int, bool], list[int]] = defaultdict(list)  # By the tree's level and node, and the side.
    for at, bid in enumerate(bids):
        # The arrivals from `low` up to `high` meet this bid. Each level of the tree halves both numbers.
        low, high, level = at + 1, bid.cancelled[1] if bid.cancelled else bisect_right(times, bid.expires), 0
        while low < high:
            if low & 1:
                live[level, low, bid.is_buy].append(at)
            if high & 1:
                live[level, high - 1, bid.is_buy].append(at)
            low, high, level = (low + 1) >> 1, high >> 1, level + 1
    for (level, node, is_buy), members in live.items():
        yield members + [at for at in range(node << level, (node + 1) << level) if bids[at].is_buy != is_buy]


def _hubs(bids: list[TimedBid], group: list[int]) -> list[list[int]]:
    """The group by rising price, cut into runs of sells followed by buys. Those with no partner are left out."""
    hubs: list[list[int]] = []
    for at in sorted(group, key=lambda at: (bids[at].price, bids[at].is_buy)):
        if not bids[at].is_buy and (not hubs or bids[hubs[-1][-1]].is_buy):
            hubs.append([])
        if hubs:
            hubs[-1].append(at)
    return hubs if hubs and bids[hubs[-1][-1]].is_buy else hubs[:-1]


class Hindsight:
    """Gives the lots that each bid trades in an optimal matching."""

    def __init__(self, bids: list[TimedBid]) -> None:
        self._bids = bids
        self._members: list[int] = []  # One variable each: a bid's lots through one hub.
        self._hub_of: list[int] = []
        self._carries: list[int] = []  # One variable each: the lots that this hub passes on to the next.
        self._hubs = 0
        for group in _groups(bids):
            hubs = _hubs(bids, group)
            self._carries += range(self._hubs, self._hubs + len(hubs) - 1)
            for hub in hubs:
                self._members += hub
                self._hub_of += [self._hubs] * len(hub)
                self._hubs += 1
            if len(self._members) + len(self._carries) > MAX_VARIABLES:
                raise InputError(
                    f"so many of these {len(bids):,} bids overlap that the offline optimum would need over "
                    f"{MAX_VARIABLES:,} variables; use a shorter part of the file"
                )

    def filled(self, objective: str) -> list[int]:
        return self._for_surplus if objective == "surplus" else self._for_liquidity

    @cached_property
    def _for_surplus(self) -> list[int]:
        """As many lots are bought as sold, so prices can be counted from the lowest, which keeps them small."""
        lowest = min(bid.price for bid in self._bids)
        return self._solve(np.array([(bid.price - lowest) * (1 if bid.is_buy else -1) for bid in self._bids], float))

    @cached_property
    def _for_liquidity(self) -> list[int]:
        """One matching is best for trades and both volumes at once, and only the order of the prices matters.

        The sets of buys that can be matched form a matroid, as do those of sells, and any two such sets can be
        matched together (Mendelsohn and Dulmage).
        """
        ranks = np.unique([bid.price for bid in self._bids], return_inverse=True)[1]
        return self._solve(np.array(ranks + 1, float))

    def _solve(self, worth: NDArray[np.float64]) -> list[int]:
        """The lots that each bid trades when the total is greatest, given the `worth` of a lot of each."""
        import cvxpy as cp  # It takes a second to load, which `study` should not pay for.
        from scipy.sparse import csr_matrix

        bids, count = self._bids, len(self._members)
        if not count:
            return [0] * len(bids)
        unit = gcd(*(bid.qty for bid in bids))
        signs = np.array([-1.0 if bid.is_buy else 1.0 for bid in bids])
        width = count + len(self._carries)
        carries, carried = np.array(self._carries, int), np.arange(count, width)
        # Two matrices turn the variables into what each bid trades, and into what enters each hub less what leaves.
        totals = csr_matrix((np.ones(count), (self._members, np.arange(count))), (len(bids), width))
        entries = np.r_[signs[self._members], -np.ones(len(carries)), np.ones(len(carries))]
        places = np.r_[self._hub_of, carries, carries + 1], np.r_[np.arange(count), carried, carried]
        balances = csr_matrix((entries, places), (self._hubs, width))
        flow = cp.Variable(width, nonneg=True)
        limits = [totals @ flow <= np.array([bid.qty // unit for bid in bids], float), balances @ flow == 0]
        problem = cp.Problem(cp.Maximize((worth @ totals) @ flow), limits)
        try:
            # On dense markets, the interior-point method and its crossover beat the simplex tenfold.
            problem.solve(solver=cp.HIGHS, highs_options={"solver": "ipm", "run_crossover": "on"})
        except cp.SolverError as error:
            raise MatchgateError(f"the offline optimum could not be found: {error}") from None
        if problem.status != cp.OPTIMAL:
            raise MatchgateError(f"the offline optimum could not be found: the solver reports {problem.status}")
        return [round(lots) * unit for lots in totals @ flow.value]
