"""An operator's jobs: running a live venue, looking after its data, and setting one up. See docs/operation.md."""

from typing import TYPE_CHECKING

from matchgate.lazy import lazy_names

if TYPE_CHECKING:
    from matchgate.admin.journals import Copied, Inspection, Salvaged, copy, inspect, salvage
    from matchgate.admin.new_venue import init, keygen
    from matchgate.admin.operator import Applied, Operator, VenueStatus
    from matchgate.admin.statement import Statement

__all__ = [
    "Applied",
    "Copied",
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
    __getattr__, __dir__ = lazy_names(__name__, _MODULES)
