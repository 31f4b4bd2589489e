from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from matchgate.cli.common import options
from matchgate.cli.common.output import say, start_logging
from matchgate.protocol.errors import InputError

if TYPE_CHECKING:
    from matchgate.engine.engine import Engine
    from matchgate.gateway.front.sockets import Sockets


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
    from matchgate.gateway.cluster.address import Address, is_stream
    from matchgate.gateway.front.keyring import Keyring
    from matchgate.gateway.front.sockets import feed_beside, is_local
    from matchgate.gateway.server import Server
    from matchgate.gateway.venue_file import read_venue
    from matchgate.protocol.limits import DEFAULT_ORDERS_ENDPOINT

    start_logging(log_json)
    orders = orders or DEFAULT_ORDERS_ENDPOINT
    feed = feed or feed_beside(orders)
    for endpoint in (orders, feed):
        if not endpoint.startswith(("tcp://", "ipc://")):
            raise InputError(f"{endpoint!r} is not an endpoint; one looks like {DEFAULT_ORDERS_ENDPOINT}")
        if not (keys or insecure or is_local(endpoint)):
            raise InputError(f"anyone who reaches {endpoint} could act as anyone; give --keys DIR, or --insecure")
    if private_feed and not keys:
        raise InputError("--private-feed needs --keys")

    stream = Address.parse(data) if is_stream(data) else None

    def announce(sockets: "Sockets", engine: "Engine | None") -> None:
        say(f"orders   {sockets.orders_endpoint}\nfeed     {sockets.feed_endpoint}")
        say(f"data     {stream or Path(data).resolve()}")
        if engine is not None:
            say(f"markets  {', '.join(list(engine.markets)[:10])}{', ...' if len(engine.markets) > 10 else ''}")
            say(f"accounts {'any name, unlimited credit' if engine.sandbox else 'as listed'}")
        say(f"matchgate is ready{' to lead or stand by' if stream else ''}. Ctrl-C stops it.")

    keyring = Keyring(keys, private_feed) if keys else None
    server = Server(orders, feed, read_venue(venue) if venue else None, keyring, announce)
    if stop_on_eof:
        server.stop_when_closed(0)
    if metrics:
        from matchgate.gateway.metrics import serve_metrics

        server.observers.append(serve_metrics(metrics))
    if stream:
        from matchgate.gateway.cluster.member import Member

        Member(server, stream).serve()
    else:
        server.serve_directory(Path(data))
