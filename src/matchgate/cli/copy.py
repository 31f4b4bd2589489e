from typing import Annotated

import typer

from matchgate.cli.common.output import say, start_logging, warn, with_progress


def command(
    source: Annotated[str, typer.Argument(metavar="FROM", help="A data directory or a stream.")],
    target: Annotated[str, typer.Argument(metavar="TO", help="A new data directory or stream.")],
) -> None:
    """Copy a venue's history to a stream or a directory.

    The source may be in use: the copy ends where its journal stood at the start.

    Example: matchgate copy ./data nats://a:4222,b:4222,c:4222/venue
    """
    from matchgate.engine.state import state_hash
    from matchgate.gateway.journal.interface import DamageError
    from matchgate.gateway.journal.ledger import Ledger
    from matchgate.stores import new_journal, reading_journal

    start_logging(level="warning")
    with reading_journal(source, warn) as old, new_journal(target) as new:
        snapshots = {}
        for number in [n for at, n in enumerate(old.snapshots()) if at == 0 or n == 0]:
            try:
                snapshots[number] = old.load_snapshot(number)
            except DamageError as damage:
                if not number:
                    raise
                warn(f"leaving out a snapshot: {damage}")
        for payload in with_progress(old.read(1), "copying", lambda count: count / old.last):
            new.append(payload)
        for number, payload in snapshots.items():
            new.save_snapshot(number, payload)
        say(f"Copied {new.last:,} records. The copy loads with state hash {state_hash(Ledger(new).engine)}")
