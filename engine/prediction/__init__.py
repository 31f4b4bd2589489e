"""A cost-function market maker with limit orders, which trades along fair paths.

An order passes through these modules:

    market       takes it, and applies what is decided
    outcomes     reads its bundle or event (`expression`) as a payoff on each outcome
    accounting   reserves its cash against the account's `stakes`, and later pays for its fills
    matcher      decides its fills against the `maker` and the `bundle_book`; `auction` does so for a call
    effort       moves a decision that takes long off the matching thread
    rounding     makes whole lots of a path
    solver       is what the matcher asks for the path: the `follower`, the `baseline` or the `reference`
    trades       makes the fills that were decided, one step at a time
    review       checks a recorded decision when a journal is verified

Money is in whole ticks times lots. Only deciding and reporting use floating point (`odds`, `ladder`).
"""
