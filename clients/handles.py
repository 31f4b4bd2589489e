"""The live state of each command and order, as a session keeps it."""

from decimal import Decimal, localcontext
from typing import Any

from matchgate.clients.columns import columns
from matchgate.protocol.errors import RejectedError
from matchgate.protocol.units import EXACT, MONEY_DECIMALS, Units


class CommandState:
    """A command on its way. `answered` turns true once the gateway has run or rejected it."""

    def __init__(self, client: Any, command: Any) -> None:
        self._client = client
        self._command = command
        self._error: RejectedError | None = None
        self.id: int = command.id
        self.answered = False

    @property
    def error(self) -> RejectedError | None:
        """Why the command was rejected, if it was."""
        return self._error


class OrderState(CommandState):
    """An order as its events have left it.

    `status` is pending, open, filled, cancelled, expired or rejected. `reason` explains an early end.
    """

    __dataclass_fields__, __dataclass_params__ = columns(
        "id",
        "market",
        "side",
        "qty",
        "price",
        "filled",
        "remaining",
        "average_price",
        "status",
        "reason",
        "done",
        "tag",
    )

    def __init__(self, client: Any, command: Any, units: Units) -> None:
        self._client = client
        self._command = command
        self._error = None
        self.id = command.id
        self.answered = False
        self.status = "pending"
        self.reason: str | None = None
        self._units = units
        self._qty: int = command.qty
        self._left = self._qty
        self._price: int | None = command.price
        self._filled = 0
        self._seen = 0  # The lots of the fills that this client saw. An adopted order may have had others.
        self._value = 0  # What those fills came to, in units of money.

    def _belong_to(self, client: Any) -> None:
        """An order that a session found has no client until user code sees it, so that it keeps none alive."""
        self._client = client

    @property
    def market(self) -> str:
        return str(self._command.market)

    @property
    def side(self) -> str:
        return str(self._command.side)

    @property
    def tag(self) -> str | None:
        """The text that the order was given as its `tag`."""
        return self._command.tag  # type: ignore[no-any-return]

    @property
    def qty(self) -> Decimal:
        """The total, fills included."""
        return self._units.lot.decimal(self._qty)

    @property
    def price(self) -> Decimal | None:
        return None if self._price is None else self._units.tick.decimal(self._price)

    @property
    def filled(self) -> Decimal:
        return self._units.lot.decimal(self._filled)

    @property
    def remaining(self) -> Decimal:
        """What can still trade."""
        return self._units.lot.decimal(self._left)

    @property
    def average_price(self) -> Decimal | None:
        """The mean price, before fees, of the fills that this client has seen."""
        if not self._seen:
            return None
        return mean_price(self._units, Decimal(self._value).scaleb(-MONEY_DECIMALS, EXACT), self._seen)

    @property
    def done(self) -> bool:
        return self.status not in ("pending", "open")

    def __repr__(self) -> str:
        at = "at market" if self._price is None else f"at {self.price:f}"
        ending = f" ({self.reason})" if self.reason else ""
        terms = f"{self.side} {self.qty:f} {self.market} {at}"
        return f"<order {self.id}: {terms}, {self.status}{ending}, {self.filled:f} filled>"


def mean_price(units: Units, value: Decimal, lots: int) -> Decimal:
    """The price of `lots` that came to `value`: with the tick's decimals if exact, and otherwise six more."""
    with localcontext(EXACT):
        ticks = value / units.lot.decimal(lots) / units.tick.step
        if ticks == ticks.to_integral_value():
            return units.tick.decimal(int(ticks))
        return (units.tick.decimal(round(ticks.scaleb(6))).scaleb(-6)).normalize()
