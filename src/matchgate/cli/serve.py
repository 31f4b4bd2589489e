from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from matchgate.cli.common import options
from matchgate.cli.common.output import say, start_logging
from matchgate.cli.common.streams import located

if TYPE_CHECKING:
    from matchgate.serve import Ready

_MARKETS_SHOWN = 10  # About a line of names.


def command(
    venue: options.Venue = None,
    data: Annotated[
        str, typer.Option(metavar="DIR", help="The journal: a directory, or nats://HOSTS/NAME.")
    ] = "matchgate-data",
    orders: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Where bots connect. Default: tcp://127.0.0.1:5555."),
    ] = None,
    feed: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Where the feed is published. Default: the next port up."),
    ] = None,
    keys: Annotated[Path | None, typer.Option(metavar="DIR", help="Encrypt, and admit only these keys.")] = None,
    private_feed: Annotated[bool, typer.Option("--private-feed", help="Market data too needs a key.")] = False,
    insecure: Annotated[bool, typer.Option("--insecure", help="Listen beyond loopback without keys.")] = False,
    metrics: Annotated[
        str | None, typer.Option(metavar="[HOST:]PORT", help="Serve Prometheus metrics, on loopback by default.")
    ] = None,
    log_json: Annotated[bool, typer.Option("--log-json", help="Write the log as JSON Lines.")] = False,
    stop_on_eof: Annotated[bool, typer.Option("--stop-on-eof", hidden=True)] = False,
) -> None:
    """Run a gateway.

    With no options it is a sandbox on loopback, where any name may trade with unlimited credit.

    Example: matchgate serve --venue venue.toml --data ./data
    """
    from matchgate.serve import serve

    start_logging(log_json)
    serve(
        located(data),
        venue=venue,
        orders=orders,
        feed=feed,
        keys=keys,
        private_feed=private_feed,
        insecure=insecure,
        metrics=metrics,
        stop_on_eof=stop_on_eof,
        on_ready=_announce,
    )


def _announce(ready: "Ready") -> None:
    """LocalGateway reads these lines, by their first words."""
    say(f"orders   {ready.orders}\nfeed     {ready.feed}")
    say(f"data     {ready.data}")
    if ready.markets is not None:
        more = ", ..." if len(ready.markets) > _MARKETS_SHOWN else ""
        say(f"markets  {', '.join(ready.markets[:_MARKETS_SHOWN])}{more}")
        say(f"accounts {'any name, unlimited credit' if ready.sandbox else 'as listed'}")
    say(f"matchgate is ready{' to lead or stand by' if ready.clustered else ''}. Ctrl-C stops it.")
