from typing import Annotated

import typer

from matchgate.cli.common.output import progress_bar, say, start_logging, warn
from matchgate.cli.common.streams import located


def command(
    source: Annotated[str, typer.Argument(metavar="FROM", help="A data directory or a stream.")],
    target: Annotated[str, typer.Argument(metavar="TO", help="A new data directory or stream.")],
) -> None:
    """Copy a venue's history to a stream or a directory.

    The source may be in use: the copy ends where its journal stood at the start.

    Example: matchgate copy ./data nats://a:4222,b:4222,c:4222/venue
    """
    from matchgate.admin import copy

    start_logging(level="warning")
    with progress_bar() as on_progress:
        copied = copy(located(source), located(target), on_progress=on_progress, on_warning=warn)
    say(f"Copied {copied.records:,} records. The copy loads with state hash {copied.state_hash}")
