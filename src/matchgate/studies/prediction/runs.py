"""Runs the orders through the engine with one solver, and has the auditor measure the run."""

import statistics
import time
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from matchgate.engine.engine import Engine
from matchgate.engine.prediction.market import PredictionMarket
from matchgate.engine.prediction.outcomes import Claim
from matchgate.engine.prediction.settings import SolverName
from matchgate.engine.prediction.solver import TAKER, Trace
from matchgate.engine.venue import Venue, build_engine
from matchgate.protocol import reasons
from matchgate.protocol.commands import Place
from matchgate.protocol.events import Accepted, Amended, Cancelled, Expired, Fill, PrivateEvent, Rejected
from matchgate.studies.prediction.auditor import ARRIVING, Auditor, Bid
from matchgate.studies.prediction.orders import Entry, Orders

_PATIENT = 10**11  # The slow solvers are studied for their paths, so they get far more work than a venue gives.


class Setup(NamedTuple):
    """What is None stays as the market has it."""

    solver: SolverName
    liquidity: Decimal | None = None
    step: Decimal | None = None
    epsilon: Decimal | None = None


@dataclass(frozen=True)
class Result:
    """Totals over all markets, and the worst violations in any. Times are CPU time in the engine.

    `capped` counts orders that ran out of work, and `rejected` holds the detail of each that was refused.
    """

    setup: Setup
    orders: int
    volume: float
    welfare: float
    overpaid: float
    ignored: float
    seconds: float
    median_seconds: float
    worst_seconds: float
    capped: int
    rejected: list[str]


def engine_for(orders: Orders, setup: Setup) -> Engine:
    """An open sandbox, without the venue's accounts."""
    changes: dict[str, Any] = {name: value for name, value in setup._asdict().items() if value is not None}
    changes |= {"phase": "open"} | ({} if setup.solver == "follower" else {"max_work": _PATIENT})
    return build_engine(Venue({name: settings | changes for name, settings in orders.markets.items()}))


def play(engine: Engine, orders: Orders) -> Iterator[tuple[Entry, list[PrivateEvent], float]]:
    for entry in orders.entries:
        began = time.thread_time()
        if entry.time is not None:
            engine.advance(entry.time)
        engine.apply(entry.account, [entry.command])
        seconds = time.thread_time() - began
        engine.take_decisions()
        yield entry, [event for events in engine.take_events()[0].values() for event in events], seconds


def timings(orders: Orders, setup: Setup) -> list[float]:
    """The seconds that each command takes when nothing watches it."""
    return [seconds for _, _, seconds in play(engine_for(orders, setup), orders)]


def measure(orders: Orders, setup: Setup) -> Result:
    engine = engine_for(orders, setup)
    witness = Witness(engine)
    times = []
    for entry, events, seconds in play(engine, orders):
        witness.hear(entry, events)
        times.append(seconds)
    if setup.solver != "reference":  # Noting its steps would slow a compiled solver down.
        times = timings(orders, setup)
    auditors = [desk.auditor for desk in witness.desks.values()]
    return Result(
        setup, len(orders.placed()), witness.volume, sum(auditor.welfare for auditor in auditors),
        max(auditor.overpaid for auditor in auditors), max(auditor.ignored for auditor in auditors),
        sum(times), statistics.median(times), max(times), witness.capped, witness.rejected,
    )  # fmt: skip


class _Desk:
    """One market in the auditor's terms: each bundle is scaled to pay from 0 to 1, as epsilon has it."""

    def __init__(self, market: PredictionMarket) -> None:
        self.market = market
        self.auditor = Auditor(np.array(market.outcomes.prior), float(market.settings.liquidity))
        self.lot = float(market.settings.lot)
        self._per_tick = self.lot * float(market.settings.tick)
        self._numbers: dict[tuple[int, ...], int] = {}
        self._path: tuple[Trace, dict[int, tuple[int, ...]]] | None = None
        market.dealer.watch = self._note

    def _note(self, trace: Trace) -> None:
        self._path = trace, {ref: ladder.payoffs for ref, ladder in self.market.book.ladders.items()}

    def shares(self, spread: int, lots: Any) -> Any:
        return lots * ((spread or 1) * self._per_tick)

    def bid(self, claim: Claim, is_buy: bool, lots: int, price: int | None) -> Bid:
        spread = claim.spread or 1
        if claim.payoffs not in self._numbers:
            self._numbers[claim.payoffs] = self.auditor.add_bundle(np.array(claim.payoffs) / spread)
        limit = claim.spread if price is None else (price if is_buy else -price) - claim.sure
        return Bid(self._numbers[claim.payoffs], limit / spread, self.shares(spread, lots))

    def check_path(self, arriving: Bid, spread: int) -> None:
        assert self._path is not None
        trace, payoffs = self._path
        refs, at = np.unique(trace.refs, return_inverse=True)
        bundles = np.array([ARRIVING if ref == TAKER else self._numbers[payoffs[ref]] for ref in refs])
        per_lot = np.array([self.shares(spread if ref == TAKER else max(payoffs[ref]), 1) for ref in refs])
        self.auditor.check_path(arriving.bundle, np.array(trace.steps), bundles[at], trace.lots * per_lot[at])


@dataclass
class _Open:
    desk: _Desk
    claim: Claim
    is_buy: bool
    bid: Bid


class Witness:
    """Follows the private events, so that the auditor's book rests on what the traders were told."""

    def __init__(self, engine: Engine) -> None:
        self.desks = {name: _Desk(m) for name, m in engine.markets.items() if isinstance(m, PredictionMarket)}
        self.volume = 0.0
        self.capped = 0
        self.rejected: list[str] = []
        self._open: dict[tuple[str, int], _Open] = {}

    def hear(self, entry: Entry, events: list[PrivateEvent]) -> None:
        arriving = None
        for event in sorted(events, key=lambda event: not isinstance(event, Expired)):
            if isinstance(event, Accepted | Amended):
                arriving = self._arrive(event, entry)
            elif isinstance(event, Fill):
                self._fill(event)
            elif isinstance(event, Cancelled | Expired):
                self.capped += getattr(event, "reason", None) == reasons.WORK_LIMIT
                self._close(event.account, event.order)
            elif isinstance(event, Rejected) and event.reason != reasons.UNKNOWN_ORDER:
                self.rejected.append(event.detail)
        if arriving in self._open:
            self._open[arriving].desk.auditor.rest(self._open[arriving].bid)
        for desk in {self.desks[event.market] for event in events if isinstance(event, Accepted | Fill)}:
            desk.auditor.check_book()

    def _arrive(self, event: Accepted | Amended, entry: Entry) -> tuple[str, int]:
        key = event.account, event.order
        if isinstance(event, Amended):
            order = self._open[key]
            order.desk.auditor.remove(order.bid)
            order.bid = order.desk.bid(order.claim, order.is_buy, event.left, event.price)
        elif isinstance(entry.command, Place):
            desk, is_buy = self.desks[event.market], event.side == "buy"
            claim = desk.market.outcomes.claim(entry.command.bundle, entry.command.event, is_buy)
            self._open[key] = _Open(desk, claim, is_buy, desk.bid(claim, is_buy, event.qty, event.price))
        return key

    def _fill(self, fill: Fill) -> None:
        order = self._open[fill.account, fill.order]
        if not fill.maker:  # The taker's fill comes first.
            order.desk.check_path(order.bid, order.claim.spread)
        order.desk.auditor.fill(order.bid, order.desk.shares(order.claim.spread, fill.qty))
        order.bid.left = order.desk.shares(order.claim.spread, fill.left)
        self.volume += fill.qty * order.desk.lot
        if not fill.left:
            self._close(fill.account, fill.order)

    def _close(self, account: str, order_id: int) -> None:
        order = self._open.pop((account, order_id))
        order.desk.auditor.remove(order.bid)
