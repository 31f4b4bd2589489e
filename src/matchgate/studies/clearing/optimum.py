"""The best that hindsight allows without subsidy, as a linear program.

A buy and a sell may trade if one arrives while the other is live. There can be n² such pairs, so the program has no
variable for a pair. A segment tree over the arrivals splits the pairs into O(n) groups, with O(n log n) members in
all, such that time never stands between a buy and a sell of one group. Within a group, lots flow from sells up the
prices to buys. The constraints are those of a network, so the solver's vertex is whole.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from math import gcd

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_matrix

from matchgate.protocol.errors import InputError, MatchgateError
from matchgate.studies.clearing.bids import Bid

MAX_VARIABLES = 500_000


def _groups(bids: list[Bid]) -> Iterator[list[int]]:
    """Bids of one side that are live throughout a run of arrivals, with the run's bids of the other side."""
    times = [bid.arrives for bid in bids]
    live: dict[tuple[int, int, bool], list[int]] = defaultdict(list)
    for at, bid in enumerate(bids):
        low, high, level = at + 1, bid.cancelled[1] if bid.cancelled else bisect_right(times, bid.expires), 0
        while low < high:
            if low & 1:
                live[level, low, bid.is_buy].append(at)
            if high & 1:
                live[level, high - 1, bid.is_buy].append(at)
            low, high, level = (low + 1) >> 1, high >> 1, level + 1
    for (level, node, is_buy), members in live.items():
        yield members + [at for at in range(node << level, node + 1 << level) if bids[at].is_buy != is_buy]


def _hubs(bids: list[Bid], group: list[int]) -> list[list[int]]:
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

    def __init__(self, bids: list[Bid]) -> None:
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
        bids, count = self._bids, len(self._members)
        if not count:
            return [0] * len(bids)
        unit = gcd(*(bid.qty for bid in bids))
        signs = np.array([-1.0 if bid.is_buy else 1.0 for bid in bids])
        width = count + len(self._carries)
        carries, carried = np.array(self._carries, int), np.arange(count, width)
        totals = csr_matrix((np.ones(count), (self._members, np.arange(count))), (len(bids), width))
        entries = np.r_[signs[self._members], -np.ones(len(carries)), np.ones(len(carries))]
        places = np.r_[self._hub_of, carries, carries + 1], np.r_[np.arange(count), carried, carried]
        flow = cp.Variable(width, nonneg=True)
        limits = [
            totals @ flow <= np.array([bid.qty // unit for bid in bids], float),
            csr_matrix((entries, places), (self._hubs, width)) @ flow == 0,
        ]
        problem = cp.Problem(cp.Maximize((worth @ totals) @ flow), limits)
        try:
            # On dense markets, the interior-point method and its crossover beat the simplex tenfold.
            problem.solve(solver=cp.HIGHS, highs_options={"solver": "ipm", "run_crossover": "on"})
        except cp.SolverError as error:
            raise MatchgateError(f"the offline optimum could not be found: {error}") from None
        if problem.status != cp.OPTIMAL:
            raise MatchgateError(f"the offline optimum could not be found: the solver reports {problem.status}")
        return [round(lots) * unit for lots in totals @ flow.value]
