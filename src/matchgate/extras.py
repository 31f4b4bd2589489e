"""Imports a library that only an extra installs."""

import importlib
from typing import Any

from matchgate.protocol.errors import InputError


def need(module: str, extra: str, purpose: str) -> Any:
    """The module, or an error that says what `purpose` needs and how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{purpose} needs the `{extra}` extra: in matchgate\'s folder, run pip install ".[{extra}]"'
        ) from None
