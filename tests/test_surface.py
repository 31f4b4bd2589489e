import subprocess
import sys

import pytest
import typer

from matchgate.cli import build_app
from support.surface import RECORD, REQUIRED, facts


def test_all_that_was_released_is_still_there():
    promised = {fact for fact in RECORD.read_text().splitlines() if not fact.endswith(REQUIRED)}
    assert promised - set(facts()) == set()


def test_nothing_becomes_public_or_required_by_accident():
    """A new fact is recorded with `python -m support.surface`. One that old programs lack must not be required."""
    assert set(facts()) - set(RECORD.read_text().splitlines()) == set()


@pytest.mark.parametrize("code", ["import matchgate; matchgate.Client", "from matchgate.cli import *; build_app()"])
def test_starting_loads_nothing_heavy(code):
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not {"numpy", "cvxpy", "matchgate.engine", "matchgate.gateway"} & set(loaded.split())


def test_every_command_has_help_with_an_example():
    commands = typer.main.get_command(build_app()).commands
    for name, command in [*commands.items(), *commands["admin"].commands.items()]:
        assert "Example" in command.help and f" {name}" in command.help.partition("Example")[2]
