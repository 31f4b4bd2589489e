from typing import Annotated, Literal

import typer

from matchgate.cli.common import options


def command(
    markets: options.Markets = None,
    channel: Annotated[
        Literal["trades", "top", "depth", "orders"], typer.Option(help="Each adds to the one before.")
    ] = "trades",
    from_start: Annotated[bool, typer.Option("--from-start", help="Begin with all of history.")] = False,
    seconds: options.Seconds = None,
    orders: options.Orders = None,
    key: options.Key = None,
) -> None:
    """Print market data as JSON Lines, in decimals.

    Example: matchgate feed AAPL --channel top | jq .bid
    """
    import sys

    import msgspec

    from matchgate.cli.common.ending import Ending
    from matchgate.clients.feed import Change, Feed

    encode = msgspec.json.Encoder(decimal_format="number").encode
    with Feed(
        *markets or (), channel=channel, from_start=from_start, endpoint=orders, key=key, timeout=options.CONNECT_S
    ) as feed:
        ending, backlog = Ending(seconds), feed._core.backlog
        with backlog.reading():  # So that nothing is dropped while the pipe is slow.
            while not ending.reached():
                for event in feed.events(timeout=0.1):
                    if isinstance(event, Change):
                        fields = {"type": event.type, "market": event.market, "seq": event.seq, **event.fields}
                    else:
                        fields = {"type": "trade"} | {
                            k: v for k, v in msgspec.structs.asdict(event).items() if v is not None
                        }
                    sys.stdout.buffer.write(encode(fields) + b"\n")
                    if len(backlog.items) <= 1:  # An event stays there until the next is read.
                        sys.stdout.flush()
                    if ending.reached():
                        break
