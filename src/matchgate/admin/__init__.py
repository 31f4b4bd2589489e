"""An operator's jobs: running a live venue, looking after its data, and setting one up. See docs/operation.md."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matchgate.admin.journals import Copied, Inspection, Salvaged, copy, inspect, salvage
    from matchgate.admin.new_venue import init, keygen
    from matchgate.admin.operator import Done, Operator, VenueStatus
    from matchgate.admin.statement import Statement

__all__ = [
    "Copied",
    "Done",
    "Inspection",
    "Operator",
    "Salvaged",
    "Statement",
    "VenueStatus",
    "copy",
    "init",
    "inspect",
    "keygen",
    "salvage",
]

# Searched in this order on first use, so that halting a market does not wait for the engine to load.
_MODULES = ("operator", "journals", "new_venue")

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module in _MODULES if name in __all__ else ():
            if found := getattr(importlib.import_module(f"{__name__}.{module}"), name, None):
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
