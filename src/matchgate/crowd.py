"""Runs a population of bots on a gateway, each on its own thread and connections."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from matchgate.clients.bots import Bidder, Forecaster, InformedTrader, MarketMaker, NoiseTrader
from matchgate.clients.connection.directory import Directory
from matchgate.clients.strategies import Runner, Strategy
from matchgate.protocol.replies import MarketInfo

_MARKETS_PER_KIND = 4  # Each bot costs a thread and two connections.
_OPENING_TICKS = 2407  # Where the makers start an empty book: 24.07 at a tick of 0.01, as in the examples.


@dataclass(frozen=True)
class Bot:
    """A strategy, with the account and the market that it trades."""

    account: str
    market: str
    strategy: Strategy


def population(markets: Mapping[str, MarketInfo]) -> list[Bot]:
    """Bots to suit the first few markets of each kind."""
    bots = []
    for kind in ("book", "clearing", "prediction"):
        names = [name for name, info in markets.items() if info.kind == kind][:_MARKETS_PER_KIND]
        for at, name in enumerate(names):
            for role, strategy in _strategies_for(markets[name]).items():
                bots.append(Bot(f"{role}.{at + 1}" if at else role, name, strategy))
    return bots


def population_at(endpoint: str | None, markets: Sequence[str] | None = None) -> list[Bot]:
    """Bots for a running gateway's markets, or for the named ones."""
    directory = Directory.of(endpoint, None)
    for market in markets or ():
        directory.units(market)  # Raises for a name that the gateway lacks.
    return population({name: directory.markets[name] for name in markets or directory.markets})


def _strategies_for(market: MarketInfo) -> dict[str, Strategy]:
    """The bots of one market, by account name."""
    if market.kind == "book":
        price = _OPENING_TICKS * float(market.tick)
        return {
            "maker-1": MarketMaker(price=price),
            "maker-2": MarketMaker(price=price, levels=8, size=200, rate=4),
            "noise-1": NoiseTrader(),
            "noise-2": NoiseTrader(size=200, rate=2),
            "informed": InformedTrader(),
        }
    if market.kind == "clearing":
        low, high = float(market.details["min_price"]), float(market.details["max_price"])
        margin = (high - low) / 5  # They bid in the middle three fifths of the market's range.
        return {f"bidder-{n}": Bidder(low=low + margin, high=high - margin) for n in (1, 2)}
    return {f"forecaster-{n}": Forecaster() for n in (1, 2, 3)}


class Crowd:
    """A group of bots that trade while the `with` block runs.

    A bot's error sets `failed`, as a sign to leave the block. Leaving stops the others, and raises it.
    """

    def __init__(self, bots: list[Bot], endpoint: str | None) -> None:
        self.bots = bots
        self.failed = threading.Event()
        self._errors: list[Exception] = []
        self._runners = [Runner(bot.strategy, bot.market, bot.account, endpoint) for bot in bots]
        for runner in self._runners:
            runner._warn = lambda text: None  # Its bots are stopped at will, so one that falls short is no news.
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
