"""Every stated limit of the wire protocol, and the field types that enforce them."""

from typing import Annotated, Literal

from msgspec import Meta

VERSION = 1

DEFAULT_ORDERS_ENDPOINT = "tcp://127.0.0.1:5555"

MAX_FRAME_BYTES = 1 << 20
MAX_BATCH = 10_000
MAX_NAME = 64
MAX_TAG = 128
MAX_EXPRESSION = 2_000
MAX_BUNDLE = 4_096
MAX_INT64 = 2**63 - 1
MAX_PRICE = 10**15
MAX_QTY = 10**15

# One price level can hold every open order, so these two keep its total within 64 bits.
MAX_BOOK_QTY = 10**12
MAX_OPEN_ORDERS = 5_000_000

MAX_MARKETS = 10_000
MAX_ACCOUNTS = 100_000
MAX_ICEBERG_SLICES = 1_000
MAX_LISTED_ORDERS = 10_000

# With keys, replies are as private as the routing id is hard to guess.
MIN_ROUTING_ID_BYTES = 16

HEARTBEAT_S = 0.5
SILENCE_S = 3.0

Id = Annotated[int, Meta(ge=1, le=MAX_INT64)]
Count = Annotated[int, Meta(ge=0, le=MAX_INT64)]
Price = Annotated[int, Meta(ge=1, le=MAX_PRICE)]
Qty = Annotated[int, Meta(ge=1, le=MAX_QTY)]
Name = Annotated[str, Meta(min_length=1, max_length=MAX_NAME)]
Tag = Annotated[str, Meta(min_length=1, max_length=MAX_TAG)]
Expression = Annotated[str, Meta(max_length=MAX_EXPRESSION)]
Weight = Annotated[int, Meta(ge=-MAX_QTY, le=MAX_QTY)]
Bundle = Annotated[dict[Expression, Weight], Meta(max_length=MAX_BUNDLE)]

Side = Literal["buy", "sell"]
TimeInForce = Literal["gtc", "ioc", "fok"]
SelfTrade = Literal["cancel_resting", "cancel_incoming", "cancel_both"]
Phase = Literal["open", "auction", "halted", "closed"]
Role = Literal["reader", "trader", "operator"]
Channel = Literal["trades", "top", "depth", "orders"]


def is_name(text: str) -> bool:
    """Whether `text` can name an account or a market: short, printable, with no space at either end."""
    return 0 < len(text) <= MAX_NAME and text.isprintable() and text == text.strip()


NAME_RULE = f"a name is 1 to {MAX_NAME} printable characters with no space at either end"
