"""What each account holds and has reserved, and how that is stored."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from matchgate.engine.prediction.bundle_book import BundleOrder

MILLION = 1_000_000  # Fee rates are millionths, so reserves are millionths of a tick times a lot.

_SPLITS_KEPT = 256


@lru_cache(maxsize=_SPLITS_KEPT)
def _split(groups: str, payoffs: tuple[int, ...]) -> tuple[str, list[int], list[int]]:
    """Split the groups until `payoffs` is level on each. Returns them, the old group of each, and its payoff."""
    numbers: dict[tuple[str, int], str] = {}
    finer = "".join([numbers.setdefault(pair, chr(len(numbers))) for pair in zip(groups, payoffs, strict=True)])
    return groups if finer == groups else finer, [ord(old) for old, _ in numbers], [payoff for _, payoff in numbers]


def _grouped(values: Sequence[Any]) -> tuple[str, list[Any]]:
    """The group of each value, and the distinct values in the order of their groups."""
    numbers: dict[Any, str] = {}
    return "".join([numbers.setdefault(value, chr(len(numbers))) for value in values]), list(numbers)


class Stake:
    """One account's holdings and open orders in a market.

    Outcomes that none of its orders has told apart form a group, so a stake in one of 4,096 outcomes holds two
    payouts. `groups` has a character for each outcome, whose code is the group's number, in order of first
    appearance. Text serves as the array because it is compact, hashable and shared by equal stakes.

    `payouts` is what the account gets in each group. Its least is 0: complete sets turn into cash at once.

    `exposure` is, in each group, what the open orders could lose there less the payout. Whichever of them
    fill, the account's cash falls by no more than the largest exposure. That much is `reserved`.
    Both are in millionths. A bid for 10 A at 0.3 has an exposure of 0 on A, and of 3 on every other outcome.
    """

    __slots__ = ("exposure", "groups", "payouts", "reserved")

    def __init__(self, groups: str, payouts: list[int]) -> None:
        self.groups = groups
        self.payouts = payouts
        self.exposure = [-MILLION * payout for payout in payouts]
        self.reserved = 0

    def payout(self, outcome: int) -> int:
        return self.payouts[ord(self.groups[outcome])]

    def by_group(self, payoffs: tuple[int, ...]) -> Sequence[int]:
        """The payoffs in each group, once the groups have been split to fit. The methods below take these."""
        if len(self.payouts) == len(payoffs):  # Every outcome is a group already.
            return payoffs
        self.groups, parents, grouped = _split(self.groups, payoffs)
        if len(parents) > len(self.payouts):
            self.payouts = [self.payouts[parent] for parent in parents]
            self.exposure = [self.exposure[parent] for parent in parents]
        return grouped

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


def with_order(
    exposure: list[int], payoffs: Sequence[int], order: BundleOrder, lots: int, limit: int, fee_rate: int
) -> list[int]:
    """`exposure` with `lots` more of the order at `limit`, or fewer if negative."""
    limit = min(limit, order.spread)
    outlay = MILLION * limit + fee_rate * abs(limit + order.sure)  # For one lot, with its fee.
    # Where a fill would gain, the worst case is that the order does not fill.
    losses = {payoff: lots * max(0, outlay - MILLION * payoff) for payoff in set(payoffs)}
    return [amount + losses[payoff] for amount, payoff in zip(exposure, payoffs, strict=True)]


def dump_stakes(stakes: Mapping[str, Stake], by_group: bool) -> tuple[list[list[Any]], list[str]]:
    """Rows of [name, payouts] by outcome, or else of [name, payouts, place] by group, and the groups at each place.

    Groups with equal payouts are merged, so the rows do not depend on how a stake came about.
    """
    rows: list[list[Any]] = []
    places: dict[str, int] = {}
    merged: dict[tuple[str, str], int] = {}
    for name, stake in sorted(stakes.items()):
        if not any(stake.payouts):
            continue
        texts = [str(payout) for payout in stake.payouts]
        if by_group:
            mergers, distinct = _grouped(texts)
            if (stake.groups, mergers) not in merged:
                merged[stake.groups, mergers] = places.setdefault(stake.groups.translate(mergers), len(places))
            rows.append([name, distinct, merged[stake.groups, mergers]])
        else:
            rows.append([name, [texts[ord(group)] for group in stake.groups]])
    return rows, list(places)


def load_stakes(rows: Sequence[Sequence[Any]], groups_at: Sequence[str]) -> dict[str, Stake]:
    stakes = {}
    for name, texts, *place in rows:
        groups, distinct = (groups_at[place[0]], texts) if place else _grouped(texts)
        stakes[name] = Stake(groups, [int(text) for text in distinct])
    return stakes
