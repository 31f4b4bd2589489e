"""The demo: a throwaway gateway full of bots, whose journal is then replayed and verified."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from matchgate.admin.operator import Operator
from matchgate.backtest.outcome import measure
from matchgate.clients.strategies import ParentOrder, Twap, Vwap
from matchgate.crowd import Bot, Crowd, population
from matchgate.gateway.journal.recovery import MismatchError
from matchgate.jobs import (
    Fields,
    OnWarning,
)
from matchgate.local import LocalGateway
from matchgate.replay import replay
from matchgate.screen.watcher import Watcher

# The two execution algorithms, which trade a parent order each among the crowd.
_SHARES_A_SECOND = 60  # Few enough for the market makers to absorb.
_SLICES_A_SECOND = 4
_MIN_SLICES, _MAX_SLICES = 4, 1_000
_START_SHARE = 0.1  # They wait this share of the demo, for the first quotes.
_DURATION_SHARE = 0.8  # They then work for this share of it, and so end in time to be measured.


@dataclass(frozen=True)
class Trading:
    """The demo while its bots trade."""

    endpoint: str
    crowd: Crowd
    watcher: Watcher


@dataclass(frozen=True)
class Figures:
    """What the bots did, as rows."""

    markets: list[dict[str, Any]]  # market, kind, trades, volume, vwap, probabilities
    bots: list[dict[str, Any]]  # account, market, bought, sold, profit
    algorithms: list[dict[str, Any]]  # account, filled, qty, average_price, vwap, slippage_bps


@dataclass(frozen=True)
class DemoResult(Fields):
    """A demo whose journal replayed to the gateway's own state."""

    figures: Figures
    commands: int
    gateway_hash: str
    replay_hash: str

    def rows(self) -> list[dict[str, Any]]:
        """One row for each bot."""
        return self.figures.bots


def demo(
    seconds: float,
    *,
    while_trading: Callable[[Trading], object] | None = None,
    on_figures: Callable[[Figures], object] | None = None,
    on_warning: OnWarning | None = None,
) -> DemoResult:
    """Let bots trade for `seconds`, or until `while_trading` returns if it is given, and verify the journal.

    `on_figures` is called before the verification, which raises MismatchError if the replay differs.
    """
    with LocalGateway() as gateway, gateway.feed() as feed:
        watcher = Watcher(feed)
        bots = _algorithms(seconds) + population(feed.markets)
        with Crowd(bots, gateway.orders_endpoint) as crowd:
            if while_trading:
                while_trading(Trading(gateway.orders_endpoint, crowd, watcher))
            else:
                crowd.failed.wait(seconds)
        feed.sync()
        watcher.catch_up()
        figures = Figures(_market_rows(watcher), [_bot_row(gateway, bot) for bot in bots], _algorithm_rows(bots))
        if on_figures:
            on_figures(figures)

        with Operator(gateway.orders_endpoint) as operator:
            live = operator.status()
        gateway.stop()
        # A visitor's bot may have traded since the status, so the replay stops where that stood.
        replayed = replay(gateway.data, verify=True, until_seq=live.commands, on_warning=on_warning)
    if replayed.state_hash != live.state_hash:
        raise MismatchError("the replay does not agree with the gateway: the hashes differ")
    return DemoResult(figures, replayed.commands, live.state_hash, replayed.state_hash)


def _algorithms(seconds: float) -> list[Bot]:
    terms: dict[str, Any] = {
        "qty": max(1, round(_SHARES_A_SECOND * seconds)),
        "seconds": _DURATION_SHARE * seconds,
        "slices": min(_MAX_SLICES, max(_MIN_SLICES, round(_SLICES_A_SECOND * seconds))),
        "start": time.time_ns() + round(_START_SHARE * 1e9 * seconds),
    }
    return [
        Bot("vwap-seller", "AAPL", Vwap(side="sell", **terms)),
        Bot("twap-buyer", "AAPL", Twap(side="buy", **terms)),
    ]


def _market_rows(watcher: Watcher) -> list[dict[str, Any]]:
    return [
        {
            "market": name,
            "kind": market.info.kind,
            "trades": market.trades,
            "volume": market.volume,
            "vwap": market.vwap,
            "probabilities": watcher.feed.book(name, depth=0).probabilities,
        }
        for name, market in watcher.markets.items()
    ]


def _bot_row(gateway: LocalGateway, bot: Bot) -> dict[str, Any]:
    with gateway.client(bot.account, role="reader") as client:
        held = client.balance().positions.get(bot.market)
    bought, sold, profit = (held.bought, held.sold, held.profit) if held else [Decimal(0)] * 3
    return {"account": bot.account, "market": bot.market, "bought": bought, "sold": sold, "profit": profit}


def _algorithm_rows(bots: list[Bot]) -> list[dict[str, Any]]:
    rows = []
    for bot in bots:
        if isinstance(order := bot.strategy, ParentOrder):
            outcome = measure(order._host, "", with_guarantee=False)
            prices = {name: getattr(outcome, name) for name in ("average_price", "vwap", "slippage_bps")}
            rows.append({"account": bot.account, "filled": order.filled, "qty": order.qty, **prices})
    return rows
