from pathlib import Path
from typing import Annotated, Literal

import typer

from matchgate.cli.common.output import say


def command(
    accounts: Annotated[list[str], typer.Argument(metavar="ACCOUNT...", help="Who gets a key.")],
    keys: Annotated[Path, typer.Option(metavar="DIR", help="The directory for `serve --keys`.")] = Path("keys"),
    role: Annotated[Literal["trader", "reader", "operator"], typer.Option(help="What the key may do.")] = "trader",
) -> None:
    """Make CURVE keys for accounts.

    The gateway's own are made with the first. A running gateway accepts new keys at once.

    Example: matchgate keygen alice bob --keys ./keys
    """
    from matchgate.admin import keygen

    for account in accounts:
        say(f"{keygen(account, keys=keys, role=role)} is the secret key of {account}, as {role}.")
    say(f"Give each .key file to its owner. The gateway needs only the other files: matchgate serve --keys {keys}")
