"""Each policy's result on a tape, in expectation over its draw, for one objective at a time."""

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
from matchgate.studies.clearing.bids import Tape
from matchgate.studies.clearing.optimum import Hindsight
from matchgate.studies.clearing.runs import Player, Totals, expectation, totals_of

OPTIMUM, BOOK = "optimum", "book"

_BIDS_TO_PLAY = 400_000  # For one policy and objective, unless the user chooses the number of draws.
_FEWEST_DRAWS, _MOST_DRAWS = 16, 200
_DRAWS_PER_SEED, _FEWEST_SEEDS = 8, 4
_CANDIDATES_PER_SEED = 32


@dataclass(frozen=True)
class Row:
    """`threshold` is set where it is fixed. `guarantee` is the competitive ratio, where one holds."""

    policy: str
    totals: Totals
    guarantee: float | None = None
    threshold: int | None = None


@dataclass(frozen=True)
class Standings:
    """The first row is the optimum. `sweeps` gives the objective at each threshold that was tried, by policy."""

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
        return best / reached if reached else None if best else 1.0


class Comparison:
    """Prices range over the tape's, unless `market` is a clearing market that gives a range."""

    def __init__(self, tape: Tape, market: Market | None = None, draws: int | None = None) -> None:
        self.tape = tape
        self.draws = draws or min(_MOST_DRAWS, max(_FEWEST_DRAWS, _BIDS_TO_PLAY // len(tape.bids)))
        self.seeds = max(_FEWEST_SEEDS, self.draws // _DRAWS_PER_SEED)
        self.cancels = sum(bid.cancelled is not None for bid in tape.bids)
        self.min_price, self.max_price = min(bid.price for bid in tape.bids), max(bid.price for bid in tape.bids)
        self._settings: dict[str, Any] = {"kind": "clearing"}
        if isinstance(market, ClearingMarket):
            spec = market.settings
            self.min_price = self.min_price if spec.min_price is None else market.min_price
            self.max_price = self.max_price if spec.max_price is None else market.max_price
            self._settings |= {"epsilon": spec.epsilon, "history": spec.history}
        self._settings |= {"min_price": self.min_price, "max_price": self.max_price}
        self._hindsight = Hindsight(tape.bids)
        self._player = Player(tape.bids)

    @cached_property
    def _book(self) -> Totals:
        return self._player.play(kind="book")

    def standings(self, name: ObjectiveName) -> Standings:
        objective = Objective(name, self.min_price, self.max_price)
        chances, exact = self._thresholds(objective)
        best = totals_of(self.tape.bids, self._hindsight.filled(name))
        rows, fixed = [Row(OPTIMUM, best), Row(BOOK, self._book, 2.0 if name == "trades" else None)], []
        sweeps: dict[str, dict[int, float]] = {}
        for policy in ("greedy", "wait"):
            runs = self._sweep(policy, name, list(chances))
            mean = expectation((chances[threshold], totals) for threshold, totals in runs.items())
            holds = policy == "greedy" or not (self.cancels or mean.forgotten)
            rows.append(Row(policy, mean, objective.ratio() * (2 if policy == "greedy" else 1) if holds else None))
            if name != "trades":
                sweep = sweeps[policy] = {threshold: getattr(totals, name) for threshold, totals in runs.items()}
                threshold = max(sweep, key=sweep.__getitem__)
                fixed.append(Row(policy, runs[threshold], threshold=threshold))
        seeds = self._spread_seeds(objective)
        hedged = expectation((1 / len(seeds), self._play("hedge", name, seed=seed)) for seed in seeds)
        rows.append(Row("hedge", hedged, 2.0 if name == "trades" else None))
        return Standings(name, rows + fixed, sweeps, exact)

    def _thresholds(self, objective: Objective) -> tuple[dict[int, float], bool]:
        """Thresholds with their chances, and whether they are all that differ or only evenly spaced quantiles."""
        distinct: Sequence[int] = range(objective.lowest, objective.highest + 1)
        if objective.name in ("buy_volume", "sell_volume"):
            prices = {bid.price for bid in self.tape.bids if bid.is_buy == (objective.name == "buy_volume")}
            distinct = sorted(prices | {objective.highest})
        if len(distinct) > self.draws:
            counts = Counter(objective.quantile((draw + 0.5) / self.draws) for draw in range(self.draws))
            return {threshold: count / self.draws for threshold, count in counts.items()}, False
        below = [0.0, *map(objective.chance_up_to, distinct)]
        return {threshold: below[at + 1] - below[at] for at, threshold in enumerate(distinct)}, True

    def _spread_seeds(self, objective: Objective) -> list[int]:
        """Seeds whose first leaders are evenly spaced quantiles. The first leader decides much on a short tape."""
        if objective.lowest == objective.highest:
            return [0]

        def first_leader(seed: int) -> int:
            return max(draw_experts(objective, Decimal(1), seed), key=itemgetter(1))[0]

        candidates = sorted(range(self.seeds * _CANDIDATES_PER_SEED), key=first_leader)
        return candidates[_CANDIDATES_PER_SEED // 2 :: _CANDIDATES_PER_SEED]

    def _sweep(self, policy: str, name: ObjectiveName, thresholds: list[int]) -> dict[int, Totals]:
        runs, barren = {}, False
        for threshold in thresholds:  # A higher one only takes edges away.
            fixed = {} if name == "trades" else {"threshold": threshold}
            runs[threshold] = Totals() if barren else self._play(policy, name, **fixed)
            barren = not runs[threshold].trades
        return runs

    def _play(self, policy: str, name: ObjectiveName, **more: int) -> Totals:
        return self._player.play(**self._settings, policy=policy, objective=name, **more)
