from pathlib import Path
from typing import Annotated

import typer

from matchgate.cli.common.output import say
from matchgate.protocol.errors import InputError


def command(
    data: Annotated[Path, typer.Argument(metavar="DIR", help="A data directory. Nothing in it is changed.")],
    salvage: Annotated[str | None, typer.Option(metavar="NEW_DIR", help="Copy what is sound to here.")] = None,
) -> None:
    """Check every byte of a data directory, or salvage one.

    Exits 4 if there is damage and no --salvage.

    Example: matchgate inspect ./data --salvage ./data-new
    """
    from matchgate.gateway.journal import salvage as salvaging
    from matchgate.gateway.journal.disk import LocalDisk
    from matchgate.gateway.journal.interface import DamageError
    from matchgate.stores import new_journal

    if not data.is_dir():
        raise InputError(f"{data} is not a directory")
    survey = salvaging.Survey(LocalDisk(data))
    if not (survey.runs or survey.damage or survey.sound_snapshots):
        raise InputError(f"{data} holds no journal")
    for run in survey.runs:
        say(f"{run.name}: records {run.first:,} to {run.last:,} are sound")
    say(f"sound snapshots: {', '.join(f'{number:,}' for number in survey.sound_snapshots) or 'none'}")
    if survey.torn:
        say(f"torn tail, which the next start drops: {survey.torn}")
    for damage in survey.damage:
        say(f"DAMAGE: {damage}")
    if salvage:
        with new_journal(salvage) as target:
            start, end, state_hash = salvaging.salvage(survey, target)
        say(f"{salvage} has the venue as of record {end:,}, with state hash {state_hash}.")
        if start:
            say(f"It starts from snapshot {start:,}, so earlier events cannot be resumed or replayed.")
        if end < survey.last:
            say(f"Records {end + 1:,} to {survey.last:,} are LOST: clients were told of commands that it lacks.")
    elif survey.damage:
        raise DamageError(f"{data} is damaged; --salvage NEW_DIR copies what is sound")
    else:
        say("No damage.")
