"""The bids of one market, whatever file they came from."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from math import gcd

from matchgate.protocol.errors import InputError
from matchgate.protocol.units import Units

MAX_BIDS = 200_000  # A comparison plays every bid some hundreds of times.


@dataclass(slots=True)
class TimedBid:
    """A buy or a sell that is live from `arrives` to `expires`, both included. In ticks, lots and nanoseconds.

    `cancelled` is when it was taken back, and how many bids had arrived by then.
    """

    is_buy: bool
    qty: int
    price: int
    arrives: int
    expires: int
    cancelled: tuple[int, int] | None = None


@dataclass
class BidStream:
    """One market's bids, in their order of arrival. `notes` say what had to be assumed in reading them."""

    market: str
    units: Units
    bids: list[TimedBid]
    notes: list[str] = field(default_factory=list)

    def coarsened(self) -> "BidStream":
        """The same bids in the largest tick and lot that fit them, among the powers of ten up to 1."""
        ticks = _power_of_ten(gcd(*(bid.price for bid in self.bids)), self.units.tick.step)
        lots = _power_of_ten(gcd(*(bid.qty for bid in self.bids)), self.units.lot.step)
        units = Units(self.market, self.units.tick.step * ticks, self.units.lot.step * lots)
        bids = [replace(bid, qty=bid.qty // lots, price=bid.price // ticks) for bid in self.bids]
        return BidStream(self.market, units, bids, self.notes)


def _power_of_ten(divisor: int, step: Decimal) -> int:
    """The largest power of ten that divides `divisor` and, unless it is 1, leaves the step below 10."""
    power = 1
    while divisor % (10 * power) == 0 and step * power < 1:
        power *= 10
    return power


def check_count(count: int, file: str) -> None:
    if count > MAX_BIDS:
        raise InputError(f"{file} has more than {MAX_BIDS:,} bids, which is the most that can be compared; use a part")
