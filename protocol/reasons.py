"""The stable `reason` of a rejection or a cancellation. Programs may compare against these."""

# The message itself.
MALFORMED = "malformed"
TOO_LARGE = "too_large"
UNKNOWN_TYPE = "unknown_type"
UNKNOWN_FIELD = "unknown_field"
BAD_VALUE = "bad_value"
DUPLICATE_ID = "duplicate_id"

# The session.
BAD_VERSION = "bad_version"
BAD_RESUME = "bad_resume"
NOT_LOGGED_IN = "not_logged_in"
UNKNOWN_KEY = "unknown_key"
FORBIDDEN = "forbidden"
ACCOUNT_IN_USE = "account_in_use"
BUSY = "busy"
NOT_LEADER = "not_leader"
NO_QUORUM = "no_quorum"

# What it names.
UNKNOWN_ACCOUNT = "unknown_account"
UNKNOWN_MARKET = "unknown_market"
UNKNOWN_ORDER = "unknown_order"
UNKNOWN_OUTCOME = "unknown_outcome"
ALREADY_EXISTS = "already_exists"

# The market's rules.
UNSUPPORTED = "unsupported"
MARKET_NOT_OPEN = "market_not_open"
WOULD_TRADE = "would_trade"
PRICE_OUT_OF_RANGE = "price_out_of_range"
EXPIRY_IN_PAST = "expiry_in_past"
EXPIRY_REQUIRED = "expiry_required"
BAD_BUNDLE = "bad_bundle"
BAD_EVENT = "bad_event"

# The account's means and limits.
INSUFFICIENT_FUNDS = "insufficient_funds"
INSUFFICIENT_POSITION = "insufficient_position"
ORDER_TOO_LARGE = "order_too_large"
TOO_MANY_ORDERS = "too_many_orders"
RATE_LIMITED = "rate_limited"

INTERNAL_ERROR = "internal_error"

# Why an order was cancelled. A triggered stop can also be cancelled for insufficient_funds.
REQUESTED = "requested"
UNFILLED = "unfilled"
KILLED = "killed"
SELF_TRADE = "self_trade"
DISCONNECTED = "disconnected"
OPERATOR = "operator"
RESOLVED = "resolved"
WORK_LIMIT = "work_limit"
