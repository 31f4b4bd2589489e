from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from matchgate.cli.common.output import say
from matchgate.cli.common.streams import located

if TYPE_CHECKING:
    from matchgate.admin import Inspection, Salvaged


def command(
    data: Annotated[Path, typer.Argument(metavar="DIR", help="A data directory. Nothing in it is changed.")],
    salvage: Annotated[str | None, typer.Option(metavar="NEW_DIR", help="Copy what is sound to here.")] = None,
) -> None:
    """Check every byte of a data directory, or salvage one.

    Exits 4 if there is damage and no --salvage.

    Example: matchgate inspect ./data --salvage ./data-new
    """
    from matchgate import admin
    from matchgate.gateway.journal.interface import DamageError

    if salvage:
        _show_salvaged(admin.salvage(data, located(salvage), on_inspected=_show_inspection), salvage)
        return
    inspection = admin.inspect(data)
    _show_inspection(inspection)
    if inspection.damage:
        raise DamageError(f"{data} is damaged; --salvage NEW_DIR copies what is sound")
    say("No damage.")


def _show_inspection(inspection: "Inspection") -> None:
    for run in inspection.records:
        say(f"{run['file']}: records {run['first']:,} to {run['last']:,} are sound")
    say(f"sound snapshots: {', '.join(f'{number:,}' for number in inspection.snapshots) or 'none'}")
    if inspection.torn_tail:
        say(f"torn tail, which the next start drops: {inspection.torn_tail}")
    for damage in inspection.damage:
        say(f"DAMAGE: {damage}")


def _show_salvaged(saved: "Salvaged", target: str) -> None:
    say(f"{target} has the venue as of record {saved.end:,}, with state hash {saved.state_hash}.")
    if saved.start:
        say(f"It starts from snapshot {saved.start:,}, so earlier events cannot be resumed or replayed.")
    if saved.lost:
        lost = f"{saved.end + 1:,} to {saved.end + saved.lost:,}"
        say(f"Records {lost} are LOST: clients were told of commands that it lacks.")
