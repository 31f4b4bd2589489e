from typing import Annotated

import typer


def command(seconds: Annotated[float, typer.Option(metavar="N", help="How long the bots trade.")] = 15) -> None:
    """Run a throwaway exchange full of bots, then verify its journal.

    Example: matchgate demo --seconds 60
    """
    from matchgate.cli.common.demonstrating import run_demo

    run_demo(seconds)
