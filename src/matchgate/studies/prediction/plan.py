"""Which runs a study makes."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from matchgate.engine.prediction.settings import SolverName
from matchgate.readers.prediction_orders import PredictionOrders
from matchgate.studies.prediction.runs import Setup, engine_for

REFERENCE_ORDERS = 20

# Unless steps are given, a solver gets the usual size of an order, then a tenth of that, and so on. Each step takes
# about ten times as long as the one before, so the slow solver and a long file get fewer.
_REFERENCE_STEPS, _BASELINE_STEPS, _BASELINE_STEPS_IF_FEW = 2, 3, 4
_FEW_ORDERS = 2_000


class Section(NamedTuple):
    """Runs on the same orders, which can be compared with each other."""

    title: str
    orders: PredictionOrders
    setups: list[Setup]


class Choices(NamedTuple):
    """What the user asked for. Whatever is empty is chosen to suit the orders."""

    solvers: Sequence[SolverName] = ()
    liquidities: Sequence[Decimal] = ()
    steps: Sequence[Decimal] = ()
    epsilons: Sequence[Decimal] = ()


def plan(orders: PredictionOrders, choices: Choices) -> list[Section]:
    """The runs to make. Raises InputError for a wrong setting, before anything has run.

    Unless it is asked for, the reference gets only the first orders: it takes about a second for each.
    """
    count = len(orders.placed())
    if not choices.liquidities and any("liquidity" not in settings for settings in orders.markets.values()):
        choices = choices._replace(liquidities=[orders.usual_size() / 10])
    everyone = choices._replace(solvers=choices.solvers or ("follower", "baseline", "reference"))
    if choices.solvers or count <= REFERENCE_ORDERS:
        return [_section(f"{count:,} orders", orders, everyone)]
    return [
        _section(f"All {count:,} orders", orders, choices._replace(solvers=("follower", "baseline"))),
        _section(f"The first {REFERENCE_ORDERS} orders", orders.first(REFERENCE_ORDERS), everyone),
    ]


def _section(title: str, orders: PredictionOrders, choices: Choices) -> Section:
    size = orders.usual_size()
    finest = max(Decimal(str(settings.get("lot", 0))) for settings in orders.markets.values())
    few = len(orders.placed()) <= _FEW_ORDERS
    counts = {"reference": _REFERENCE_STEPS, "baseline": _BASELINE_STEPS_IF_FEW if few else _BASELINE_STEPS}
    setups = []
    for liquidity in _or_as_it_is(choices.liquidities):
        for solver in dict.fromkeys(choices.solvers):
            if solver == "follower":
                setups += [Setup(solver, liquidity, None, epsilon) for epsilon in _or_as_it_is(choices.epsilons)]
            else:
                steps = choices.steps or [max(finest, size / 10**power) for power in range(counts[solver])]
                setups += [Setup(solver, liquidity, step) for step in sorted(set(steps), reverse=True)]
    return Section(title, orders, [_filled_in(orders, setup) for setup in setups])


def _or_as_it_is(values: Sequence[Decimal]) -> Sequence[Decimal | None]:
    """Each value once. With none, a single None, which leaves the setting as the market has it."""
    return list(dict.fromkeys(values)) if values else [None]


def _filled_in(orders: PredictionOrders, setup: Setup) -> Setup:
    """The setup with what the markets supply filled in, where they all agree."""
    specs = [market.spec for market in engine_for(orders, setup).markets.values()]
    names = ("liquidity", "epsilon") if setup.solver == "follower" else ("liquidity",)
    values: dict[str, Any] = {name: {getattr(spec, name) for spec in specs} for name in names}
    return setup._replace(**{name: found.pop() for name, found in values.items() if len(found) == 1})
