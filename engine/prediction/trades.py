"""Makes the fills that were decided, in integers, with a step for each resting order."""

from collections.abc import Sequence

from matchgate.engine.market import Market
from matchgate.engine.prediction.accounting import Accounting
from matchgate.engine.prediction.auction import CallResult
from matchgate.engine.prediction.bundle_book import BundleBook, BundleOrder
from matchgate.engine.prediction.maker import Maker, with_purchase
from matchgate.engine.prediction.matcher import Execution
from matchgate.engine.tasks import Steps
from matchgate.protocol.limits import Side


class Trades:
    """Fills the orders of one trade at a time. The maker's prices move once, when the trade is closed.

    Until then `_owed` and `_takings` gather what has been sold, except for the last `_lots` of `_payoffs`. A run of
    fills on one bundle is so added to the outcomes only once.
    """

    def __init__(self, market: Market, maker: Maker, book: BundleBook, accounting: Accounting) -> None:
        self._market = market
        self._maker = maker
        self._book = book
        self._accounting = accounting
        self._owed: list[int] | None = None
        self._payoffs: Sequence[int] = ()
        self._lots = self._takings = 0

    def execute(self, taker: BundleOrder, execution: Execution) -> Steps:
        """The taker fills before the first step ends, so the cash that it was checked for is still there."""
        cost = int(execution.cost)
        self._market.fund_rebates(self._market.unit_value * taker.value(execution.lots, cost))
        self._fill(taker, execution.lots, cost, maker=False, taker_side="buy" if taker.is_buy else "sell")
        for ref, lots in execution.fills:
            yield from self._fill_ladder(ref, lots, None)
        self.close()
        self._maker.arrears = execution.arrears

    def call(self, result: CallResult) -> Steps:
        """Nobody takes in a call, so there is no fee to pay a rebate from."""
        self._market.fund_rebates(0)
        for ref, lots, price in result.fills:
            yield from self._fill_ladder(ref, lots, price)
        self.close()
        if result.fills:
            self._maker.arrears = result.arrears

    def close(self) -> None:
        """Bring the maker up to date with the fills so far."""
        if self._owed is not None:
            owed = with_purchase(self._owed, self._payoffs, self._lots)
            self._maker.restore(owed, self._maker.takings + self._takings)
            self._owed, self._lots, self._takings = None, 0, 0

    def _fill_ladder(self, ref: int, lots: int, call_price: int | None) -> Steps:
        """Sell `lots` to a ladder's best orders, at their limits or else at the price of a call."""
        while lots and (order := self._book.first(ref)) is not None:
            yield None
            taken = min(lots, order.left)
            lots -= taken
            self._book.reduce(order, taken)
            if call_price is None:
                self._fill(order, taken, taken * order.limit, maker=True, taker_side="sell" if order.is_buy else "buy")
            else:
                self._fill(order, taken, taken * call_price, maker=True, taker_side=None)

    def _fill(self, order: BundleOrder, lots: int, cost: int, maker: bool, taker_side: Side | None) -> None:
        if self._owed is None:
            self._owed = self._maker.state.owed
        elif order.payoffs is not self._payoffs:
            self._owed, self._lots = with_purchase(self._owed, self._payoffs, self._lots), 0
        self._payoffs = order.payoffs
        self._lots += lots
        self._takings += cost
        self._accounting.trade(order, lots, cost, maker, taker_side)
