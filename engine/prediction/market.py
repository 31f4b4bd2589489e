"""The prediction market as a market: which orders it takes, and what becomes of them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from msgspec.structs import replace

from matchgate.engine.accounts import Holding, Order
from matchgate.engine.context import Context
from matchgate.engine.market import Market
from matchgate.engine.prediction.auction import Call, call
from matchgate.engine.prediction.book import Book, BundleOrder, split
from matchgate.engine.prediction.dealer import Deal, Dealer, takings
from matchgate.engine.prediction.maker import Maker
from matchgate.engine.prediction.outcomes import Outcomes
from matchgate.engine.prediction.review import Review, impossible_fills
from matchgate.engine.prediction.settings import PredictionSpec, build_solver, check_ranges
from matchgate.engine.prediction.stakes import Stake
from matchgate.engine.prediction.teller import Teller
from matchgate.protocol import reasons
from matchgate.protocol.commands import Place
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.feed import FeedEvent, PhaseChange, Probabilities
from matchgate.protocol.limits import MAX_QTY, Channel
from matchgate.protocol.replies import Position
from matchgate.protocol.requests import GetQuote
from matchgate.protocol.units import money_text, plain


class PredictionMarket(Market):
    """`gathered` is true while the book holds orders from an auction that has not been called."""

    def __init__(self, name: str, spec: PredictionSpec, context: Context) -> None:
        Market.__init__(self, name, spec, context, MAX_QTY)
        check_ranges(spec)
        self.settings = spec
        self.outcomes = Outcomes(spec, self.units.tick)
        count = self.outcomes.count
        self.maker = Maker(self.outcomes, float(spec.liquidity / spec.tick / spec.lot))
        self.book = Book(self.maker.depth, count)
        self.dealer = Dealer(self.maker, self.book, build_solver(spec, count))
        self.teller = Teller(self, count)
        self.gathered = False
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
        deal = None
        if order.price:
            self.reserve(order, order.left, order.price)
        else:
            deal = self._decide(order, all_or_none)
            self.teller.check_purchase(order, deal.lots, int(deal.cost))
        self.accept(order)
        self._execute(order, deal or self._decide(order, all_or_none), rests, all_or_none)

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
            self._execute(order, self._decide(order, False), True, False)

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
        self.teller.reserve(order, left, limit)

    def release(self, order: Order, qty: int) -> None:
        assert isinstance(order, BundleOrder)
        self.teller.release(order, qty)

    def _decide(self, order: BundleOrder, all_or_none: bool) -> Deal:
        if self.phase != "open":
            return Deal()
        fields: list[Any] = self.context.decide(
            lambda: self.dealer.deal(order.payoffs, order.limit, order.left, all_or_none)
        )
        deal = Deal(*fields)
        if self.context.audit is not None:
            review = Review(self.dealer, self.settings, order.spread)
            if self._report(impossible_fills(self.book, deal.fills)) or self._report(
                review.deal(deal, order, all_or_none)
            ):
                return Deal(reasons.INTERNAL_ERROR)
        return deal

    def _report(self, faults: Iterable[str]) -> bool:
        """Tell the audit. A decision with faults is then not applied."""
        found = list(faults)
        for fault in found:
            assert self.context.audit is not None
            self.context.audit(f"in {self.name}, {fault}")
        return bool(found)

    def _execute(self, order: BundleOrder, deal: Deal, rests: bool, all_or_none: bool) -> None:
        if deal.lots:
            shares = self.book.allot(deal.fills)
            purchases = [(order.payoffs, deal.lots), *((self.book.ladders[r].payoffs, n) for r, n in deal.fills)]
            self.maker.sell(purchases, int(deal.cost) + takings(shares))
            self.dealer.rounded = self.book.spreads + order.spread
            self.teller.trade(order, deal.lots, int(deal.cost), False, "buy" if order.is_buy else "sell")
            for resting, lots in shares:
                self.book.reduce(resting, lots)
                self.teller.trade(resting, lots, resting.limit * lots, True, "sell" if resting.is_buy else "buy")
            self._publish(deal.shown)
        if order.left and rests and not deal.ending:
            self.book.add(order)
            self.gathered = self.phase == "auction"
        elif order.left:
            self.cancel(order, deal.ending or (reasons.KILLED if all_or_none else reasons.UNFILLED))

    def _publish(self, shown: Sequence[Sequence[int]]) -> None:
        self.feed.emit(Probabilities(self.feed.next_seq(), self.context.time, self.maker.named(shown)))

    # The operator's commands.

    def set_phase(self, phase: str) -> None:
        if self.gathered and phase in ("open", "closed"):
            self.gathered = False
            self._call_auction()
        Market.set_phase(self, phase)

    def _call_auction(self) -> None:
        fields: list[Any] = self.context.decide(lambda: call(self.maker, self.book, self.settings))
        result = Call(*fields)
        if self.context.audit is not None and (
            self._report(impossible_fills(self.book, result.fills))
            or self._report(Review(self.dealer, self.settings).call(result))
        ):
            return
        self.dealer.rounded = self.book.spreads
        for ref, count, price in result.fills:
            if not result.complete:
                for order in [order for order in self.book.queue(ref) if order.limit > price]:
                    self.cancel(order, reasons.WORK_LIMIT)
                continue
            self.maker.sell([(self.book.ladders[ref].payoffs, count)], count * price)
            for order, lots in self.book.allot([(ref, count)]):
                self.book.reduce(order, lots)
                self.teller.trade(order, lots, lots * price, True, None)
        if result.shown:
            self._publish(result.shown)

    def resolve(self, outcome: str | None, holdings: list[Holding]) -> None:
        self.winner = None if outcome is None else self.outcomes.find(outcome)
        for order in [order for _, order in self._resting()]:
            self.cancel(order, reasons.RESOLVED)
        self.teller.settle(self.winner, holdings)
        self.phase, self.gathered = "void" if self.winner is None else "resolved", False
        if self.winner is not None:
            self.feed.emit(Probabilities(self.feed.next_seq(), self.context.time, self._probabilities()))
        self.feed.emit(self._phase_change(self.feed.next_seq()))

    # Questions.

    def quote(self, request: GetQuote) -> tuple[int, int]:
        claim = self.outcomes.claim(request.bundle, request.event, request.side == "buy")
        if self.phase != "open":
            raise RejectedError(reasons.MARKET_NOT_OPEN, f"{self.name} gives quotes only while it is open")
        fields: list[Any] = self.dealer.deal(claim.payoffs, claim.spread, min(request.qty, self.max_qty))
        deal = Deal(*fields)
        paid = self.unit_value * (int(deal.cost) + claim.sure * deal.lots)
        return deal.lots, paid if request.side == "buy" else -paid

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
            "worst_loss": money_text(self.unit_value * (max(self.maker.now.owed) - self.maker.takings)),
            "loss_bound": money_text(self.unit_value * max(self.maker.bounds)),
        }

    def picture(self, channel: Channel) -> list[FeedEvent]:
        seq = self.feed.seq
        return [self._phase_change(seq), Probabilities(seq, self.context.time, self._probabilities())]

    def _phase_change(self, seq: int) -> PhaseChange:
        outcome = None if self.winner is None else self.outcomes.name(self.winner)
        return PhaseChange(seq, self.context.time, self.phase, outcome)

    def _probabilities(self) -> dict[str, int]:
        if self.winner is None:
            return self.maker.named(self.maker.shown(self.maker.now))
        return self.maker.named(self.maker.shown(self.maker.certain(self.winner)))

    def position(self, holding: Holding) -> Position:
        stake = self.teller.stakes.get(holding.account.name)
        payouts = {at: payout for at, payout in enumerate(stake.payouts if stake else ()) if payout}
        chances = self.maker.now.odds.probabilities()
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
        stakes = sorted(self.teller.stakes.items())
        payouts = [[name, [str(payout) for payout in stake.payouts]] for name, stake in stakes if any(stake.payouts)]
        owed = [str(amount) for amount in self.maker.now.owed]
        marks = [self.book.last_ref, self.dealer.rounded, self.gathered, self.winner]
        return [owed, str(self.maker.takings), payouts, orders, *marks]

    def load(self, state: Any, holding_of: Callable[[str], Holding]) -> list[Order]:
        owed, taken, payouts, orders, self.book.last_ref, self.dealer.rounded, self.gathered, self.winner = state
        self.maker.restore([int(amount) for amount in owed], int(taken))
        self.teller.stakes = {name: Stake([int(payout) for payout in row]) for name, row in payouts}
        for ref, account, order_id, is_buy, qty, price, label, left, expires in orders:
            claim = self.outcomes.claim(*split(label), is_buy)
            order = BundleOrder(holding_of(account), order_id, is_buy, qty, price, label, claim)
            order.left, order.expires = left, expires
            self.book.add(order, ref)
            self.teller.restore(order)
        return [order for _, order in self._resting()]


SPEC = PredictionSpec
MARKET = PredictionMarket
