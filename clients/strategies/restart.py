"""How much of a parent order was done before this run, and what its user is told about that.

A parent order stores nothing: the venue's journal is its memory. There are two ways to read it.

- With a `tag`, every child carries the tag, and the fills that carry it are the order's own.
- Without one, all that the account has traded on the order's side, beyond `baseline`, counts.
"""

from contextlib import closing
from typing import NamedTuple

from matchgate.clients.strategies.host import Host
from matchgate.protocol.errors import InputError, RejectedError
from matchgate.protocol.limits import Side
from matchgate.protocol.units import Number

_ANOTHER = "For a separate order, give it a tag that this account has not used: --set tag=NAME, or tag= in Python"


class Earlier(NamedTuple):
    """The `lots` that count as done. `source` says where they come from, and how to start a separate order."""

    lots: int
    source: str


def past_tense(side: Side) -> str:
    return "bought" if side == "buy" else "sold"


def done_earlier(host: Host, side: Side, baseline: Number) -> Earlier:
    return _by_baseline(host, side, baseline) if host.tag is None else _by_tag(host, side)


def _by_baseline(host: Host, side: Side, baseline: Number) -> Earlier:
    lot, traded = host.units.lot, host.traded[side]
    before = lot.steps(baseline, "baseline")
    if not 0 <= before <= traded:
        raise InputError(f"baseline must be from 0 to {lot.text(traded)}, the account's total on this side")
    source = (
        f"the account had already {past_tense(side)} {lot.text(traded - before)} beyond baseline, which counts as "
        f"done. {_ANOTHER}. Or set baseline={lot.text(traded)}"
    )
    return Earlier(traded - before, source)


def _by_tag(host: Host, side: Side) -> Earlier:
    """Also warns of trades and orders that are not its own, since a user may believe that they are."""
    lot, verb = host.units.lot, past_tense(side)
    own, untagged = _read_fills(host, side)
    if untagged and not own:
        host.warn(
            f"the account has {verb} {lot.text(untagged)} {host.market} without a tag, which does not count towards "
            "this order. To resume an order that had no tag, give its baseline, or baseline=0"
        )
    if others := sum(order._left for order in host.orders() if order.side == side and not host.owns(order.tag)):
        host.warn(
            f"the account has other open orders to {side} {lot.text(others)} {host.market}. They do not count towards "
            "this order, and are cancelled when it ends"
        )
    return Earlier(own, f"an earlier run with the tag {host.tag!r} had already {verb} {lot.text(own)}. {_ANOTHER}")


def _read_fills(host: Host, side: Side) -> tuple[int, int]:
    """The lots that the account has traded on this side with the host's tag, and with no tag.

    It reads the account's events from the first, until their fills add up to the total that the host was given.
    """
    own = untagged = 0
    unread = host.traded[side]
    problem = "they stopped coming"
    try:
        with closing(host.past_events()) as events:
            while unread > 0 and (event := next(events, None)) is not None:
                if event.type == "fill" and (event.market, event.side) == (host.market, side) and event.qty:
                    lots = host.units.lot.steps(event.qty, "a fill")
                    unread -= lots
                    own += lots if host.owns(event.tag) else 0
                    untagged += lots if event.tag is None else 0
    except RejectedError as refusal:
        problem = refusal.detail
    if unread > 0 and not host.stopping:
        total = host.units.lot.text(host.traded[side])
        raise InputError(
            f"the account's past events cannot be read ({problem}), so the fills with the tag {host.tag!r} are not "
            f"known. Give baseline in place of a tag: baseline={total} starts a new order"
        )
    return own, untagged
