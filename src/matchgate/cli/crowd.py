from matchgate.cli.common import options
from matchgate.cli.common.output import say

_CHECK_EVERY_S = 0.2  # How soon a failed bot is noticed.


def command(markets: options.Markets = None, seconds: options.Seconds = None, orders: options.Orders = None) -> None:
    """Fill a running sandbox with the demo's bots.

    Market makers, noise and informed traders go to books, bidders to clearing markets, and forecasters to
    prediction markets: up to four markets of each kind. Ctrl-C cancels their orders and stops them.

    Example: matchgate crowd AAPL RACE
    """
    from matchgate.cli.common.ending import Ending
    from matchgate.crowd import Crowd, population_at

    bots = population_at(orders, markets)
    ending = Ending(seconds)
    with Crowd(bots, orders) as crowd:
        say(f"{len(bots)} bots are trading {', '.join(dict.fromkeys(bot.market for bot in bots))}. Ctrl-C stops them.")
        while not (ending.reached(_CHECK_EVERY_S) or crowd.failed.is_set()):
            pass
