"""Exact conversion between people's decimals and the engine's integers."""

from decimal import ROUND_HALF_EVEN, Context, Decimal, DivisionByZero, InvalidOperation, Overflow

from matchgate.protocol.errors import InputError

Number = str | int | float | Decimal

# A tick and a lot have at most 9 decimals each, and a fee rate 6, so no amount is ever rounded.
STEP_DECIMALS = 9
FEE_DECIMALS = 6
MONEY_DECIMALS = 2 * STEP_DECIMALS + FEE_DECIMALS

# A float this near to a step misses it only by the noise of its arithmetic: a part of itself, and at most of a step.
_FLOAT_NOISE, _MAX_NOISE_STEPS = Decimal("1e-12"), Decimal("0.001")

_MAX_DIGITS = 60
# For all arithmetic on decimals. Each setting is given, since the program's own contexts are the program's to change.
EXACT = Context(
    prec=4 * _MAX_DIGITS, rounding=ROUND_HALF_EVEN, Emin=-999_999, Emax=999_999, capitals=1, clamp=0, flags=[],
    traps=[InvalidOperation, DivisionByZero, Overflow],
)  # fmt: skip


def parse_decimal(value: Number, what: str) -> Decimal:
    """Read a number as it was written: the float 0.29 is 0.29, not its binary neighbour."""
    if isinstance(value, int) and value.bit_length() > 4 * _MAX_DIGITS:
        raise InputError(f"{what} is too large")
    text = str(value).strip()
    try:
        number = Decimal(text, EXACT) if len(text) <= 2 * _MAX_DIGITS else None
    except InvalidOperation:
        number = None
    if number is None or not number.is_finite():
        raise InputError(f"{what} {text[:40]!r} is not a number")
    if number and abs(number.adjusted()) > _MAX_DIGITS:
        raise InputError(f"{what} {text[:40]} is out of range")
    return number or Decimal(0)


def plain(number: Decimal) -> str:
    """A decimal without exponent or trailing zeros."""
    return f"{number.normalize(EXACT):f}"


class Scale:
    """A market's tick or lot: converts between decimals and whole numbers of that step."""

    def __init__(self, step: Number, name: str) -> None:
        self.step = Decimal(plain(parse_decimal(step, name)))
        self.name = name
        if self.step <= 0:
            raise InputError(f"{name} must be above zero, not {step}")

    def steps(self, value: Number, what: str) -> int:
        """The number of steps in `value`. Anything between two steps is an error, never rounded."""
        number = parse_decimal(value, what)
        count, rest = EXACT.divmod(number, self.step)
        if rest:
            below = int(count) - (rest < 0)
            raise InputError(
                f"{what} {number:f} is not a multiple of {self.name} {self.step:f} "
                f"(nearest: {self.decimal(below):f}, {self.decimal(below + 1):f})"
            )
        return int(count)

    def round(self, value: Number, what: str, rounding: str = ROUND_HALF_EVEN) -> Decimal:
        """`value` moved to a whole number of steps. `rounding` is one of the `decimal` module's."""
        count = EXACT.divide(parse_decimal(value, what), self.step)
        if isinstance(value, float):
            noise = min(EXACT.multiply(count.copy_abs(), _FLOAT_NOISE), _MAX_NOISE_STEPS)
            if EXACT.remainder_near(count, 1).copy_abs() <= noise:
                rounding = ROUND_HALF_EVEN
        return self.decimal(int(count.to_integral_value(rounding, EXACT)))

    def decimal(self, steps: int) -> Decimal:
        return EXACT.multiply(self.step, steps)

    def text(self, steps: int) -> str:
        return f"{self.decimal(steps):f}"


class Units:
    """The tick and lot of one market."""

    def __init__(self, market: str, tick: Number, lot: Number) -> None:
        self.market = market
        self.tick = Scale(tick, f"{market}'s tick")
        self.lot = Scale(lot, f"{market}'s lot")
        self.unit_value = 10**FEE_DECIMALS  # Money per tick and lot.
        for scale in (self.tick, self.lot):
            billionths = scale.step.scaleb(STEP_DECIMALS, EXACT)
            if billionths != int(billionths) or scale.step > 10**9:
                raise InputError(f"{scale.name} must be at most 10^9, with at most {STEP_DECIMALS} decimals")
            self.unit_value *= int(billionths)


_MONEY = Scale(Decimal(1).scaleb(-MONEY_DECIMALS, EXACT), "the smallest amount")


def to_money(amount: Number, what: str) -> int:
    return _MONEY.steps(amount, what)


def money_text(money: int) -> str:
    """Money travels as decimal text, because it does not fit a 64-bit integer."""
    whole, fraction = divmod(abs(money), 10**MONEY_DECIMALS)
    text = f"{whole}.{fraction:0{MONEY_DECIMALS}d}".rstrip("0") if fraction else str(whole)
    return "-" + text if money < 0 else text
