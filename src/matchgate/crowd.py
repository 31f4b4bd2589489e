"""Runs a population of bots on a gateway, each on its own thread and connections."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from matchgate.clients.bots import Bidder, Forecaster, InformedTrader, MarketMaker, NoiseTrader
from matchgate.clients.strategies import Runner, Strategy
from matchgate.protocol.replies import MarketInfo

_MARKETS_PER_KIND = 4


@dataclass(frozen=True)
class Bot:
    account: str
    market: str
    strategy: Strategy


def population(markets: Mapping[str, MarketInfo]) -> list[Bot]:
    """Bots to suit the first few markets of each kind."""
    bots = []
    for kind in ("book", "clearing", "prediction"):
        names = [name for name, info in markets.items() if info.kind == kind][:_MARKETS_PER_KIND]
        for at, name in enumerate(names):
            for role, strategy in _cast(markets[name]).items():
                bots.append(Bot(f"{role}.{at + 1}" if at else role, name, strategy))
    return bots


def _cast(market: MarketInfo) -> dict[str, Strategy]:
    if market.kind == "book":
        price = 2407 * float(market.tick)
        return {
            "maker-1": MarketMaker(price=price),
            "maker-2": MarketMaker(price=price, levels=8, size=200, rate=4),
            "noise-1": NoiseTrader(),
            "noise-2": NoiseTrader(size=200, rate=2),
            "informed": InformedTrader(),
        }
    if market.kind == "clearing":
        low, high = float(market.details["min_price"]), float(market.details["max_price"])
        return {f"bidder-{n}": Bidder(low=low + (high - low) / 5, high=high - (high - low) / 5) for n in (1, 2)}
    return {f"forecaster-{n}": Forecaster() for n in (1, 2, 3)}


class Crowd:
    """Trades while the `with` block runs. A bot's error ends the others too, and is raised on leaving."""

    def __init__(self, bots: list[Bot], endpoint: str | None) -> None:
        self.failed = threading.Event()
        self._errors: list[Exception] = []
        self._runners = [Runner(bot.strategy, bot.market, bot.account, endpoint) for bot in bots]
        self._threads = [threading.Thread(target=self._run, args=(runner,)) for runner in self._runners]

    def _run(self, runner: Runner) -> None:
        try:
            runner.run()
        except Exception as error:
            self._errors.append(error)
            self.failed.set()

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        for runner in self._runners:
            runner.stop()
        for thread in self._threads:
            thread.join()
        if self._errors:
            raise self._errors[0]
