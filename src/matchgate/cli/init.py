from pathlib import Path
from typing import Annotated

import typer

from matchgate.cli.common.output import say


def command(folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Default: here.")] = Path()) -> None:
    """Write a commented venue file and a starter bot.

    Example: matchgate init my-venue
    """
    from matchgate.admin import init

    venue_file, bot = init(folder)
    say(f"Wrote {venue_file} and {bot}. There, each in its own terminal:\n")
    say("  matchgate serve --venue venue.toml\n  matchgate crowd\n  matchgate watch\n  python bot.py")
