"""Checks a recorded decision against the limits, the maker's cost and completeness, without solving again."""

from collections.abc import Iterator, Sequence

from matchgate.engine.prediction.auction import Call
from matchgate.engine.prediction.book import Book, BundleOrder
from matchgate.engine.prediction.dealer import Deal, Dealer, takings
from matchgate.engine.prediction.maker import Position
from matchgate.engine.prediction.numerics import Ladder
from matchgate.engine.prediction.settings import PredictionSpec


def impossible_fills(book: Book, fills: Sequence[Sequence[int]]) -> Iterator[str]:
    """Faults that leave nothing else to check."""
    if len({ref for ref, *_ in fills}) < len(fills):
        yield "a bundle is filled twice in one trade"
    for ref, lots, *_ in fills:
        if not 0 <= lots <= book.totals.get(ref, -1):
            yield f"{lots} lots are filled of resting orders that do not have them"


class Review:
    """Made before the decision is applied. `margin` is how far a price may be past a limit, per unit of spread."""

    def __init__(self, dealer: Dealer, spec: PredictionSpec, spread: int = 0) -> None:
        self._maker, self._book = dealer.maker, dealer.book
        lots = 1.0 if spec.solver != "baseline" else float(spec.step / spec.lot)
        self._rounding = dealer.blur(spread)
        self._margin = float(spec.epsilon) + self._rounding * lots

    def deal(self, deal: Deal, taker: BundleOrder, all_or_none: bool) -> Iterator[str]:
        maker, cost, who = self._maker, int(deal.cost), _name(taker)
        shares = self._book.allot(deal.fills)
        position = maker.after([(taker.payoffs, deal.lots), *((order.payoffs, lots) for order, lots in shares)])
        most = deal.lots * min(taker.limit, taker.spread)
        if not 0 <= deal.lots <= taker.left or (all_or_none and 0 < deal.lots < taker.left):
            yield f"{who} is filled for {deal.lots} of its {taker.left} lots"
        if cost > most:
            yield f"{who} pays above its limit"
        ladder = Ladder(0, taker.payoffs, maker.depth)
        surplus = min(taker.limit, taker.spread) * ladder.per_tick - position.odds.price(ladder)
        if surplus > self._margin and deal.lots < taker.left and not deal.ending and not all_or_none:
            yield f"{who} stops with its limit above its price"
        if not deal.lots:
            return
        if surplus < -self._margin:
            yield f"{who} trades on past its limit"
        paid = takings(shares)
        due = max(position.worth - maker.now.worth - paid, maker.must_take(position) - paid, 1)
        if abs(cost - min(due, most)) > 2 + 1e-13 * maker.depth:  # Another CPU may differ in the last digits.
            yield f"{who} is not charged the maker's cost less what the resting orders pay"
        if due - most > 2 + self._rounding * (self._book.spreads + taker.spread) + 1e-6 * maker.depth:
            yield "the fills are worth less at their limits than they cost"
        yield from self._outcome(position, shares, cost + paid, deal.shown)

    def call(self, call: Call) -> Iterator[str]:
        if not call.complete:
            return
        shares = self._book.allot(call.fills)
        position = self._maker.after((order.payoffs, lots) for order, lots in shares)
        for ref, lots, price in call.fills:
            ladder = self._book.ladders[ref]
            if any(price > order.limit for order, _ in self._book.allot([(ref, lots)])):
                yield "an order pays above its limit in the auction"
            if abs(price - position.odds.price(ladder) * ladder.spread) > 1 + self._margin * ladder.spread:
                yield "a bundle is not priced at its clearing price in the auction"
        yield from self._outcome(position, shares, sum(lots * price for _, lots, price in call.fills), call.shown)

    def _outcome(
        self, position: Position, shares: list[tuple[BundleOrder, int]], paid: int, shown: Sequence[Sequence[int]]
    ) -> Iterator[str]:
        maker, filled = self._maker, dict(shares)
        if maker.must_take(position) - paid > 1 + 1e-14 * maker.depth:
            yield "the maker could lose more than its bound"
        for ref, ladder in self._book.ladders.items():
            best = next((order for order in self._book.queue(ref) if order.left > filled.get(order, 0)), None)
            if best and min(best.limit, best.spread) * ladder.per_tick - position.odds.price(ladder) > self._margin:
                yield f"{_name(best)} is left resting with its limit above its price"
        if shown and any(abs(a - b) > 2 for a, b in zip(shown[1], maker.shown(position)[1], strict=False)):
            yield "the probabilities on the feed are not the maker's"


def _name(order: BundleOrder) -> str:
    return f"{order.holding.account.name}'s order {order.id}"
