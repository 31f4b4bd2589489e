"""The settings of markets and accounts, as a venue file gives them."""

import re
from decimal import Decimal
from typing import Annotated, Any, TypeVar

import msgspec

from matchgate.protocol.codec import DECODE_ERRORS, in_plain_words
from matchgate.protocol.errors import InputError, suggest
from matchgate.protocol.limits import MAX_OPEN_ORDERS, Name, Phase

S = TypeVar("S", bound=msgspec.Struct)


class MarketSpec(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What every kind of market has. Each kind extends it, and may change the defaults."""

    kind: str
    tick: Decimal
    lot: Decimal = Decimal(1)
    phase: Phase = "open"
    maker_fee_bps: Decimal = Decimal(0)
    taker_fee_bps: Decimal = Decimal(0)
    max_qty: Decimal | None = None


class AccountSpec(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """`max_rate` counts new orders and amends per second. Cancels are never held back."""

    cash: Decimal = Decimal(0)
    positions: dict[Name, Decimal] = {}
    short_limits: dict[Name, Decimal] = {}
    max_open_orders: Annotated[int, msgspec.Meta(ge=0, le=MAX_OPEN_ORDERS)] = 1_000_000
    max_rate: Annotated[int, msgspec.Meta(ge=1, le=10**9)] | None = None


def parse_spec(fields: Any, spec_type: type[S]) -> S:
    try:
        return msgspec.convert(fields, spec_type)
    except DECODE_ERRORS as error:
        problem = in_plain_words(str(error))
    if unknown := re.fullmatch(r"unknown field `(.*)`", problem):
        problem += suggest(unknown[1], spec_type.__struct_fields__)
    raise InputError(problem)


class _Fields(dict[str, Any]):
    """Settings by name. One that was left out reads as None."""

    def __missing__(self, name: str) -> None:
        return None


def spec_fields(spec: msgspec.Struct) -> dict[str, Any]:
    """Every setting, defaults included, so that a stored spec outlives a change of defaults.

    A setting that is added after a release defaults to `msgspec.UNSET`. It is left out until it is set, so the state
    of an older market keeps its hash.
    """
    return _Fields(msgspec.to_builtins(spec))
