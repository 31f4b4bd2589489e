from typing import Annotated

import typer

from matchgate.cli.common import options, running_options


def command(
    algo: Annotated[str, typer.Argument(metavar="ALGO", help=f"{running_options.NAMES}.")],
    market: Annotated[str, typer.Argument(metavar="MARKET")],
    account: options.Account = None,
    buy: running_options.Buy = None,
    sell: running_options.Sell = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="N", help="How long it has. Default: today's --hours, or no end.")
    ] = None,
    settings: running_options.Settings = None,
    history: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="Earlier days, read as `backtest` reads them.")
    ] = None,
    hours: running_options.Hours = None,
    tz: running_options.Zone = None,
    lookback: running_options.Lookback = 20,
    json: Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")] = False,
    orders: options.Orders = None,
    key: options.Key = None,
    columns: running_options.Columns = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
    dates: options.Dates = None,
) -> None:
    """Trade on a gateway with an algorithm, or with your own strategy.

    What the account has already traded on that side counts as done, so the same command resumes after a
    crash. For a further order, give that total with --set baseline=QTY. Ctrl-C cancels its orders and stops.

    Example: matchgate run vwap AAPL --account alice --sell 1000 --seconds 600 --set limit=24.00
    """
    from matchgate.cli.common import running
    from matchgate.clients.strategies import Runner
    from matchgate.readers.steps import Dialect

    inputs = running_options.inputs(Dialect(None, encoding, decimal, dates), hours, tz, columns, [])
    recipe = running.recipe_for(algo, settings or ())
    side, qty = running_options.side_and_qty(buy, sell)
    start, seconds = running.window(inputs, seconds)
    days = running.earlier_days(inputs, history or (), lookback, market)
    strategy = running.build(recipe, side=side, qty=qty, start=start, seconds=seconds, history=days)
    limit_s = None if recipe.is_parent else seconds
    running.run(recipe, Runner(strategy, market, account, orders, key=key), limit_s, json)
