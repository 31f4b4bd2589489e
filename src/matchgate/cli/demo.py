import os
import sys
from typing import TYPE_CHECKING, Annotated

import typer

from matchgate.cli.common.ending import Ending
from matchgate.cli.common.output import console, say, show_table, warn

if TYPE_CHECKING:
    from matchgate.demo import Figures, Trading

_LINES_EVERY_S = 0.5  # Without a terminal: slow enough to read as it scrolls.

_NEXT = """
For a lasting sandbox with your own bot in it, run these in separate terminals:

  {program} serve
  {program} crowd
  {program} watch
  {program} init && {python} bot.py"""


def command(seconds: Annotated[float, typer.Option(metavar="N", help="How long the bots trade.")] = 15) -> None:
    """Run a throwaway exchange full of bots, then verify its journal.

    Example: matchgate demo --seconds 60
    """
    import shutil

    from matchgate.demo import demo

    ending = Ending(seconds)
    result = demo(
        seconds,
        while_trading=lambda trading: _show_trading(trading, ending, seconds),
        on_figures=_show_figures,
        on_warning=warn,
    )
    say(f"\nVerified: the journal's {result.commands:,} commands replay to the same events and state.")
    say(f"  gateway {result.gateway_hash}\n  replay  {result.replay_hash}")
    folder = "" if shutil.which("matchgate") else f"{os.path.relpath(os.path.dirname(sys.executable))}/"
    say(_NEXT.format(program=f"{folder}matchgate", python=f"{folder}python"))


def _show_trading(trading: "Trading", ending: Ending, seconds: float) -> None:
    from matchgate.screen.layout import show_live
    from matchgate.screen.panels import amount, trade_subject

    def ended(wait_s: float) -> bool:
        return ending.reached(wait_s) or trading.crowd.failed.is_set()

    ending.restart()  # The time that the gateway took to start does not count.
    watcher, join = trading.watcher, f"MATCHGATE_ORDERS={trading.endpoint}"
    if sys.stdout.isatty():
        show_live(watcher, console(), lambda: f"demo, {ending.left_s():.0f} s left. To join: {join}", ended)
        return
    say(f"A gateway is up with {len(trading.crowd.bots)} bots for {seconds:g} s. To join them, set {join}")
    while not ended(_LINES_EVERY_S):
        latest_trades = {trade.market: trade for trade in watcher.catch_up()}
        for market, trade in latest_trades.items():
            subject = f" of {trade_subject(trade)}" if trade_subject(trade) else ""
            count = watcher.markets[market].trades
            say(f"  trade {count:>4} in {market:<5} {amount(trade.qty)}{subject} at {trade.price:f}")


def _show_figures(figures: "Figures") -> None:
    from matchgate.screen.panels import amount

    markets = []
    for row in figures.markets:
        odds = ", ".join(f"{outcome} {probability:.0%}" for outcome, probability in row["probabilities"].items())
        result = odds or f"VWAP {row['vwap'] or '-'}"
        markets.append((row["market"], row["kind"], row["trades"], amount(row["volume"]), result))
    say()
    show_table(("market", "kind", "trades", "volume", "result"), markets, left=2)

    bots = [
        (row["account"], row["market"], amount(row["bought"]), amount(row["sold"]), f"{row['profit']:z,.2f}")
        for row in figures.bots
    ]
    say()
    show_table(("bot", "market", "bought", "sold", "profit at last price"), bots, left=2)

    say()
    for row in figures.algorithms:
        line = "{account} did {filled:,f} of {qty:,}"
        if row["slippage_bps"] is not None:
            line += " at {average_price:.4f}; VWAP {vwap:.4f}, slippage {slippage_bps:z.1f} bps"
        say(line.format_map(row))
