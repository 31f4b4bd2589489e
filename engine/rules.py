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


# Raised whenever the same commands could give other events.
RULES_VERSION = 2

RULES = {
    1: Rules(
        unfunded_rebates=True,
        subsidised_self_trades=True,
        boundless_wait_history=True,
        swept_hedge_history=True,
    ),
    2: Rules(),
}
LATEST = RULES[RULES_VERSION]
