"""The prediction market as a market: which orders it takes, and what becomes of them."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from msgspec.structs import replace

from matchgate.engine.accounts import Holding, Order
from matchgate.engine.context import Context
from matchgate.engine.market import Market
from matchgate.engine.prediction.accounting import Accounting
from matchgate.engine.prediction.auction import CallResult, decide_call
from matchgate.engine.prediction.bundle_book import BundleBook, BundleOrder, bundle_and_event, paid_at_limits
from matchgate.engine.prediction.maker import Maker
from matchgate.engine.prediction.matcher import NO_TRADE, Execution, Matcher
from matchgate.engine.prediction.outcomes import Outcomes
from matchgate.engine.prediction.review import Review, impossible_fills
from matchgate.engine.prediction.settings import PredictionSpec, build_solver, check_ranges
from matchgate.engine.prediction.stakes import Stake
from matchgate.protocol import reasons
from matchgate.protocol.commands import Place
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.feed import FeedEvent, PhaseChange, Probabilities
from matchgate.protocol.limits import MAX_QTY, Channel, Side
from matchgate.protocol.replies import Position
from matchgate.protocol.requests import GetQuote
from matchgate.protocol.units import money_text, plain


class PredictionMarket(Market):
    """A market maker and a book of orders on bundles of outcomes.

    Every trade takes two steps. It is decided in floating point, and the rounded decision is recorded. That record
    is then applied in integers. A replay reads the record, and takes only the second step.

    `awaits_call` is true while the book holds orders from an auction that has not been called.
    """

    def __init__(self, name: str, spec: PredictionSpec, context: Context) -> None:
        Market.__init__(self, name, spec, context, MAX_QTY)
        check_ranges(spec)
        self.settings = spec
        self.outcomes = Outcomes(spec, self.units.tick)
        count = self.outcomes.count
        self.maker = Maker(self.outcomes, float(spec.liquidity / spec.tick / spec.lot))
        self.book = BundleBook(self.maker.depth, count)
        self.matcher = Matcher(self.maker, self.book, build_solver(spec, count))
        self.accounting = Accounting(self, count)
        self.awaits_call = False
        self.winner: int | None = None

    # Orders.

    def place(self, holding: Holding, command: Place) -> None:
        self.refuse_options(command, "post_only", "stop", "display", "stp")
        is_buy, all_or_none = command.side == "buy", command.tif == "fok"
        claim = self.outcomes.claim(command.bundle, command.event, is_buy)
        label = command.bundle or command.event or ""
        order = BundleOrder(holding, command.id, is_buy, command.qty, command.price or 0, label, claim)
        if command.expires is not None:
            order.expires = command.expires
        rests = command.tif == "gtc" and command.price is not None
        if rests:
            self.book.check_room(order.payoffs, order.qty)
        elif self.phase == "auction":
            detail = f"{self.name} is in an auction, which takes only limit orders that can rest"
            raise RejectedError(reasons.MARKET_NOT_OPEN, detail)
        if order.price:
            self.reserve(order, order.left, order.price)
            self.accept(order)
            execution = self._decide(order, all_or_none)
        else:  # A market order has no limit to reserve, so it is accepted only once its cost is known.
            execution = self._decide(order, all_or_none)
            self.accounting.check_purchase(order, execution.lots, int(execution.cost))
            self.accept(order)
        self._apply(order, execution, rests, all_or_none)

    def amend(self, order: Order, command_id: int, qty: int, price: int) -> None:
        """A smaller quantity keeps the order's place. A larger one, or a new price, loses it."""
        assert isinstance(order, BundleOrder)
        left = order.left + qty - order.qty
        self.book.check_room(order.payoffs, left - order.left)
        self.reserve(order, left, price)
        requeue = price != order.price or qty > order.qty
        self.book.reduce(order, order.left if requeue else order.left - left)
        order.qty, order.left, order.price, order.limit = qty, left, price, order.limit_at(price)
        self.confirm_amend(order, command_id)
        if requeue:
            self._apply(order, self._decide(order, all_or_none=False), rests=True, all_or_none=False)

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

    def _decide(self, order: BundleOrder, all_or_none: bool) -> Execution:
        if self.phase != "open":
            return NO_TRADE
        record = self.context.decide(
            lambda: self.matcher.match(order.payoffs, order.limit, order.left, all_or_none).record()
        )
        execution = Execution(*record)
        if self.context.audit is not None:
            review = Review(self.matcher, self.settings, order.spread)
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

    def _apply(self, order: BundleOrder, execution: Execution, rests: bool, all_or_none: bool) -> None:
        """Make the trades that were decided. Then rest or cancel what is left of the order."""
        if execution.lots:
            allotment = self.book.allot(execution.fills)
            purchases = [(order.payoffs, execution.lots), *self.book.purchases(execution.fills)]
            self.maker.sell(purchases, int(execution.cost) + paid_at_limits(allotment))
            self.matcher.rounded_spreads = self.book.spreads + order.spread
            side: Side = "buy" if order.is_buy else "sell"
            self.accounting.trade(order, execution.lots, int(execution.cost), maker=False, taker_side=side)
            for resting, lots in allotment:
                self.book.reduce(resting, lots)
                side = "sell" if resting.is_buy else "buy"
                self.accounting.trade(resting, lots, resting.limit * lots, maker=True, taker_side=side)
            self._publish(execution.shown)
        if order.left and rests and not execution.cancel_reason:
            self.book.add(order)
            self.awaits_call = self.phase == "auction"
        elif order.left:
            self.cancel(order, execution.cancel_reason or (reasons.KILLED if all_or_none else reasons.UNFILLED))

    def _publish(self, shown: Sequence[Sequence[int]]) -> None:
        self.feed.emit(Probabilities(self.feed.next_seq(), self.context.time, self.maker.named(shown)))

    # The operator's commands.

    def set_phase(self, phase: str) -> None:
        if self.awaits_call and phase in ("open", "closed"):
            self.awaits_call = False
            self._call_auction()
        Market.set_phase(self, phase)

    def _call_auction(self) -> None:
        record = self.context.decide(lambda: decide_call(self.maker, self.book, self.settings).record())
        result = CallResult(*record)
        if self.context.audit is not None:
            review = Review(self.matcher, self.settings)
            if self._report_faults(result.fills, review.call_faults(result)):
                return
        self.matcher.rounded_spreads = self.book.spreads
        for ref, count, price in result.fills:
            if result.complete:
                self._fill_ladder(ref, count, price)
            else:
                for order in [order for order in self.book.queue(ref) if order.limit > price]:
                    self.cancel(order, reasons.WORK_LIMIT)
        if result.shown:
            self._publish(result.shown)

    def _fill_ladder(self, ref: int, count: int, price: int) -> None:
        """Sell `count` lots to a ladder's best orders, all at one price."""
        self.maker.sell([(self.book.ladders[ref].payoffs, count)], count * price)
        for order, lots in self.book.allot([(ref, count)]):
            self.book.reduce(order, lots)
            self.accounting.trade(order, lots, lots * price, maker=True, taker_side=None)

    def resolve(self, outcome: str | None, holdings: list[Holding]) -> None:
        self.winner = None if outcome is None else self.outcomes.find(outcome)
        for order in [order for _, order in self._resting()]:
            self.cancel(order, reasons.RESOLVED)
        self.accounting.settle(self.winner, holdings)
        self.phase = "void" if self.winner is None else "resolved"
        self.awaits_call = False
        if self.winner is not None:
            self.feed.emit(Probabilities(self.feed.next_seq(), self.context.time, self._probabilities()))
        self.feed.emit(self._phase_change(self.feed.next_seq()))

    # Questions.

    def quote(self, request: GetQuote) -> tuple[int, int]:
        claim = self.outcomes.claim(request.bundle, request.event, request.side == "buy")
        if self.phase != "open":
            raise RejectedError(reasons.MARKET_NOT_OPEN, f"{self.name} gives quotes only while it is open")
        execution = self.matcher.match(claim.payoffs, claim.spread, min(request.qty, self.max_qty))
        paid = self.unit_value * (int(execution.cost) + claim.sure * execution.lots)
        return execution.lots, paid if request.side == "buy" else -paid

    def holds_inventory(self) -> bool:
        return False

    def details(self) -> dict[str, Any]:
        spec = self.settings
        details: dict[str, Any] = {"variables" if self.outcomes.by_variable else "outcomes": self.outcomes.names}
        if spec.securities is not None:
            details["securities"] = {name: [plain(payoff) for payoff in row] for name, row in spec.securities.items()}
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
        stake = self.accounting.stakes.get(holding.account.name)
        payouts = {at: payout for at, payout in enumerate(stake.payouts if stake else ()) if payout}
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

    def dump(self) -> Any:
        orders = [
            [ref, o.holding.account.name, o.id, o.is_buy, o.qty, o.price, o.label, o.left, o.expires]
            for ref, o in self._resting()
        ]
        stakes = sorted(self.accounting.stakes.items())
        payouts = [[name, [str(payout) for payout in stake.payouts]] for name, stake in stakes if any(stake.payouts)]
        owed = [str(amount) for amount in self.maker.state.owed]
        scalars = [self.book.last_ref, self.matcher.rounded_spreads, self.awaits_call, self.winner]
        return [owed, str(self.maker.takings), payouts, orders, *scalars]

    def load(self, state: Any, holding_of: Callable[[str], Holding]) -> list[Order]:
        owed, taken, payouts, orders, *scalars = state
        self.book.last_ref, self.matcher.rounded_spreads, self.awaits_call, self.winner = scalars
        self.maker.restore([int(amount) for amount in owed], int(taken))
        self.accounting.stakes = {name: Stake([int(payout) for payout in row]) for name, row in payouts}
        for ref, account, order_id, is_buy, qty, price, label, left, expires in orders:
            claim = self.outcomes.claim(*bundle_and_event(label), is_buy)
            order = BundleOrder(holding_of(account), order_id, is_buy, qty, price, label, claim)
            order.left, order.expires = left, expires
            self.book.add(order, ref)
            self.accounting.restore(order)
        return [order for _, order in self._resting()]


SPEC = PredictionSpec
MARKET = PredictionMarket
