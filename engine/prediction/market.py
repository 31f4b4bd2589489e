"""The prediction market as a market: which orders it takes, and what becomes of them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

from msgspec.structs import replace

from matchgate.engine.accounts import Holding, Order
from matchgate.engine.context import Context
from matchgate.engine.market import Market
from matchgate.engine.prediction.accounting import Accounting
from matchgate.engine.prediction.auction import CallResult, decide_call
from matchgate.engine.prediction.bundle_book import BundleBook, BundleOrder, bundle_and_event
from matchgate.engine.prediction.effort import ASIDE, CELLS_PER_WORK, INLINE_WORK, Effort, decide_inline
from matchgate.engine.prediction.maker import Maker
from matchgate.engine.prediction.matcher import NO_TRADE, Execution, Matcher
from matchgate.engine.prediction.outcomes import Claim, Outcomes
from matchgate.engine.prediction.review import Review, impossible_fills
from matchgate.engine.prediction.settings import PredictionSpec, check_ranges, heaviest_lot
from matchgate.engine.prediction.stakes import dump_stakes, load_stakes
from matchgate.engine.prediction.trades import Trades
from matchgate.engine.tasks import Steps, Stepwise
from matchgate.protocol import reasons
from matchgate.protocol.commands import Place
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.feed import FeedEvent, PhaseChange, Probabilities
from matchgate.protocol.limits import MAX_QTY, Channel
from matchgate.protocol.replies import Position
from matchgate.protocol.requests import GetQuote
from matchgate.protocol.units import money_text, plain

_FEW_OUTCOMES = 64  # Up to here the state spells out each holder's payout on every outcome.
_WORK_PER_PAYOUT = 4  # To name an outcome and write its payout as text.
_WORK_PER_ORDER = 2  # To write out an order, apart from its bundle.


def _plain_row(row: Sequence[Decimal]) -> list[str]:
    """As `plain`, but quick for a large matrix: most payoffs are plain as they stand."""
    texts = enumerate(map(str, row))
    return [plain(row[at]) if "E" in text or (text[-1] == "0" and "." in text) else text for at, text in texts]


class PredictionMarket(Market):
    """A market maker and a book of orders on bundles of outcomes.

    Every trade takes two steps. It is decided in floating point, and the rounded decision is recorded. That record
    is then applied in integers. A replay reads the record, and takes only the second step.

    `awaits_call` is true while the book holds orders from an auction that has not been called.
    `taker` is the order that a task is trading, and `settling` is true while one pays out.
    `stored_by_group` is true once the state has its compact form, which many outcomes need.
    """

    def __init__(self, name: str, spec: PredictionSpec, context: Context) -> None:
        Market.__init__(self, name, spec, context, MAX_QTY)
        check_ranges(spec)
        self.settings = spec
        self.outcomes = Outcomes(spec, self.units.tick)
        count = self.outcomes.count
        self.maker = Maker(self.outcomes, float(spec.liquidity / spec.tick / spec.lot), spec.solver == "reference")
        self.book = BundleBook(self.maker.depth, count)
        self.matcher = Matcher(self.maker, self.book, spec)
        self.accounting = Accounting(self, count)
        self.trades = Trades(self, self.maker, self.book, self.accounting)
        self.awaits_call = self.settling = self.stored_by_group = False
        self.winner: int | None = None
        self.taker: BundleOrder | None = None
        self._heaviest_lot = heaviest_lot(spec, self.outcomes.listed_spread)
        self._settings_cells = count * (1 + len(spec.securities or ()))

    # Orders.

    def place(self, holding: Holding, command: Place) -> Steps:
        self.refuse_options(command, "post_only", "stop", "display", "stp")
        is_buy, all_or_none = command.side == "buy", command.tif == "fok"
        claim = yield from self._read_claim(command)
        label = command.bundle or command.event or ""
        order = BundleOrder(holding, command.id, is_buy, command.qty, command.price or 0, label, claim)
        if command.expires is not None:
            order.expires = command.expires
        rests = command.tif == "gtc" and command.price is not None
        if rests:
            self.book.check_room(order.payoffs, order.qty)
            self._check_weight(order, order.limit)
        elif self.phase == "auction":
            detail = f"{self.name} is in an auction, which takes only limit orders that can rest"
            raise RejectedError(reasons.MARKET_NOT_OPEN, detail)
        if order.price:
            self.reserve(order, order.left, order.price)
            self.accept(order)
            yield from self._execute(order, rests, all_or_none)
        else:  # A market order has no limit to reserve, so it is accepted only once its cost is known.
            execution = yield from self._decide(order, all_or_none)
            self.accounting.check_purchase(order, execution.lots, int(execution.cost))
            self.accept(order)
            yield from self._apply(order, execution, rests, all_or_none)

    def _read_claim(self, command: Place) -> Stepwise[Claim]:
        reading, work = self.outcomes.read(command.bundle, command.event, command.side == "buy"), 0
        try:
            while True:
                work += next(reading)
                if work > INLINE_WORK:
                    work = 0
                    yield None
        except StopIteration as end:
            claim: Claim = end.value
            return claim

    def _check_weight(self, order: BundleOrder, limit: int) -> None:
        """A lot that rests fills whole or waits, so its price can be past its limit by as much as the lot moves it.

        An order that no price can stop never waits.
        """
        heaviest = self._heaviest_lot
        too_heavy = heaviest < order.spread and limit < order.spread
        if too_heavy and not self.context.rules.maker_bears_rounding:
            spread, most = (plain(self.units.tick.decimal(ticks)) for ticks in (order.spread, heaviest))
            detail = (
                f"this bundle's payoffs span {spread}, and those of a resting order may span {most}: one lot would "
                "move prices too far to be filled fairly; divide the weights and raise qty, or send it as ioc or fok"
            )
            raise RejectedError(reasons.BAD_BUNDLE, detail)

    def amend(self, order: Order, command_id: int, qty: int, price: int) -> Steps | None:
        """A smaller quantity keeps the order's place. A larger one, or a new price, loses it."""
        assert isinstance(order, BundleOrder)
        left = order.left + qty - order.qty
        self.book.check_room(order.payoffs, left - order.left)
        requeue = price != order.price or qty > order.qty
        if requeue:
            self._check_weight(order, order.limit_at(price))
        self.reserve(order, left, price)
        self.book.reduce(order, order.left if requeue else order.left - left)
        order.qty, order.left, order.price, order.limit = qty, left, price, order.limit_at(price)
        self.confirm_amend(order, command_id)
        return self._execute(order, rests=True, all_or_none=False) if requeue else None

    def withdraw(self, order: Order) -> None:
        assert isinstance(order, BundleOrder)
        self.book.reduce(order, order.left)

    def reserve(self, order: Order, left: int, price: int) -> None:
        assert isinstance(order, BundleOrder)
        limit = order.limit_at(price)
        if limit < 0:
            edge = plain(self.units.tick.decimal(order.value(1, 0)))
            detail = f"this pays at {'least' if order.is_buy else 'most'} {edge}, so it can never trade at that price"
            raise RejectedError(reasons.PRICE_OUT_OF_RANGE, detail)
        self.accounting.reserve(order, left, limit)

    def release(self, order: Order, qty: int) -> None:
        assert isinstance(order, BundleOrder)
        self.accounting.release(order, qty)

    def _execute(self, order: BundleOrder, rests: bool, all_or_none: bool) -> Steps:
        self.taker = order
        execution = yield from self._decide(order, all_or_none)
        yield from self._apply(order, execution, rests, all_or_none)

    def _decide(self, order: BundleOrder, all_or_none: bool) -> Stepwise[Execution]:
        if self.phase != "open":
            return NO_TRADE

        def solve(effort: Effort) -> list[Any]:
            return self.matcher.match(order.payoffs, order.limit, order.left, all_or_none, effort).record()

        if (record := decide_inline(self.context, solve)) == ASIDE:
            record = yield from self.context.decide_aside(lambda: solve(Effort()))
        execution = Execution(*record)
        if self.context.audit is not None:
            review = Review(self.matcher, self.settings, self.context.rules, order.spread)
            if self._report_faults(execution.fills, review.execution_faults(execution, order, all_or_none)):
                return Execution(reasons.INTERNAL_ERROR)
        return execution

    def _report_faults(self, fills: Sequence[Sequence[int]], faults: Iterator[str]) -> bool:
        """Tell the audit of a decision's faults, and return whether it has any. If so, it must not be applied."""
        found = list(impossible_fills(self.book, fills)) or list(faults)
        for fault in found:
            assert self.context.audit is not None
            self.context.audit(f"in {self.name}, {fault}")
        return bool(found)

    def _apply(self, order: BundleOrder, execution: Execution, rests: bool, all_or_none: bool) -> Steps:
        """Make the trades that were decided. Then rest or cancel what is left of the order."""
        if execution.lots:
            self.taker = order
            self._note_trade(order.spread)
            yield from self.trades.execute(order, execution)
            self._publish(execution.shown)
        self.taker = None
        if order.left and rests and not execution.cancel_reason:
            self.book.add(order)
            self.awaits_call = self.phase == "auction"
        elif order.left:
            self.cancel(order, execution.cancel_reason or (reasons.KILLED if all_or_none else reasons.UNFILLED))

    def _note_trade(self, taker_spread: int) -> None:
        self.matcher.rounded_spreads = self.book.spreads + taker_spread
        if self.outcomes.count > _FEW_OUTCOMES and not self.context.rules.payouts_in_full:
            self.stored_by_group = True

    def abandon(self) -> None:
        """The fills that were reported stand. A call still awaits, and a settlement leaves the market halted."""
        self.trades.close()
        self.accounting.abandon()
        if self.taker is not None and self.taker.left:
            self.cancel(self.taker, reasons.INTERNAL_ERROR)
        if self.settling:
            Market.set_phase(self, "halted")
        self.taker, self.settling = None, False

    def _publish(self, shown: Sequence[Sequence[int]]) -> None:
        self.feed.emit(Probabilities(self.feed.next_seq(), self.context.time, self.maker.named(shown)))

    # The operator's commands.

    def set_phase(self, phase: str) -> Steps | None:
        if not self.awaits_call or phase not in ("open", "closed"):
            return Market.set_phase(self, phase)
        if (record := decide_inline(self.context, self._solve_call)) == ASIDE:
            return self._call_aside(phase)
        return self._make_call(self._reviewed_call(record), phase)

    def _solve_call(self, effort: Effort) -> list[Any]:
        return decide_call(self.maker, self.book, self.settings, effort).record()

    def _call_aside(self, phase: str) -> Steps:
        record = yield from self.context.decide_aside(lambda: self._solve_call(Effort()))
        yield from self._make_call(self._reviewed_call(record), phase)

    def _reviewed_call(self, record: list[Any]) -> CallResult:
        result = CallResult(*record)
        if self.context.audit is not None:
            review = Review(self.matcher, self.settings, self.context.rules)
            if self._report_faults(result.fills, review.call_faults(result)):
                return CallResult()
        return result

    def _make_call(self, result: CallResult, phase: str) -> Steps:
        self._note_trade(0)
        if result.complete:
            yield from self.trades.call(result)
        else:
            for ref, _, price in result.fills:
                yield from self._cancel_above(ref, price, result.cancel_reason)
        if result.shown:
            self._publish(result.shown)
        self.awaits_call = False
        Market.set_phase(self, phase)

    def _cancel_above(self, ref: int, limit: int, reason: str) -> Steps:
        while (order := self.book.first(ref)) is not None and order.limit > limit:
            self.cancel(order, reason)
            yield None

    def resolve(self, outcome: str | None, holdings: list[Holding]) -> Steps:
        winner = None if outcome is None else self.outcomes.find(outcome)
        self.settling = True
        for ref in list(self.book.ladders):
            yield from self._cancel_above(ref, -1, reasons.RESOLVED)
        yield from self.accounting.settle(winner, holdings)
        self.winner, self.phase = winner, "void" if winner is None else "resolved"
        self.awaits_call = self.settling = False
        if self.winner is not None:
            self.feed.emit(Probabilities(self.feed.next_seq(), self.context.time, self._probabilities()))
        self.feed.emit(self._phase_change(self.feed.next_seq()))

    # Questions.

    def quote(self, request: GetQuote) -> tuple[int, int]:
        effort = Effort(self.context.allowance)
        claim = self.outcomes.claim(request.bundle, request.event, request.side == "buy", effort)
        if self.phase != "open":
            raise RejectedError(reasons.MARKET_NOT_OPEN, f"{self.name} gives quotes only while it is open")
        execution = self.matcher.match(claim.payoffs, claim.spread, min(request.qty, self.max_qty), False, effort)
        paid = self.unit_value * (int(execution.cost) + claim.sure * execution.lots)
        return execution.lots, paid if request.side == "buy" else -paid

    def holds_inventory(self) -> bool:
        return False

    def details(self) -> dict[str, Any]:
        if self.settings.securities:
            self.context.require(self._settings_cells)
        return dict(self._details)

    @cached_property
    def _details(self) -> dict[str, Any]:
        spec = self.settings
        details: dict[str, Any] = {"variables" if self.outcomes.by_variable else "outcomes": self.outcomes.names}
        if spec.securities is not None:
            details["securities"] = {name: _plain_row(row) for name, row in spec.securities.items()}
        return details | {"liquidity": plain(spec.liquidity), "epsilon": plain(spec.epsilon)}

    def status(self) -> dict[str, Any]:
        """`worst_loss` is the maker's on the outcome that is now worst for it, and `loss_bound` the most it can be."""
        if self.phase in ("resolved", "void"):
            return {}
        return {
            "bundles": len(self.book.ladders),
            "worst_loss": money_text(self.unit_value * (max(self.maker.state.owed) - self.maker.takings)),
            "loss_bound": money_text(self.unit_value * max(self.maker.loss_bounds)),
        }

    def picture(self, channel: Channel) -> list[FeedEvent]:
        seq = self.feed.seq
        return [self._phase_change(seq), Probabilities(seq, self.context.time, self._probabilities())]

    def _phase_change(self, seq: int) -> PhaseChange:
        outcome = None if self.winner is None else self.outcomes.name(self.winner)
        return PhaseChange(seq, self.context.time, self.phase, outcome)

    def _probabilities(self) -> dict[str, int]:
        state = self.maker.state if self.winner is None else self.maker.certain(self.winner)
        return self.maker.named(self.maker.shown(state))

    def position(self, holding: Holding) -> Position:
        # An account's report has a position in each of its markets, which may all be as large as this one.
        self.context.require(_WORK_PER_PAYOUT * self.outcomes.count * len(holding.account.holdings))
        stake = self.accounting.stakes.get(holding.account.name)
        payouts = {at: payout for at in range(self.outcomes.count) if stake and (payout := stake.payout(at))}
        chances = self.maker.state.odds.probabilities()
        worth = round(math.fsum(chances[at] * payout for at, payout in payouts.items()))
        return replace(
            Market.position(self, holding),
            profit=money_text(holding.flow + self.unit_value * worth),
            outcomes={self.outcomes.name(at): money_text(self.unit_value * payout) for at, payout in payouts.items()},
        )

    # Snapshots.

    def _resting(self) -> Iterable[tuple[int, BundleOrder]]:
        return ((ref, order) for ref in self.book.ladders for order in self.book.queue(ref))

    def size(self) -> int:
        payouts = len(self.accounting.stakes) * (1 + self.outcomes.count // CELLS_PER_WORK)
        orders = _WORK_PER_ORDER * self.open_orders + self.book.label_size // CELLS_PER_WORK
        return Market.size(self) + self._settings_cells + payouts + orders

    def dump(self) -> Any:
        orders = [
            [ref, o.holding.account.name, o.id, o.is_buy, o.qty, o.price, o.label, o.left, o.expires]
            for ref, o in self._resting()
        ]
        payouts, groups = dump_stakes(self.accounting.stakes, self.stored_by_group)
        owed = [str(amount) for amount in self.maker.state.owed]
        scalars = [self.book.last_ref, self.matcher.rounded_spreads, self.awaits_call, self.winner]
        later = [self.maker.arrears, groups if self.stored_by_group else None]  # Left out while they say nothing.
        return [owed, str(self.maker.takings), payouts, orders, *scalars, *(later if later != [0, None] else ())]

    def load(self, state: Any, holding_of: Callable[[str], Holding]) -> list[Order]:
        owed, taken, payouts, orders, *scalars = state
        self.book.last_ref, self.matcher.rounded_spreads, self.awaits_call, self.winner, *later = scalars
        self.maker.arrears, groups = later or (0, None)
        self.stored_by_group = groups is not None
        self.maker.restore([int(amount) for amount in owed], int(taken))
        self.accounting.stakes = load_stakes(payouts, groups or ())
        for ref, account, order_id, is_buy, qty, price, label, left, expires in orders:
            claim = self.outcomes.claim(*bundle_and_event(label), is_buy)
            order = BundleOrder(holding_of(account), order_id, is_buy, qty, price, label, claim)
            order.left, order.expires = left, expires
            self.book.add(order, ref)
            self.accounting.restore(order)
        return [order for _, order in self._resting()]


SPEC = PredictionSpec
MARKET = PredictionMarket
