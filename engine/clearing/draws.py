"""Builds a market's policy, and records what it draws at random.

A market draws once, when it is made: a threshold for `greedy` or `wait`, or the head starts of `hedge`'s experts.
Drawing takes logarithms, which another machine may round differently. So the result goes into the journal as a
decision, in integers, and a replay reads it from there. An audit draws again from the seed, and compares.
"""

import random
from collections.abc import Callable

from matchgate.engine.clearing.hedge import HedgePolicy, draw_experts
from matchgate.engine.clearing.objectives import Objective
from matchgate.engine.clearing.policies import GreedyPolicy, Policy, WaitPolicy
from matchgate.engine.clearing.terms import ClearingSpec, checked_epsilon
from matchgate.engine.context import Context
from matchgate.protocol.errors import InputError
from matchgate.protocol.units import Scale

# An audit allows for rounding: one part in this many, as a float has about 16 digits.
_AUDIT_PRECISION = 10**12


def build_policy(market: str, spec: ClearingSpec, objective: Objective, tick: Scale, context: Context) -> Policy:
    """The policy that `spec` asks for. Raises InputError if its settings do not go together."""
    epsilon = checked_epsilon(spec)
    seed = context.seed(f"clearing/{market}") if spec.seed is None else spec.seed
    if spec.threshold is not None:
        threshold = _fixed_threshold(spec, objective, tick)
    elif spec.policy == "hedge":
        experts = _recorded(market, context, lambda: draw_experts(objective, epsilon, seed))
        return HedgePolicy(objective, experts, spec.history)
    elif objective.lowest == objective.highest:
        threshold = objective.lowest
    else:
        threshold = _recorded(market, context, lambda: [[_draw_threshold(objective, seed)]])[0][0]
    if spec.policy == "greedy":
        return GreedyPolicy(objective, threshold)
    return WaitPolicy(objective, threshold, spec.history)


def _draw_threshold(objective: Objective, seed: int) -> int:
    return objective.quantile(random.Random(seed).random())


def _fixed_threshold(spec: ClearingSpec, objective: Objective, tick: Scale) -> int:
    """The operator's own threshold, in ticks."""
    if spec.policy == "hedge":
        raise InputError("hedge learns its threshold; drop `threshold`, or choose the policy greedy or wait")
    if spec.objective == "trades":
        raise InputError("the objective trades has no threshold; drop `threshold`, or choose another objective")
    threshold = tick.steps(spec.threshold or 0, "threshold")
    if not objective.lowest <= threshold <= objective.highest:
        low, high = tick.text(objective.lowest), tick.text(objective.highest)
        raise InputError(f"with these prices, a threshold for {spec.objective} runs from {low} to {high}")
    return threshold


def _recorded(market: str, context: Context, draw: Callable[[], list[list[int]]]) -> list[list[int]]:
    """The result of `draw`, or in a replay the one that was recorded: rows that each start with a threshold."""
    rows = context.decide(draw)
    if context.audit is not None:
        expected = draw()
        if len(rows) != len(expected) or not all(map(_agree, rows, expected)):
            context.audit(f"{market}: the recorded draw is not the one that its seed gives")
    return rows


def _agree(found: list[int], expected: list[int]) -> bool:
    """A head start may also be out by one, which is a millionth. A threshold may not: a tick decides who trades."""
    return len(found) == len(expected) and all(
        abs(a - b) <= leeway + abs(b) // _AUDIT_PRECISION for a, b, leeway in zip(found, expected, (0, 1), strict=False)
    )
