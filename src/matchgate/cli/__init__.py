"""The `matchgate` program. Each module here is one command: it parses options, calls a job, and prints.

A command imports its job only when it runs, so that `--help` is quick.
"""

import importlib
import os
import pkgutil
import sys
from typing import Annotated

import typer

from matchgate.cli.common.output import complain
from matchgate.cli.common.streams import conceal
from matchgate.jobs import file_errors
from matchgate.protocol.errors import MatchgateError

_CLOSED_PIPE_STATUS = 141  # What a shell reports for a program that SIGPIPE ended.


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        from matchgate.engine import engine

        mode = (
            "uncompiled; reinstall with a C compiler for full speed" if engine.__file__.endswith(".py") else "compiled"
        )
        print(f"matchgate {version('matchgate')} ({mode})")
        raise typer.Exit


def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """An exchange that one command starts: order books, online clearing and prediction markets.

    Start with `matchgate demo`.

    Exit codes: 0 done, 1 refused or different, 2 bad input, 3 no gateway, 4 journal trouble.
    """


def build_app(only: str | None = None) -> typer.Typer:
    """The program with every command. If `only` names one, the others are not loaded, which starts it sooner."""
    # Plain help: rich would triple the time that it takes to appear.
    app = typer.Typer(
        callback=_about,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    names = [module.name for module in pkgutil.iter_modules(__path__) if not module.ispkg]
    for name in [only] if only in names else names:
        command = importlib.import_module(f"{__name__}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with file_errors():
            build_app(sys.argv[1] if len(sys.argv) > 1 else None)([*map(conceal, sys.argv[1:])], prog_name="matchgate")
    except MatchgateError as error:
        complain(f"matchgate: {error}")
        sys.exit(error.exit_code)
    except BrokenPipeError:
        # Python flushes standard output as it exits, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_CLOSED_PIPE_STATUS)
