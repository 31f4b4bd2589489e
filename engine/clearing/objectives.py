"""What a clearing market maximises: how a threshold turns prices into a graph, and how one is drawn."""

import math

from matchgate.engine.clearing.terms import ObjectiveName

BUY, SELL = 0, 1


class Objective:
    """An objective over a range of prices. Prices and thresholds are in ticks.

    A threshold is the least surplus of a pair, the least buy price or the least sell price. It runs from `lowest` to
    `highest`. `trades` has none, and so has a range of one value, which its keys ignore.
    """

    def __init__(self, name: ObjectiveName, min_price: int, max_price: int) -> None:
        self.name = name
        self.lowest, self.highest = min_price, max_price
        if name == "trades":
            self.lowest = self.highest = 1
        elif name == "surplus":
            self.lowest, self.highest = 1, max(1, max_price - min_price)

    def key(self, is_buy: bool, price: int, threshold: int) -> int | None:
        """A buy and a sell may be matched when their keys sum to at most zero. None: the bid may never be."""
        if is_buy:
            return None if price < threshold and self.name == "buy_volume" else -price
        if self.name == "surplus":
            return price + threshold
        return None if price < threshold and self.name == "sell_volume" else price

    def gain(self, buy_price: int, sell_price: int) -> int:
        """What one lot adds to the objective. It is at most `highest`."""
        if self.name == "surplus":
            return buy_price - sell_price
        return 1 if self.name == "trades" else buy_price if self.name == "buy_volume" else sell_price

    def ratio(self) -> float:
        """The competitive ratio of `wait` with a drawn threshold. That of `greedy` is twice this."""
        return math.log(self.highest / self.lowest) + 1

    def chance_up_to(self, threshold: int) -> float:
        """The probability that the drawn threshold is at most this one."""
        return 0.0 if threshold < self.lowest else (math.log(threshold / self.lowest) + 1) / self.ratio()

    def quantile(self, chance: float) -> int:
        """The inverse of `chance_up_to`. Rounding up changes no edge, since prices are whole ticks."""
        exact = self.lowest * math.exp(chance * self.ratio() - 1)
        return min(self.highest, max(self.lowest, math.ceil(exact)))

    def ladder(self, most: int) -> list[int]:
        """The thresholds that `hedge` tries: all, or `most` of them as near to equal ratios as whole ticks allow."""
        rungs = [self.lowest]
        while rungs[-1] < self.highest:
            step = (self.highest / rungs[-1]) ** (1 / (most - len(rungs)))
            rung = self.highest if len(rungs) == most - 1 else round(rungs[-1] * step)
            rungs.append(min(self.highest, max(rungs[-1] + 1, rung)))
        return rungs if self.highest - self.lowest >= most else list(range(self.lowest, self.highest + 1))
