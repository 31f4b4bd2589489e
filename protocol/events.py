"""Private events: what one account is told, numbered from 1 without gaps.

Each event about an order ends with the order's `tag`, if it has one.
"""

from msgspec import Struct

from matchgate.protocol.limits import Side


class Outbound(Struct, tag_field="type", omit_defaults=True, frozen=True, gc=False):
    """Anything a gateway sends. Readers ignore fields that they do not know, so later ones can be added."""


class AccountEvent(Outbound, frozen=True):
    account: str
    seq: int
    time: int


class Accepted(AccountEvent, tag="accepted", frozen=True):
    order: int
    market: str
    side: Side
    qty: int
    price: int | None
    tag: str | None = None


class Amended(AccountEvent, tag="amended", frozen=True):
    order: int
    id: int
    qty: int
    price: int | None
    left: int
    tag: str | None = None


class Cancelled(AccountEvent, tag="cancelled", frozen=True):
    """`qty` is what was withdrawn. `id` is the command that asked for it, if one did."""

    order: int
    qty: int
    reason: str
    id: int | None = None
    tag: str | None = None


class Expired(AccountEvent, tag="expired", frozen=True):
    order: int
    qty: int
    tag: str | None = None


class Triggered(AccountEvent, tag="triggered", frozen=True):
    order: int
    tag: str | None = None


class Fill(AccountEvent, tag="fill", frozen=True):
    """`trade` is the trade's sequence number on the feed.

    `cost` is the exact amount before fees, given where it is not `qty` times `price`.
    """

    order: int
    market: str
    side: Side
    qty: int
    price: int
    left: int
    maker: bool
    trade: int
    fee: str | None = None
    cost: str | None = None
    tag: str | None = None


class Settled(AccountEvent, tag="settled", frozen=True):
    """A market was resolved or voided, and paid the account `amount`."""

    order: None
    market: str
    amount: str


class Rejected(AccountEvent, tag="rejected", frozen=True):
    """With `seq` 0, it refuses a login, a request or a command outside a session, and is not journalled."""

    order: int | None
    id: int | None
    reason: str
    detail: str
    request: int | None = None
    tag: str | None = None


class Done(AccountEvent, tag="done", frozen=True):
    """Ends the answer to `cancel_all` or an operator's command. `count` is the orders it cancelled."""

    order: None
    id: int
    count: int


PrivateEvent = Accepted | Amended | Cancelled | Expired | Triggered | Fill | Settled | Rejected | Done
