"""A prediction market's settings, and the solver that they choose."""

from decimal import Decimal
from fractions import Fraction
from typing import Annotated, Literal

from msgspec import Meta

from matchgate.engine.prediction.baseline import Baseline
from matchgate.engine.prediction.follower.follower import Follower
from matchgate.engine.prediction.solver import Solver
from matchgate.engine.specs import MarketSpec
from matchgate.protocol.errors import InputError
from matchgate.protocol.units import parse_decimal, plain

SolverName = Literal["follower", "reference", "baseline"]

DEFAULT_STEP = Decimal("0.000001")  # Of prices and of quantities.
_ORDINARY_WEIGHT = 100  # Weights up to this may always rest, so that a bundle can be written in percentages.


class PredictionSpec(MarketSpec, frozen=True, kw_only=True):
    """`liquidity` is the LMSR's b and `step` the δ of the reference and the baseline, both in shares."""

    tick: Decimal = DEFAULT_STEP
    lot: Decimal = DEFAULT_STEP
    outcomes: list[str] | None = None
    variables: list[str] | None = None
    securities: dict[str, list[Decimal]] | None = None
    liquidity: Decimal
    prior: list[Decimal] | dict[str, Decimal] | None = None
    epsilon: Decimal = Decimal("0.001")
    solver: SolverName = "follower"
    step: Decimal = Decimal(1)
    max_work: Annotated[int, Meta(ge=1, le=10**15)] = 2_000_000_000


def check_ranges(spec: PredictionSpec) -> None:
    for name, low, high in (
        ("liquidity", spec.lot, Decimal(10**9)),
        ("epsilon", Decimal("0.000001"), Decimal("0.5")),
        ("step", spec.lot if spec.solver != "follower" else Decimal(0), Decimal(10**15)),
    ):
        value = parse_decimal(getattr(spec, name), name)
        if not low <= value <= high:
            raise InputError(f"{name} must be from {plain(low)} to {plain(high)}, not {plain(value)}")
    if spec.tick >= 1 or 1 % spec.tick:
        raise InputError(f"a share pays 1, so the tick must be a fraction of 1 such as 0.01, not {plain(spec.tick)}")


def heaviest_lot(spec: PredictionSpec, listed_spread: int) -> int:
    """The greatest spread, in ticks, of a bundle that may rest.

    One lot of it moves prices by at most half of epsilon, or else it is an ordinary multiple of what is listed.
    """
    harmless = 2 * Fraction(spec.epsilon) * Fraction(spec.liquidity) / Fraction(spec.tick) / Fraction(spec.lot)
    return max(int(harmless), _ORDINARY_WEIGHT * listed_spread)


def build_solver(spec: PredictionSpec, outcomes: int) -> Solver:
    step = float(spec.step / spec.lot)
    if spec.solver == "follower":
        return Follower(outcomes, float(spec.epsilon), spec.max_work)
    if spec.solver == "baseline":
        return Baseline(outcomes, step, spec.max_work)
    from matchgate.engine.prediction.reference import Reference  # cvxpy takes a second to load.

    return Reference(float(spec.liquidity), float(spec.step), float(spec.tick), float(spec.lot), spec.max_work)
