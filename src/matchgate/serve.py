"""Starts a gateway: checks the options, and puts the journal in a directory or on a stream."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from matchgate.arguments import conform
from matchgate.engine.engine import Engine
from matchgate.gateway.front.endpoints import feed_beside, is_local
from matchgate.gateway.front.keyring import Keyring
from matchgate.gateway.front.sockets import Sockets
from matchgate.gateway.server import Server
from matchgate.gateway.venue_file import read_venue
from matchgate.jobs import FilePath
from matchgate.locations import Location, Place
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import DEFAULT_ORDERS_ENDPOINT

_STDIN = 0


@dataclass(frozen=True)
class Ready:
    """A gateway whose sockets answer. `markets` and `sandbox` are None while it has not loaded the venue."""

    orders: str
    feed: str
    data: str  # An absolute path, or the stream's address without its password.
    clustered: bool
    markets: list[str] | None
    sandbox: bool | None


def serve(
    data: Place,
    *,
    venue: FilePath | None = None,
    orders: str | None = None,
    feed: str | None = None,
    keys: FilePath | None = None,
    private_feed: bool = False,
    insecure: bool = False,
    metrics: str | None = None,
    stop_on_eof: bool = False,
    on_ready: Callable[[Ready], None] = lambda _: None,
) -> None:
    """Run a gateway until SIGINT or SIGTERM. The options are those of `matchgate serve`.

    It takes over the process's signals, and logs through structlog. For a gateway beside other work, see LocalGateway.
    """
    for name, value in {"venue": venue, "keys": keys, "orders": orders, "feed": feed, "metrics": metrics}.items():
        conform(name, value, FilePath | int | None)  # Only `data` may be a stream.
    orders = orders or DEFAULT_ORDERS_ENDPOINT
    feed = feed or feed_beside(orders)
    for endpoint in (orders, feed):
        _check_endpoint(endpoint, may_be_remote=bool(keys) or insecure)
    if private_feed and not keys:
        raise InputError("--private-feed needs --keys")
    location = Location(data)
    stream = location.address() if location.is_stream else None

    def announce(sockets: Sockets, engine: Engine | None) -> None:
        ready = Ready(
            orders=sockets.orders_endpoint,
            feed=sockets.feed_endpoint,
            data=str(stream or location.path().resolve()),
            clustered=stream is not None,
            markets=None if engine is None else list(engine.markets),
            sandbox=None if engine is None else engine.sandbox,
        )
        on_ready(ready)

    keyring = Keyring(Path(keys), private_feed) if keys else None
    server = Server(orders, feed, read_venue(Path(venue)) if venue else None, keyring, announce)
    if stop_on_eof:
        server.stop_when_closed(_STDIN)
    # Metrics and clusters need extras, so each is imported only when asked for.
    if metrics:
        from matchgate.gateway.metrics import serve_metrics

        server.observers.append(serve_metrics(metrics))
    if stream:
        from matchgate.gateway.cluster.member import Member

        Member(server, stream).serve()
    else:
        server.serve_directory(location.path())


def _check_endpoint(endpoint: str, may_be_remote: bool) -> None:
    if not endpoint.startswith(("tcp://", "ipc://")):
        raise InputError(f"{str(Location(endpoint))!r} is not an endpoint; one looks like {DEFAULT_ORDERS_ENDPOINT}")
    if not (may_be_remote or is_local(endpoint)):
        raise InputError(f"anyone who reaches {endpoint} could act as anyone; give --keys DIR, or --insecure")
