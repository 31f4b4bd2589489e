"""A cost-function market maker with limit orders, which trades along fair paths.

An order passes through these modules:

    market       takes it, and applies what is decided
    outcomes     reads its bundle or event (`expression`) as a payoff on each outcome
    accounting   reserves its cash against the account's `stakes`, and later pays for its fills
    matcher      decides its fills against the `maker` and the `bundle_book`; `auction` does so for a call
    solver       is what the matcher asks for the path: the `follower`, the `baseline` or the `reference`
    review       checks a recorded decision when a journal is verified

Money is in whole ticks times lots. Only deciding and reporting use floating point (`odds`, `ladder`).
"""
