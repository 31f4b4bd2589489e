from matchgate.cli.common import options


def command(
    markets: options.Markets = None,
    seconds: options.Seconds = None,
    orders: options.Orders = None,
    key: options.Key = None,
) -> None:
    """Show the markets live: depth, trades, VWAP, probabilities.

    Volume and VWAP count from when watching began. Without a terminal it prints one screen and ends.

    Example: matchgate watch AAPL RACE
    """
    import sys

    from matchgate.cli.common.ending import Ending
    from matchgate.cli.common.output import console
    from matchgate.clients.feed import Feed
    from matchgate.screen.layout import FRAME_S, frame, show_live
    from matchgate.screen.watcher import Watcher

    with Feed(*markets or (), endpoint=orders, key=key, timeout=options.CONNECT_S) as feed:
        watcher, where = Watcher(feed), ", ".join(feed._link.endpoints)
        if sys.stdout.isatty():
            show_live(watcher, console(), lambda: f"{where}   Ctrl-C ends it", Ending(seconds).reached)
            return
        ending = Ending(1 if seconds is None else seconds)
        while not ending.reached(FRAME_S):
            watcher.catch_up()
        watcher.catch_up()
        console().print(frame(watcher, 80, 24, where))
