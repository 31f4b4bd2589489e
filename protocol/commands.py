"""Commands: the messages that change the venue. Each is journalled and answered by a private event."""

from decimal import Decimal
from typing import Any

from msgspec import Struct

from matchgate.protocol.limits import (
    Bundle,
    Count,
    Expression,
    Id,
    Name,
    Price,
    Qty,
    SelfTrade,
    Side,
    Tag,
    TimeInForce,
)
from matchgate.protocol.limits import Phase as PhaseName


class Inbound(Struct, tag_field="type", forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """Anything sent to a gateway. A misspelt field is refused rather than ignored."""


class Place(Inbound, tag="order"):
    id: Id
    market: Name
    side: Side
    qty: Qty
    price: Price | None = None
    tif: TimeInForce = "gtc"
    expires: Count | None = None
    post_only: bool = False
    stop: Price | None = None
    display: Qty | None = None
    stp: SelfTrade | None = None
    bundle: Bundle | None = None
    event: Expression | None = None
    tag: Tag | None = None


class Cancel(Inbound, tag="cancel"):
    id: Id
    order: Id


class Amend(Inbound, tag="amend"):
    """`qty` is the new total, fills included, so a fill that crosses the amend cannot enlarge the order."""

    id: Id
    order: Id
    qty: Qty | None = None
    price: Price | None = None


class CancelAll(Inbound, tag="cancel_all"):
    id: Id
    market: Name | None = None


class Operation(Inbound, kw_only=True):
    """A command for operators. In a message log it needs neither account nor id."""

    id: Count = 0


class AddMarket(Operation, tag="add_market"):
    market: Name
    spec: dict[str, Any]


class SetPhase(Operation, tag="set_phase"):
    market: Name
    phase: PhaseName


class Resolve(Operation, tag="resolve"):
    market: Name
    outcome: Expression


class Void(Operation, tag="void"):
    market: Name


class AddAccount(Operation, tag="add_account"):
    name: Name
    spec: dict[str, Any] = {}


class Fund(Operation, tag="fund"):
    """Deposits, or withdraws if negative. Amounts are decimals, as in a venue file."""

    name: Name
    cash: Decimal = Decimal(0)
    positions: dict[Name, Decimal] = {}


class CancelAccount(Operation, tag="cancel_account"):
    name: Name


class Revoke(Operation, tag="revoke"):
    """`key_id` is a digest of the public key, so that no key reaches the journal."""

    key_id: Name


class Internal(Inbound):
    """A command that only the gateway or a message log can give."""


class Clock(Internal, tag="clock"):
    time: Count


class Configure(Internal, tag="configure"):
    """The first command of a venue. `secret` seeds its random draws."""

    sandbox: bool
    venue_id: str = ""
    secret: str = ""


class Guard(Internal, tag="guard"):
    """Records whether the account's orders are to be cancelled when its session is lost."""

    name: Name
    on: bool


class Disconnect(Internal, tag="disconnect"):
    name: Name


class Withdraw(Internal, tag="withdraw"):
    """Cancels an order whose expiry broke the engine."""

    name: Name
    order: Id


class CorrectClock(Internal, tag="correct_clock"):
    """Sets the venue's clock, forward or back. Each open order keeps the time that it had left."""

    time: Count


class Proceed(Internal, tag="proceed"):
    """Goes on with a paused task, named by its place among them."""

    task: Count


class Abandon(Internal, tag="abandon"):
    """Drops a paused task whose next steps broke the engine."""

    task: Count


class Invalid(Internal, tag="invalid"):
    """Stands for a message that cannot run, so that its rejection is sequenced like any other."""

    reason: str
    detail: str
    id: int | None = None
    order: int | None = None


TraderCommand = Place | Cancel | Amend | CancelAll
OperatorCommand = AddMarket | SetPhase | Resolve | Void | AddAccount | Fund | CancelAccount | Revoke
InternalCommand = Clock | CorrectClock | Configure | Guard | Disconnect | Withdraw | Proceed | Abandon | Invalid
Command = TraderCommand | OperatorCommand | InternalCommand

# Commands that no account sent run under this name, which no account can have.
SYSTEM = ""


def order_of(command: Command) -> int | None:
    """The order that a command places or names."""
    return command.id if isinstance(command, Place) else getattr(command, "order", None)
