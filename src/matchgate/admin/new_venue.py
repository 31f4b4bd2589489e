"""Writes the files that a new venue needs: a venue file, a starter bot, and keys."""

from importlib.resources import files
from pathlib import Path

from matchgate.gateway.front.keyring import make_key
from matchgate.gateway.venue_file import default_text
from matchgate.jobs import FilePath, job
from matchgate.protocol.errors import InputError
from matchgate.protocol.limits import Role


@job
def init(folder: FilePath = ".") -> list[Path]:
    """Write a commented venue.toml and a starter bot.py, and return their paths. Nothing is overwritten."""
    texts = {
        Path(folder, "venue.toml"): default_text(),
        Path(folder, "bot.py"): files("matchgate.admin").joinpath("starter_bot.txt").read_text(),
    }
    if taken := [str(path) for path in texts if path.exists()]:
        raise InputError(f"nothing was written, to spare {' and '.join(taken)}; name another directory")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for path, text in texts.items():
        path.write_text(text)
    return list(texts)


@job
def keygen(account: str, *, keys: FilePath = "keys", role: Role = "trader") -> Path:
    """Make a CURVE key in the directory `keys`, and return the file to give to its owner.

    The gateway's own keys are made with the first. Nothing is overwritten.
    """
    return make_key(Path(keys), account, role)
