"""The versions of the matching rules, and all that is kept only so that old journals replay.

A record replays under the rules that it was written with, wrong results included, since clients were told them.
A new record always gets the latest. Code that keeps an old behaviour asks for it by one of the names below.
"""

from typing import NamedTuple


class Rules(NamedTuple):
    """Each field names a behaviour that the latest rules no longer have."""

    # Fees: a maker's rebate was paid in full, even where the taker's fee was smaller or nobody took.
    unfunded_rebates: bool = False
    # Clearing: the pool paid the gap between a buy and a dearer sell of one account.
    subsidised_self_trades: bool = False
    # Clearing: the default history of `wait` grew without limit, and with it the time of one search.
    boundless_wait_history: bool = False
    # Clearing: `hedge` kept to its history only at a sweep, once in many arrivals.
    swept_hedge_history: bool = False
    # Fills: a negative price was reported with 2^64 added.
    unsigned_fill_prices: bool = False
    # Prediction: a lot of any weight could rest, and the maker bore what rounding cost, up to its loss bound.
    maker_bears_rounding: bool = False
    # Prediction: the state spelled out every holder's payout on every outcome, however many there were.
    payouts_in_full: bool = False


# Raised whenever the same commands could give other events.
RULES_VERSION = 2

RULES = {
    1: Rules(
        unfunded_rebates=True,
        subsidised_self_trades=True,
        boundless_wait_history=True,
        swept_hedge_history=True,
        unsigned_fill_prices=True,
        maker_bears_rounding=True,
        payouts_in_full=True,
    ),
    2: Rules(),
}
LATEST = RULES[RULES_VERSION]
