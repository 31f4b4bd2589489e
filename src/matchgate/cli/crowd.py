from matchgate.cli.common import options
from matchgate.cli.common.output import say


def command(markets: options.Markets = None, seconds: options.Seconds = None, orders: options.Orders = None) -> None:
    """Fill a running sandbox with the demo's bots.

    Market makers, noise and informed traders go to books, bidders to clearing markets, and forecasters to
    prediction markets: up to four markets of each kind. Ctrl-C cancels their orders and stops them.

    Example: matchgate crowd AAPL RACE
    """
    from matchgate.cli.common.ending import Ending
    from matchgate.clients.connection.directory import Directory
    from matchgate.crowd import Crowd, population

    directory = Directory.of(orders, None)
    for market in markets or ():
        directory.units(market)
    bots = population({name: directory.markets[name] for name in markets or directory.markets})
    ending = Ending(seconds)
    with Crowd(bots, orders) as crowd:
        say(f"{len(bots)} bots are trading {', '.join(dict.fromkeys(bot.market for bot in bots))}. Ctrl-C stops them.")
        while not (ending.reached(0.2) or crowd.failed.is_set()):
            pass
