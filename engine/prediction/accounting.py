"""Moves the money of a prediction market: reserves, payments for fills, and settlement."""

from matchgate.engine.accounts import Holding
from matchgate.engine.market import Market
from matchgate.engine.prediction.bundle_book import BundleOrder, bundle_and_event
from matchgate.engine.prediction.stakes import MILLION, Stake, with_order
from matchgate.engine.tasks import Steps, Stepwise
from matchgate.protocol.events import Settled
from matchgate.protocol.feed import Trade
from matchgate.protocol.limits import Side
from matchgate.protocol.units import money_text


class Accounting:
    """Keeps each account's `Stake` in one market, and its cash and reserve in step with that.

    Costs and payouts are in ticks times lots. An order's `hold` is 1 if its stake's exposure counts it. That of a
    market order stays 0: it reserves nothing, and `check_purchase` tests its true cost.
    """

    def __init__(self, market: Market, outcomes: int) -> None:
        self.stakes: dict[str, Stake] = {}
        self._market = market
        self._one_group = chr(0) * outcomes
        self._set_aside: dict[Holding, int] = {}  # The gains that a void is about to take back.
        self._fee_rate = max(market.maker_fee, market.taker_fee)  # An order may fill as either.
        self._millionth = market.unit_value // MILLION  # The money that one unit of exposure stands for.

    def stake(self, holding: Holding) -> Stake:
        name = holding.account.name
        if name not in self.stakes:
            self.stakes[name] = Stake(self._one_group, [0])
        return self.stakes[name]

    def reserve(self, order: BundleOrder, left: int, limit: int) -> None:
        """Hold what `left` lots at `limit` could cost, in place of any earlier hold. Raises RejectedError."""
        stake = self.stake(order.holding)
        payoffs = stake.by_group(order.payoffs)
        exposure = stake.exposure
        if order.hold:
            exposure = with_order(exposure, payoffs, order, -order.left, order.limit, self._fee_rate)
        exposure = with_order(exposure, payoffs, order, left, limit, self._fee_rate)
        self._check_funds(order.holding, max(exposure) - stake.reserved)
        self._set_exposure(order.holding, stake, exposure)
        order.hold = 1

    def restore(self, order: BundleOrder) -> None:
        """Count an order whose reserve the account's balance already shows."""
        stake = self.stake(order.holding)
        payoffs = stake.by_group(order.payoffs)
        stake.exposure = with_order(stake.exposure, payoffs, order, order.left, order.limit, self._fee_rate)
        stake.reserved = max(stake.exposure)
        order.hold = 1

    def release(self, order: BundleOrder, lots: int) -> None:
        if order.hold:
            stake = self.stake(order.holding)
            payoffs = stake.by_group(order.payoffs)
            exposure = with_order(stake.exposure, payoffs, order, -lots, order.limit, self._fee_rate)
            self._set_exposure(order.holding, stake, exposure)

    def check_purchase(self, order: BundleOrder, lots: int, cost: int) -> None:
        """Raises RejectedError unless the account can pay for this fill and still cover its open orders."""
        stake = self.stake(order.holding)
        outlay = MILLION * cost + self._market.taker_fee * abs(order.value(lots, cost))
        exposure = stake.with_purchase(stake.by_group(order.payoffs), lots)
        self._check_funds(order.holding, outlay + max(exposure) - stake.reserved)

    def _check_funds(self, holding: Holding, millionths: int) -> None:
        needed = self._millionth * millionths
        if needed > holding.account.available and not holding.account.unlimited:
            raise self._market.short_of_cash(holding, needed)

    def _set_exposure(self, holding: Holding, stake: Stake, exposure: list[int]) -> None:
        reserved = max(exposure)
        holding.account.available -= self._millionth * (reserved - stake.reserved)
        stake.exposure, stake.reserved = exposure, reserved

    def trade(self, order: BundleOrder, lots: int, cost: int, maker: bool, taker_side: Side | None) -> None:
        """Publish and settle one order's fill. The caller has taken it off the book."""
        market, holding = self._market, order.holding
        value = order.value(lots, cost)
        price = (2 * value + lots) // (2 * lots)  # The mean, to the nearest tick.
        seq = market.feed.next_seq()
        market.feed.emit(Trade(seq, market.context.time, price, lots, taker_side, None, *bundle_and_event(order.label)))
        market.last_price = price
        order.left -= lots
        exact_cost = None if value == price * lots else market.unit_value * value
        market.fill(order, lots, price, maker, seq, exact_cost)
        stake = self.stake(holding)
        sets, exposure = stake.buy(stake.by_group(order.payoffs), lots)
        self._set_exposure(holding, stake, exposure)
        # What is paid on every outcome is paid now. For a sale it is negative: the most that the seller could owe.
        self._pay(holding, market.unit_value * (sets + order.sure * lots))

    def _pay(self, holding: Holding, money: int) -> None:
        holding.account.credit(money)
        holding.flow += money
        self._market.cash -= money

    def settle(self, outcome: int | None, holdings: list[Holding]) -> Steps:
        """Pay out on `outcome`, or undo every trade and fee if it is None. No order may be open."""
        market = self._market
        traders = [holding for holding in holdings if holding.bought or holding.sold]
        if outcome is None:
            refunded, due = yield from self._take_back_gains(traders)
            market.cash, market.fees = market.cash + market.fees, 0
        for holding in traders:
            stake = self.stakes.pop(holding.account.name, None)
            if outcome is not None:
                amount = market.unit_value * stake.payout(outcome) if stake else 0
            elif holding.flow < 0:
                amount = -holding.flow * refunded // due
            else:
                amount = -self._set_aside.pop(holding)
                holding.account.available -= amount
            self._pay(holding, amount)
            holding.position = 0
            events = holding.account.events
            seq = events.next_seq()
            events.emit(Settled(events.name, seq, market.context.time, None, market.name, money_text(amount)))
            yield None
        self.stakes.clear()

    def _take_back_gains(self, traders: list[Holding]) -> Stepwise[tuple[int, int]]:
        """Set aside what a void takes from those who took out more than they put in, as far as their cash goes.

        What cannot be had back comes off the others' refunds in proportion, so that nobody is overdrawn and the maker
        does not pay for it. Ends with the sum that is refunded, and the sum that was due.
        """
        missing = due = 0
        for holding in traders:
            account = holding.account
            if holding.flow < 0:
                due -= holding.flow
            else:
                gain = holding.flow if account.unlimited else min(holding.flow, account.available)
                self._set_aside[holding] = gain
                account.available -= gain
                missing += holding.flow - gain
            yield None
        return max(0, due - missing), due

    def abandon(self) -> None:
        """Free the cash that an unfinished void has set aside."""
        while self._set_aside:
            holding, gain = self._set_aside.popitem()
            holding.account.available += gain
