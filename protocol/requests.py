"""Session messages and questions. They change nothing in the venue and are not journalled."""

from matchgate.protocol.commands import Inbound
from matchgate.protocol.limits import Bundle, Channel, Count, Expression, Id, Name, Qty, Role, Side


class Login(Inbound, tag="login"):
    """`instance` names the program. While it sends heartbeats, no other instance may trade the account."""

    version: int
    account: Name | None = None
    resume: Count | None = None
    role: Role | None = None
    cancel_on_disconnect: bool = False
    instance: Name | None = None


class Logout(Inbound, tag="logout"):
    pass


class Ping(Inbound, tag="heartbeat"):
    pass


class Request(Inbound, kw_only=True):
    """`request` is the asker's own number, repeated in the answer."""

    request: Count = 0


class GetInfo(Request, tag="info"):
    pass


class GetSnapshot(Request, tag="snapshot"):
    market: Name
    channel: Channel = "orders"


class GetRange(Request, tag="range"):
    market: Name
    first: Id
    last: Id | None = None
    channel: Channel = "orders"


class GetQuote(Request, tag="quote"):
    market: Name
    side: Side
    qty: Qty
    bundle: Bundle | None = None
    event: Expression | None = None


class GetAccount(Request, tag="account"):
    """Lists the open orders with ids above `after`. Only an operator may give `name`."""

    after: Count = 0
    name: Name | None = None


class GetStatus(Request, tag="status"):
    pass


class SaveSnapshot(Request, tag="save_snapshot"):
    pass


Question = GetInfo | GetSnapshot | GetRange | GetQuote | GetAccount | GetStatus | SaveSnapshot
