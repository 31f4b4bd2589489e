from pathlib import Path
from typing import Annotated

import typer

from matchgate.cli.common.output import say
from matchgate.protocol.errors import InputError


def command(folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Default: here.")] = Path()) -> None:
    """Write a commented venue file and a starter bot.

    Example: matchgate init my-venue
    """
    from importlib.resources import files

    from matchgate.gateway.venue_file import default_text

    texts = {"venue.toml": default_text(), "bot.py": files("matchgate.cli").joinpath("starter_bot.txt").read_text()}
    if taken := [str(folder / name) for name in texts if (folder / name).exists()]:
        raise InputError(f"nothing was written, to spare {' and '.join(taken)}; name another directory")
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_text(text)
    say(f"Wrote {folder / 'venue.toml'} and {folder / 'bot.py'}. There, each in its own terminal:\n")
    say("  matchgate serve --venue venue.toml\n  matchgate crowd\n  matchgate watch\n  python bot.py")
