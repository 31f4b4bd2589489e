"""Each policy's result on a stream of bids, for one objective at a time.

The policies draw at random, so a result is an expectation. `greedy` and `wait` draw one threshold: they are played once
with each that makes a difference, or with evenly spaced quantiles if those are too many, and the runs are weighted by
their chances. `hedge` draws much more, so it is played with several seeds.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from operator import itemgetter
from typing import Any

from matchgate.engine.clearing.hedge import draw_experts
from matchgate.engine.clearing.market import ClearingMarket
from matchgate.engine.clearing.objectives import Objective
from matchgate.engine.clearing.terms import ObjectiveName
from matchgate.engine.market import Market
from matchgate.readers.bids.records import BidStream
from matchgate.studies.clearing.optimum import Hindsight
from matchgate.studies.clearing.runs import Player, Totals, expectation, totals_of

OPTIMUM, BOOK = "optimum", "book"

_BIDS_TO_PLAY = 400_000  # For one policy and objective, unless the user chooses the number of draws.
_FEWEST_DRAWS, _MOST_DRAWS = 16, 200
_DRAWS_PER_SEED, _FEWEST_SEEDS = 8, 4
_CANDIDATES_PER_SEED = 32
_GREEDY_RATIO = 2.0  # Trading at once, as the book does too, can cost this factor against waiting.


@dataclass(frozen=True)
class Row:
    """One policy's result. `guarantee` is its competitive ratio, where one holds; `threshold` is set if fixed."""

    policy: str
    totals: Totals
    guarantee: float | None = None
    threshold: int | None = None


@dataclass(frozen=True)
class Standings:
    """Every policy's result for one objective. The first row is the optimum.

    `sweeps` gives the objective at each threshold that was tried, by policy. If `exact`, none was left out.
    """

    objective: ObjectiveName
    rows: list[Row]
    sweeps: dict[str, dict[int, float]]
    exact: bool

    def value(self, row: Row) -> float:
        value: float = getattr(row.totals, self.objective)
        return value

    def ratio(self, row: Row) -> float | None:
        """The optimum over what was reached. None stands for infinity."""
        best, reached = self.value(self.rows[0]), self.value(row)
        if reached:
            return best / reached
        return None if best else 1.0


class Comparison:
    """Works out standings. The range of prices is that of the bids, unless a clearing `market` gives one."""

    def __init__(self, stream: BidStream, market: Market | None = None, draws: int | None = None) -> None:
        self.stream = stream
        self.draws = draws or min(_MOST_DRAWS, max(_FEWEST_DRAWS, _BIDS_TO_PLAY // len(stream.bids)))
        self.seeds = max(_FEWEST_SEEDS, self.draws // _DRAWS_PER_SEED)
        self.cancels = sum(bid.cancelled is not None for bid in stream.bids)
        self.min_price, self.max_price = min(bid.price for bid in stream.bids), max(bid.price for bid in stream.bids)
        self._settings: dict[str, Any] = {"kind": "clearing"}
        if isinstance(market, ClearingMarket):
            spec = market.settings
            self.min_price = self.min_price if spec.min_price is None else market.min_price
            self.max_price = self.max_price if spec.max_price is None else market.max_price
            self._settings |= {"epsilon": spec.epsilon, "history": spec.history}
        self._settings |= {"min_price": self.min_price, "max_price": self.max_price}
        self._hindsight = Hindsight(stream.bids)
        self._player = Player(stream.bids)

    @cached_property
    def _book(self) -> Totals:
        return self._player.play(kind="book")

    def standings(self, name: ObjectiveName) -> Standings:
        objective = Objective(name, self.min_price, self.max_price)
        chances, exact = self._thresholds(objective)
        best = totals_of(self.stream.bids, self._hindsight.filled(name))
        for_trades = _GREEDY_RATIO if name == "trades" else None  # All that the book and hedge guarantee.
        rows, fixed = [Row(OPTIMUM, best), Row(BOOK, self._book, for_trades)], []
        sweeps: dict[str, dict[int, float]] = {}
        for policy in ("greedy", "wait"):
            runs = self._sweep(policy, name, list(chances))
            mean = expectation((chances[threshold], totals) for threshold, totals in runs.items())
            holds = policy == "greedy" or not (self.cancels or mean.forgotten)
            ratio = objective.ratio() * (_GREEDY_RATIO if policy == "greedy" else 1)
            rows.append(Row(policy, mean, ratio if holds else None))
            if name != "trades":
                sweep = sweeps[policy] = {threshold: getattr(totals, name) for threshold, totals in runs.items()}
                threshold = max(sweep, key=sweep.__getitem__)
                fixed.append(Row(policy, runs[threshold], threshold=threshold))
        seeds = self._spread_seeds(objective)
        hedged = expectation((1 / len(seeds), self._play("hedge", name, seed=seed)) for seed in seeds)
        rows.append(Row("hedge", hedged, for_trades))
        return Standings(name, rows + fixed, sweeps, exact)

    def _thresholds(self, objective: Objective) -> tuple[dict[int, float], bool]:
        """Thresholds with their chances, and whether they are all that differ or only evenly spaced quantiles."""
        distinct: Sequence[int] = range(objective.lowest, objective.highest + 1)
        if objective.name in ("buy_volume", "sell_volume"):
            prices = {bid.price for bid in self.stream.bids if bid.is_buy == (objective.name == "buy_volume")}
            distinct = sorted(prices | {objective.highest})
        if len(distinct) > self.draws:
            counts = Counter(objective.quantile((draw + 0.5) / self.draws) for draw in range(self.draws))
            return {threshold: count / self.draws for threshold, count in counts.items()}, False
        below = [0.0, *map(objective.chance_up_to, distinct)]
        return {threshold: below[at + 1] - below[at] for at, threshold in enumerate(distinct)}, True

    def _spread_seeds(self, objective: Objective) -> list[int]:
        """Seeds whose first leaders are evenly spaced quantiles. The first leader decides much on a short stream."""
        if objective.lowest == objective.highest:
            return [0]

        def first_leader(seed: int) -> int:
            return max(draw_experts(objective, Decimal(1), seed), key=itemgetter(1))[0]

        candidates = sorted(range(self.seeds * _CANDIDATES_PER_SEED), key=first_leader)
        return candidates[_CANDIDATES_PER_SEED // 2 :: _CANDIDATES_PER_SEED]

    def _sweep(self, policy: str, name: ObjectiveName, thresholds: list[int]) -> dict[int, Totals]:
        """A run at each of the rising thresholds. Once one allows no trade, no higher one can, so none is played."""
        runs, barren = {}, False
        for threshold in thresholds:
            fixed = {} if name == "trades" else {"threshold": threshold}
            runs[threshold] = Totals() if barren else self._play(policy, name, **fixed)
            barren = not runs[threshold].trades
        return runs

    def _play(self, policy: str, name: ObjectiveName, **more: int) -> Totals:
        return self._player.play(**self._settings, policy=policy, objective=name, **more)
