"""The clearing market: which bids it takes, what each side of a trade pays, and what it publishes."""

from collections.abc import Callable
from typing import Any

from matchgate.engine.accounts import Holding, Order
from matchgate.engine.clearing.draws import build_policy
from matchgate.engine.clearing.hedge import HedgePolicy
from matchgate.engine.clearing.objectives import Objective
from matchgate.engine.clearing.policies import Matches
from matchgate.engine.clearing.terms import Bid, ClearingSpec, price_range
from matchgate.engine.context import Context
from matchgate.engine.market import Market
from matchgate.protocol import reasons
from matchgate.protocol.commands import Place
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.feed import ClearingStats, FeedEvent, Trade
from matchgate.protocol.limits import MAX_INT64, Channel, Side
from matchgate.protocol.units import money_text


class ClearingMarket(Market):
    """A market that leaves to its policy who trades with whom, and settles the result.

    It is `pooled` where the policy may pair a buy with a dearer sell. Each side then trades at its own price, and
    `cash` is the pool of the differences, which pays for such pairs. Elsewhere both trade at the price of the earlier
    bid. That bid is the maker in either case.
    """

    def __init__(self, name: str, spec: ClearingSpec, context: Context) -> None:
        Market.__init__(self, name, spec, context)
        self.min_price, self.max_price = price_range(spec, self.units.tick)
        objective = Objective(spec.objective, self.min_price, self.max_price)
        self.policy = build_policy(name, spec, objective, self.units.tick, context)
        self.settings = spec
        self.pooled = spec.policy == "wait" and spec.objective != "surplus"
        self.bids: dict[int, Bid] = {}  # The open ones, by turn.
        self.turns = 0
        self.buy_qty = self.sell_qty = self.traded = self.expired = 0  # In lots.
        self.subsidy = 0  # The money that the pool has paid out.

    def place(self, holding: Holding, command: Place) -> None:
        self._check_options(command)
        bid = Bid(holding, command.id, command.side == "buy", command.qty, command.price or 0)
        self._check_price(bid.price)
        if command.expires is not None:
            bid.expires = command.expires
        elif self.settings.policy != "greedy":
            detail = f"{self.name} clears by the policy {self.settings.policy}, so a bid needs `expires`"
            raise RejectedError(reasons.EXPIRY_REQUIRED, detail)
        self.reserve(bid, bid.left, bid.price)
        self.accept(bid)
        bid.arrival = self.turns + 1  # The turn that it is about to get.
        self._admit(bid)
        self._publish_stats()

    def amend(self, order: Order, command_id: int, qty: int, price: int) -> None:
        """A smaller quantity keeps the bid's place. With a larger one, or a new price, it arrives anew."""
        assert isinstance(order, Bid)
        bid = order
        self._check_price(price)
        left = bid.left + qty - bid.qty
        self.reserve(bid, left, price)
        anew = price != bid.price or qty > bid.qty
        if anew:
            self._take_out(bid)
        else:
            self._count_waiting(bid, left - bid.left)
            if bid.entry is not None:
                self.policy.reduce(bid, bid.left - left)
        bid.qty, bid.left, bid.price = qty, left, price
        self.confirm_amend(bid, command_id)
        if anew:
            self._admit(bid)
        self._publish_stats()

    def withdraw(self, order: Order) -> None:
        assert isinstance(order, Bid)
        self._take_out(order)
        self._publish_stats()

    def expire(self, order: Order) -> None:
        """Give the bid its last chance to trade, if the market is open. What is left of it expires."""
        assert isinstance(order, Bid)
        bid = order
        if self.phase == "open":
            self._settle(bid, self.policy.expire(bid), None)
        if bid.left:
            self.expired += bid.left
            Market.expire(self, bid)
        else:
            self._publish_stats()

    def set_phase(self, phase: str) -> None:
        """Bids taken during an auction arrive, in their order, when the market opens."""
        Market.set_phase(self, phase)
        if phase == "open" and (held := [bid for bid in self.bids.values() if bid.entry is None]):
            for bid in held:
                self._show_to_policy(bid)
            self._publish_stats()

    def _check_options(self, command: Place) -> None:
        self.refuse_options(command, "post_only", "stop", "display", "stp", "bundle", "event")
        if command.tif != "gtc":
            detail = f"{self.name} is a clearing market and takes no `tif`; give the bid an early `expires`"
            raise RejectedError(reasons.UNSUPPORTED, detail)
        if command.price is None:
            raise RejectedError(reasons.UNSUPPORTED, f"{self.name} is a clearing market, where a bid needs a price")

    def _check_price(self, price: int) -> None:
        if not self.min_price <= price <= self.max_price:
            low, high, given = (self.units.tick.text(n) for n in (self.min_price, self.max_price, price))
            raise RejectedError(
                reasons.PRICE_OUT_OF_RANGE, f"{self.name} takes prices from {low} to {high}, not {given}"
            )

    def _admit(self, bid: Bid) -> None:
        """Give a new or renewed bid the next turn. It can trade at once if the market is open."""
        self.turns += 1
        bid.turn = self.turns
        self.bids[bid.turn] = bid
        self._count_waiting(bid, bid.left)
        if self.phase == "open":
            self._show_to_policy(bid)

    def _show_to_policy(self, bid: Bid) -> None:
        self._settle(bid, self.policy.add(bid, self.context.steady_time()), "buy" if bid.is_buy else "sell")

    def _take_out(self, bid: Bid) -> None:
        if bid.entry is not None:
            self.policy.remove(bid)
        self._count_waiting(bid, -bid.left)
        self._unlist(bid)

    def _unlist(self, bid: Bid) -> None:
        del self.bids[bid.turn]
        bid.entry = None  # It points back at the bid.

    def _count_waiting(self, bid: Bid, lots: int) -> None:
        if bid.is_buy:
            self.buy_qty += lots
        else:
            self.sell_qty += lots

    def _settle(self, bid: Bid, matches: Matches, taker: Side | None) -> None:
        """Make the trades of `bid`. `taker` is its side if it has just arrived, and None if it is expiring."""
        for other, lots in matches:
            buy, sell = (bid, other) if bid.is_buy else (other, bid)
            maker = buy if buy.turn < sell.turn else sell
            paid, received = (buy.price, sell.price) if self.pooled else (maker.price, maker.price)
            if paid < received:
                self.subsidy += self.unit_value * (received - paid) * lots
            self.traded += lots
            self.last_price = (paid + received) // 2
            trade = self.feed.next_seq()
            self.feed.emit(Trade(trade, self.context.time, self.last_price, lots, taker))
            self._fill(buy, lots, paid, buy is maker, trade)
            self._fill(sell, lots, received, sell is maker, trade)

    def _fill(self, bid: Bid, lots: int, price: int, maker: bool, trade: int) -> None:
        bid.left -= lots
        self._count_waiting(bid, -lots)
        self.fill(bid, lots, price, maker, trade)
        if not bid.left:
            self._unlist(bid)

    def _publish_stats(self) -> None:
        self.feed.emit(self._stats(self.feed.next_seq()))

    def _stats(self, seq: int) -> ClearingStats:
        traded, expired = min(self.traded, MAX_INT64), min(self.expired, MAX_INT64)
        return ClearingStats(seq, self.context.time, self.buy_qty, self.sell_qty, traded, expired)

    def picture(self, channel: Channel) -> list[FeedEvent]:
        return [*Market.picture(self, channel), self._stats(self.feed.seq)]

    def details(self) -> dict[str, Any]:
        return {
            "policy": self.settings.policy,
            "objective": self.settings.objective,
            "min_price": self.units.tick.text(self.min_price),
            "max_price": self.units.tick.text(self.max_price),
            "pricing": "own_price" if self.pooled else "earlier_bid",
        }

    def status(self) -> dict[str, Any]:
        policy = self.policy
        status = {
            "pool": money_text(self.cash),
            "subsidy": money_text(self.subsidy),
            "threshold": None if self.settings.objective == "trades" else self.units.tick.text(policy.threshold),
            "open_bids": len(self.bids),
            "remembered": policy.remembered(),
            "forgotten": policy.forgotten,
        }
        return status | {"switches": policy.switches} if isinstance(policy, HedgePolicy) else status

    def dump(self) -> Any:
        rows = [
            [b.holding.account.name, b.id, b.is_buy, b.qty, b.price, b.left, b.hold, b.expires, b.arrival, b.turn,
             b.entry is not None]
            for b in self.bids.values()
        ]  # fmt: skip
        return [rows, self.turns, [str(self.traded), str(self.expired), str(self.subsidy)], self.policy.dump()]

    def load(self, state: Any, holding_of: Callable[[str], Holding]) -> list[Order]:
        rows, self.turns, totals, policy = state
        self.traded, self.expired, self.subsidy = map(int, totals)
        shown = []
        for account, order_id, is_buy, qty, price, *progress, was_shown in rows:
            bid = Bid(holding_of(account), order_id, is_buy, qty, price)
            bid.left, bid.hold, bid.expires, bid.arrival, bid.turn = progress
            self.bids[bid.turn] = bid
            self._count_waiting(bid, bid.left)
            if was_shown:
                shown.append(bid)
        self.policy.load(policy, shown)
        return list(self.bids.values())


SPEC = ClearingSpec
MARKET = ClearingMarket
