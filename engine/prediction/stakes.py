"""What each account holds and has reserved, and what it is paid in the end."""

from collections.abc import Sequence

from matchgate.engine.accounts import Holding
from matchgate.engine.prediction.bundle_book import BundleOrder

MILLION = 1_000_000  # Fee rates are millionths, so reserves are millionths of a tick times a lot.


class Stake:
    """One account's holdings and open orders in a market, outcome by outcome.

    `payouts` is what the account gets on each outcome. Its least is 0: complete sets turn into cash at once.

    `exposure` is, on each outcome, what the open orders could lose there less the payout. Whichever of them
    fill, the account's cash falls by no more than the largest exposure. That much is `reserved`.
    Both are in millionths. A bid for 10 A at 0.3 has an exposure of 0 on A, and of 3 on every other outcome.
    """

    def __init__(self, payouts: list[int]) -> None:
        self.payouts = payouts
        self.exposure = [-MILLION * payout for payout in payouts]
        self.reserved = 0

    def with_order(self, exposure: list[int], order: BundleOrder, lots: int, limit: int, fee_rate: int) -> list[int]:
        """`exposure` with `lots` more of the order at `limit`, or fewer if negative."""
        limit = min(limit, order.spread)
        outlay = MILLION * limit + fee_rate * abs(limit + order.sure)  # For one lot, with its fee.
        # Where a fill would gain, the worst case is that the order does not fill.
        losses = {payoff: lots * max(0, outlay - MILLION * payoff) for payoff in set(order.payoffs)}
        return [amount + losses[payoff] for amount, payoff in zip(exposure, order.payoffs, strict=True)]

    def with_purchase(self, payoffs: Sequence[int], lots: int, sets: int = 0) -> list[int]:
        """The exposure after a purchase, and after `sets` complete sets have been cashed."""
        lots, sets = MILLION * lots, MILLION * sets
        return [amount + sets - payoff * lots for amount, payoff in zip(self.exposure, payoffs, strict=True)]

    def buy(self, payoffs: Sequence[int], lots: int) -> tuple[int, list[int]]:
        """Add to the payouts. Returns the complete sets that this made and took out, and the new exposure."""
        payouts = [payout + payoff * lots for payout, payoff in zip(self.payouts, payoffs, strict=True)]
        sets = min(payouts)
        self.payouts = [payout - sets for payout in payouts] if sets else payouts
        return sets, self.with_purchase(payoffs, lots, sets)


def refunds(holdings: Sequence[Holding]) -> list[int]:
    """What a void pays each account: all that it put in, less all that it took out, fees included.

    An account that took out more gives it back as far as its available cash goes. What cannot be had back
    comes off the others' refunds in proportion, so that nobody is overdrawn and the maker does not pay for it.
    """
    amounts = [-h.flow if h.account.unlimited else max(-h.flow, -h.account.available) for h in holdings]
    missing = sum(amounts) + sum(holding.flow for holding in holdings)  # The gains that cannot be had back.
    due = sum(amount for amount in amounts if amount > 0)
    if not missing or not due:
        return amounts
    return [amount * max(0, due - missing) // due if amount > 0 else amount for amount in amounts]
