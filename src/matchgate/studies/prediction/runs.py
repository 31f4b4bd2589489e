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
from matchgate.readers.prediction_orders import Entry, PredictionOrders
from matchgate.studies.prediction.auditor import ARRIVING, AuditedOrder, Auditor

_PATIENT = 10**11  # The slow solvers are studied for their paths, so they get far more work than a venue gives.


class Setup(NamedTuple):
    """The settings of one run. What is None stays as the market has it."""

    solver: SolverName
    liquidity: Decimal | None = None
    step: Decimal | None = None
    epsilon: Decimal | None = None


@dataclass(frozen=True)
class Result:
    """One run's totals over all markets, and the worst violations in any. Times are CPU time in the engine.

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


def engine_for(orders: PredictionOrders, setup: Setup) -> Engine:
    """An open sandbox, without the venue's accounts."""
    changes: dict[str, Any] = {name: value for name, value in setup._asdict().items() if value is not None}
    changes |= {"phase": "open"} | ({} if setup.solver == "follower" else {"max_work": _PATIENT})
    return build_engine(Venue({name: settings | changes for name, settings in orders.markets.items()}))


def play(engine: Engine, orders: PredictionOrders) -> Iterator[tuple[Entry, list[PrivateEvent], float]]:
    """Run each entry, and yield it with its events and the seconds that it took."""
    for entry in orders.entries:
        began = time.thread_time()
        if entry.time is not None:
            engine.advance(entry.time)
        engine.apply(entry.account, [entry.command])
        seconds = time.thread_time() - began
        engine.take_decisions()
        yield entry, [event for events in engine.take_events()[0].values() for event in events], seconds


def timings(orders: PredictionOrders, setup: Setup) -> list[float]:
    """The seconds that each command takes when nothing watches it."""
    return [seconds for _, _, seconds in play(engine_for(orders, setup), orders)]


def measure(orders: PredictionOrders, setup: Setup) -> Result:
    engine = engine_for(orders, setup)
    witness = Witness(engine)
    times = []
    for entry, events, seconds in play(engine, orders):
        witness.hear(entry, events)
        times.append(seconds)
    if setup.solver != "reference":  # Noting its steps would slow a compiled solver down.
        times = timings(orders, setup)
    auditors = [audit.auditor for audit in witness.audits.values()]
    return Result(
        setup, len(orders.placed()), witness.volume, sum(auditor.welfare for auditor in auditors),
        max(auditor.overpaid for auditor in auditors), max(auditor.ignored for auditor in auditors),
        sum(times), statistics.median(times), max(times), witness.capped, witness.rejected,
    )  # fmt: skip


class _MarketAudit:
    """One market in the auditor's terms: each bundle is scaled to pay from 0 to 1, as epsilon has it."""

    def __init__(self, market: PredictionMarket) -> None:
        self.market = market
        self.auditor = Auditor(np.array(market.outcomes.prior), float(market.settings.liquidity))
        self.lot = float(market.settings.lot)
        self._per_tick = self.lot * float(market.settings.tick)
        self._numbers: dict[tuple[int, ...], int] = {}
        self._path: tuple[Trace, dict[int, tuple[int, ...]]] | None = None
        market.matcher.watch = self._note_path

    def _note_path(self, trace: Trace) -> None:
        self._path = trace, {ref: ladder.payoffs for ref, ladder in self.market.book.ladders.items()}

    def shares(self, spread: int, lots: Any) -> Any:
        """Lots of a bundle whose payoffs span `spread` ticks, as shares of the scaled bundle."""
        return lots * ((spread or 1) * self._per_tick)

    def audited(self, claim: Claim, is_buy: bool, lots: int, price: int | None) -> AuditedOrder:
        spread = claim.spread or 1
        if claim.payoffs not in self._numbers:
            self._numbers[claim.payoffs] = self.auditor.add_bundle(np.array(claim.payoffs) / spread)
        limit = claim.spread if price is None else (price if is_buy else -price) - claim.sure
        return AuditedOrder(self._numbers[claim.payoffs], limit / spread, self.shares(spread, lots))

    def check_path(self, arriving: AuditedOrder, spread: int) -> None:
        assert self._path is not None
        trace, payoffs = self._path
        refs, at = np.unique(trace.refs, return_inverse=True)
        bundles = np.array([ARRIVING if ref == TAKER else self._numbers[payoffs[ref]] for ref in refs])
        per_lot = np.array([self.shares(spread if ref == TAKER else max(payoffs[ref]), 1) for ref in refs])
        self.auditor.check_path(arriving.bundle, np.array(trace.steps), bundles[at], trace.lots * per_lot[at])


@dataclass
class _OpenOrder:
    """An order that the trader has not yet been told is done."""

    audit: _MarketAudit
    claim: Claim
    is_buy: bool
    audited: AuditedOrder


class Witness:
    """Follows the private events, so that the auditor's book rests on what the traders were told."""

    def __init__(self, engine: Engine) -> None:
        self.audits = {name: _MarketAudit(m) for name, m in engine.markets.items() if isinstance(m, PredictionMarket)}
        self.volume = 0.0
        self.capped = 0
        self.rejected: list[str] = []
        self._open: dict[tuple[str, int], _OpenOrder] = {}

    def hear(self, entry: Entry, events: list[PrivateEvent]) -> None:
        """Follow the events of one entry. Expiries are taken first, since they happened before its command ran."""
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
            self._open[arriving].audit.auditor.rest(self._open[arriving].audited)
        for audit in {self.audits[event.market] for event in events if isinstance(event, Accepted | Fill)}:
            audit.auditor.check_book()

    def _arrive(self, event: Accepted | Amended, entry: Entry) -> tuple[str, int]:
        key = event.account, event.order
        if isinstance(event, Amended):
            order = self._open[key]
            order.audit.auditor.remove(order.audited)
            order.audited = order.audit.audited(order.claim, order.is_buy, event.left, event.price)
        elif isinstance(entry.command, Place):
            audit, is_buy = self.audits[event.market], event.side == "buy"
            claim = audit.market.outcomes.claim(entry.command.bundle, entry.command.event, is_buy)
            self._open[key] = _OpenOrder(audit, claim, is_buy, audit.audited(claim, is_buy, event.qty, event.price))
        return key

    def _fill(self, fill: Fill) -> None:
        order = self._open[fill.account, fill.order]
        if not fill.maker:  # The taker's fill comes first.
            order.audit.check_path(order.audited, order.claim.spread)
        order.audit.auditor.fill(order.audited, order.audit.shares(order.claim.spread, fill.qty))
        order.audited.left = order.audit.shares(order.claim.spread, fill.left)
        self.volume += fill.qty * order.audit.lot
        if not fill.left:
            self._close(fill.account, fill.order)

    def _close(self, account: str, order_id: int) -> None:
        order = self._open.pop((account, order_id))
        order.audit.auditor.remove(order.audited)
