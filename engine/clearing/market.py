"""The clearing market: which bids it takes, what each side of a trade pays, and what it publishes."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

from msgspec import UNSET

from matchgate.engine.accounts import Holding, Order
from matchgate.engine.clearing.draws import build_policy
from matchgate.engine.clearing.hedge import HedgePolicy
from matchgate.engine.clearing.objectives import Objective
from matchgate.engine.clearing.policies import Matches, Work
from matchgate.engine.clearing.terms import (
    UNNAMED_ACCOUNT,
    WHOLE_SHARE,
    Bid,
    ClearingSpec,
    has_pool,
    price_range,
    subsidy_share,
)
from matchgate.engine.context import Context
from matchgate.engine.market import Market
from matchgate.engine.tasks import Steps
from matchgate.protocol import reasons
from matchgate.protocol.commands import Place
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.feed import ClearingStats, FeedEvent, Trade
from matchgate.protocol.limits import MAX_INT64, Channel, Side
from matchgate.protocol.units import money_text, plain


class ClearingMarket(Market):
    """A market that leaves to its policy who trades with whom, and settles the result.

    It is `pooled` where the policy may pair a buy with a dearer sell. Each side then trades at its own price, and
    `cash` is the pool of the differences, which pays for such pairs. Elsewhere both trade at the price of the earlier
    bid. That bid is the maker in either case.

    `trading` is the bid that a task is finding partners for.
    """

    def __init__(self, name: str, spec: ClearingSpec, context: Context) -> None:
        Market.__init__(self, name, spec, context)
        self.min_price, self.max_price = price_range(spec, self.units.tick)
        objective = Objective(spec.objective, self.min_price, self.max_price)
        self.policy = build_policy(name, spec, objective, self.units.tick, context)
        self.settings = spec
        self.pooled = has_pool(spec)
        self.subsidy_share = subsidy_share(spec)
        self.bids: dict[int, Bid] = {}  # The open ones, by turn.
        self.held: OrderedDict[int, Bid] = OrderedDict()  # Those of them that wait for the market to open.
        self.trading: Bid | None = None
        self.turns = 0
        self.buy_qty = self.sell_qty = self.traded = self.expired = 0  # In lots.
        self.subsidy = 0  # The money that the pool has paid out.

    def place(self, holding: Holding, command: Place) -> Steps | None:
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
        return self._admit(bid)

    def amend(self, order: Order, command_id: int, qty: int, price: int) -> Steps | None:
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
            return self._admit(bid)
        self._publish_stats()
        return None

    def withdraw(self, order: Order) -> None:
        assert isinstance(order, Bid)
        self._take_out(order)
        self._publish_stats()

    def expire(self, order: Order) -> Steps | None:
        """Give the bid its last chance to trade, if the market is open. What is left of it expires."""
        assert isinstance(order, Bid)
        work = self.policy.expire(order, self._allowance) if self.phase == "open" else []
        if not isinstance(work, list):
            return self._expire_in_steps(order, work)
        self._settle(order, work, None)
        self._expire_rest(order)
        return None

    def _expire_in_steps(self, bid: Bid, work: Iterator[Matches]) -> Steps:
        yield from self._settle_in_steps(bid, work, None)
        self._expire_rest(bid)
        yield None  # A search that finds nobody is work too.

    def _expire_rest(self, bid: Bid) -> None:
        if bid.left:
            self.expired += bid.left
            Market.expire(self, bid)
        else:
            self._publish_stats()

    def set_phase(self, phase: str) -> Steps:
        """Bids taken during an auction arrive, in their order, when the market opens."""
        Market.set_phase(self, phase)
        if phase == "open" and self.held:
            now = self.context.steady_time()  # All arrive at this instant, however long the opening is paused.
            while self.held:
                yield from self._show_to_policy(self.held.popitem(last=False)[1], now) or ()
                yield None
            self._publish_stats()

    def abandon(self) -> None:
        """An opening that breaks off leaves the market halted, since bids must reach the policy in their order."""
        bid, self.trading = self.trading, None
        if bid is not None and bid.left:
            self.cancel(bid, reasons.INTERNAL_ERROR)
        else:
            self._publish_stats()
        if self.phase == "open" and self.held:
            Market.set_phase(self, "halted")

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

    def _admit(self, bid: Bid) -> Steps | None:
        """Give a new or renewed bid the next turn. It can trade at once if the market is open."""
        self.turns += 1
        bid.turn = self.turns
        self.bids[bid.turn] = bid
        self._count_waiting(bid, bid.left)
        if self.phase != "open":
            self.held[bid.turn] = bid
        elif steps := self._show_to_policy(bid, self.context.steady_time()):
            return self._then_publish_stats(steps)
        self._publish_stats()
        return None

    def _then_publish_stats(self, steps: Steps) -> Steps:
        yield from steps
        self._publish_stats()

    def _show_to_policy(self, bid: Bid, now: int) -> Steps | None:
        work: Work = self.policy.add(bid, now, self.context.rules)
        if not isinstance(work, list):
            return self._settle_in_steps(bid, work, "buy" if bid.is_buy else "sell")
        if work:
            self._settle(bid, work, "buy" if bid.is_buy else "sell")
        return None

    def _take_out(self, bid: Bid) -> None:
        if bid.entry is not None:
            self.policy.remove(bid)
        else:
            self.held.pop(bid.turn, None)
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

    def _allowance(self, bid: Bid, other: Bid) -> int:
        """The most lots that the pool will pay for between the two."""
        buy, sell = (bid, other) if bid.is_buy else (other, bid)
        if buy.price >= sell.price:
            return MAX_INT64
        if self._one_trader(buy, sell) and not self.context.rules.subsidised_self_trades:
            return 0
        takings = self.cash + self.subsidy
        room = max(0, takings * self.subsidy_share // WHOLE_SHARE - self.subsidy)
        return min(MAX_INT64, room // (self.unit_value * (sell.price - buy.price)))

    def _one_trader(self, buy: Bid, sell: Bid) -> bool:
        """A gateway's engine always has a secret, so there no account can pass for the many traders of a file."""
        account = buy.holding.account
        return account is sell.holding.account and (account.name != UNNAMED_ACCOUNT or self.context.secret != "")

    def _settle_in_steps(self, bid: Bid, work: Iterator[Matches], taker: Side | None) -> Steps:
        self.trading = bid
        for matches in work:
            self._settle(bid, matches, taker)
            yield None
        self.trading = None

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
            if self.maker_fee < 0:
                self.fund_rebates(self.unit_value * lots * (received if buy is maker else paid))
            self._fill(buy, lots, paid, buy is maker, trade)
            self._fill(sell, lots, received, sell is maker, trade)

    def _fill(self, bid: Bid, lots: int, price: int, maker: bool, trade: int) -> None:
        bid.left -= lots
        self._count_waiting(bid, -lots)
        self.fill(bid, lots, price, maker, trade)
        if not bid.left:
            self.policy.note_filled(bid)
            self._unlist(bid)

    def _publish_stats(self) -> None:
        self.feed.emit(self._stats(self.feed.next_seq()))

    def _stats(self, seq: int) -> ClearingStats:
        traded, expired = min(self.traded, MAX_INT64), min(self.expired, MAX_INT64)
        return ClearingStats(seq, self.context.time, self.buy_qty, self.sell_qty, traded, expired)

    def picture(self, channel: Channel) -> list[FeedEvent]:
        return [*Market.picture(self, channel), self._stats(self.feed.seq)]

    def details(self) -> dict[str, Any]:
        cap = self.settings.max_subsidy_percent
        return {
            "policy": self.settings.policy,
            "objective": self.settings.objective,
            "min_price": self.units.tick.text(self.min_price),
            "max_price": self.units.tick.text(self.max_price),
            "pricing": "own_price" if self.pooled else "earlier_bid",
            **({} if cap is UNSET else {"max_subsidy_percent": plain(cap)}),
        }

    def status(self) -> dict[str, Any]:
        policy = self.policy
        status = {
            "pool": money_text(self.cash),
            "subsidy": money_text(self.subsidy),
            "unsubsidised": self.units.lot.text(policy.unsubsidised),
            "threshold": None if self.settings.objective == "trades" else self.units.tick.text(policy.threshold),
            "open_bids": len(self.bids),
            "remembered": policy.remembered(),
            "forgotten": policy.forgotten,
        }
        return status | {"switches": policy.switches} if isinstance(policy, HedgePolicy) else status

    def size(self) -> int:
        return Market.size(self) + self.policy.size(self.open_orders)

    def dump(self) -> Any:
        rows = [
            [b.holding.account.name, b.id, b.is_buy, b.qty, b.price, b.left, b.hold, b.expires, b.arrival, b.turn,
             b.entry is not None]
            for b in self.bids.values()
        ]  # fmt: skip
        totals = [self.traded, self.expired, self.subsidy]
        if self.policy.unsubsidised:  # Left out at 0, so that older states keep their hash.
            totals.append(self.policy.unsubsidised)
        return [rows, self.turns, [str(total) for total in totals], self.policy.dump()]

    def load(self, state: Any, holding_of: Callable[[str], Holding]) -> list[Order]:
        rows, self.turns, totals, policy = state
        self.traded, self.expired, self.subsidy, *later = map(int, totals)
        self.policy.unsubsidised = later[0] if later else 0
        shown = []
        for account, order_id, is_buy, qty, price, *progress, was_shown in rows:
            bid = Bid(holding_of(account), order_id, is_buy, qty, price)
            bid.left, bid.hold, bid.expires, bid.arrival, bid.turn = progress
            self.bids[bid.turn] = bid
            self._count_waiting(bid, bid.left)
            if was_shown:
                shown.append(bid)
            else:
                self.held[bid.turn] = bid
        self.policy.load(policy, shown)
        return list(self.bids.values())


SPEC = ClearingSpec
MARKET = ClearingMarket
