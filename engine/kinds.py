"""The kinds of market. Each module named here has a `SPEC` and a `MARKET` class, and loads on first use."""

import importlib
from typing import Any

from matchgate.engine.context import Context
from matchgate.engine.market import Market
from matchgate.engine.specs import parse_spec
from matchgate.protocol.errors import InputError, suggest

KINDS = {
    "book": "matchgate.engine.book.market",
    "clearing": "matchgate.engine.clearing.market",
    "prediction": "matchgate.engine.prediction.market",
}


def build_market(name: str, fields: dict[str, Any], context: Context) -> Market:
    """Raises InputError if the settings are wrong."""
    kind = fields.get("kind")
    if kind is None:
        raise InputError(f"missing field `kind` (one of {', '.join(KINDS)})")
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}{suggest(str(kind), KINDS)}")
    module = importlib.import_module(KINDS[kind])
    market: Market = module.MARKET(name, parse_spec(fields, module.SPEC), context)
    return market
