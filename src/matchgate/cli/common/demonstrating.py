"""The work of `matchgate demo`."""

import os
import shutil
import sys
import time
from decimal import Decimal
from typing import Any

from matchgate.backtest.outcome import measure
from matchgate.cli.common.ending import Ending
from matchgate.cli.common.output import console, say, show_table, warn
from matchgate.clients.strategies import ParentOrder, Twap, Vwap
from matchgate.crowd import Bot, Crowd, population
from matchgate.engine.state import state_hash
from matchgate.gateway.journal.recovery import MismatchError
from matchgate.local import LocalGateway
from matchgate.protocol.replies import Status
from matchgate.protocol.requests import GetStatus
from matchgate.replay.runner import Replay, Until
from matchgate.screen.layout import show_live
from matchgate.screen.panels import amount, trade_subject
from matchgate.screen.watcher import Watcher
from matchgate.stores import reading_journal

_SHARES_A_SECOND = 60
_LINES_EVERY_S = 0.5

_NEXT = """
For a lasting sandbox with your own bot in it, run these in separate terminals:

  {program} serve
  {program} crowd
  {program} watch
  {program} init && {python} bot.py"""


def run_demo(seconds: float) -> None:
    ending = Ending(seconds)
    with LocalGateway() as gateway, gateway.feed() as feed:
        watcher = Watcher(feed)
        # The algorithms start once there are quotes, and end in time to be measured.
        terms: dict[str, Any] = {"qty": max(1, round(_SHARES_A_SECOND * seconds)), "seconds": 0.8 * seconds}
        terms |= {"slices": min(1_000, max(4, round(4 * seconds))), "start": time.time_ns() + round(1e8 * seconds)}
        bots = [
            Bot("vwap-seller", "AAPL", Vwap(side="sell", **terms)),
            Bot("twap-buyer", "AAPL", Twap(side="buy", **terms)),
        ]
        bots += population(feed.markets)
        join = f"MATCHGATE_ORDERS={gateway.orders_endpoint}"
        ending.restart()
        with Crowd(bots, gateway.orders_endpoint) as crowd:

            def ended(wait_s: float) -> bool:
                return ending.reached(wait_s) or crowd.failed.is_set()

            if sys.stdout.isatty():
                show_live(watcher, console(), lambda: f"demo, {ending.left_s():.0f} s left. To join: {join}", ended)
            else:
                say(f"A gateway is up with {len(bots)} bots for {seconds:g} s. To join them, set {join}")
                while not ended(_LINES_EVERY_S):
                    _print_latest_trades(watcher)
        feed.sync()
        watcher.catch_up()
        _report_markets(watcher)
        _report_bots(gateway, bots)
        _verify(gateway)
    folder = "" if shutil.which("matchgate") else f"{os.path.relpath(os.path.dirname(sys.executable))}/"
    say(_NEXT.format(program=f"{folder}matchgate", python=f"{folder}python"))


def _print_latest_trades(watcher: Watcher) -> None:
    for market, trade in {trade.market: trade for trade in watcher.catch_up()}.items():
        subject = f" of {trade_subject(trade)}" if trade_subject(trade) else ""
        count = watcher.markets[market].trades
        say(f"  trade {count:>4} in {market:<5} {amount(trade.qty)}{subject} at {trade.price:f}")


def _report_markets(watcher: Watcher) -> None:
    rows = []
    for name, market in watcher.markets.items():
        book = watcher.feed.book(name, depth=0)
        result = ", ".join(f"{outcome} {probability:.0%}" for outcome, probability in book.probabilities.items())
        rows.append(
            (name, market.info.kind, market.trades, amount(market.volume), result or f"VWAP {market.vwap or '-'}")
        )
    say()
    show_table(("market", "kind", "trades", "volume", "result"), rows, left=2)


def _report_bots(gateway: LocalGateway, bots: list[Bot]) -> None:
    rows, notes = [], []
    for bot in bots:
        with gateway.client(bot.account, role="reader") as client:
            held = client.balance().positions.get(bot.market)
        bought, sold, profit = (held.bought, held.sold, held.profit) if held else [Decimal(0)] * 3
        rows.append((bot.account, bot.market, amount(bought), amount(sold), f"{profit:z,.2f}"))
        if isinstance(bot.strategy, ParentOrder):
            result = measure(bot.strategy._host, "", with_guarantee=False)
            done = f"{bot.account} did {bot.strategy.filled:,f} of {bot.strategy.qty:,}"
            if result.slippage_bps is not None:
                done += (
                    f" at {result.average_price:.4f}; VWAP {result.vwap:.4f}, slippage {result.slippage_bps:z.1f} bps"
                )
            notes.append(done)
    say()
    show_table(("bot", "market", "bought", "sold", "profit at last price"), rows, left=2)
    say("\n" + "\n".join(notes))


def _verify(gateway: LocalGateway) -> None:
    with gateway.client("operator", role="operator") as operator:
        live: Status = operator._request(GetStatus())
    gateway.stop()
    faults: list[str] = []
    replay = Replay(until=Until(seq=live.commands))  # A visitor's bot may have traded since.
    replay.audit(faults.append)
    with reading_journal(gateway.data, warn) as journal:
        for _ in replay.run_journal(journal, verify=True):
            pass
    if faults or state_hash(replay.engine) != live.hash:
        raise MismatchError(
            f"the replay does not agree with the gateway: {faults[0] if faults else 'the hashes differ'}"
        )
    say(f"\nVerified: the journal's {replay.commands:,} commands replay to the same events and state.")
    say(f"  gateway {live.hash}\n  replay  {state_hash(replay.engine)}")
