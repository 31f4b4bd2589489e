"""The prediction market's default solver against the reference and the baseline, and as the market grows.

    python benchmarks/prediction.py [ORDERS.csv]

Without a file it generates 1,000 forecasts on five states. Times are CPU time inside the engine: parsing, solving,
reserves and events, but no sockets or journal. The quick runs are repeated, and the median run counts.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import math
import random
import statistics
import sys
from decimal import Decimal
from pathlib import Path

from matchgate.cli.common.output import say, show_table, warn
from matchgate.protocol.commands import Place
from matchgate.readers.prediction_orders import Entry, PredictionOrders, read_orders
from matchgate.readers.steps import Dialect
from matchgate.studies.prediction.runs import Setup, measure, timings

STATES = ["OH", "PA", "FL", "VA", "NC", "WI", "MI", "AZ", "GA", "NV"]
ONE = Decimal(1)
FOLLOWER = Setup("follower", ONE)
BASELINE_STEPS = ("0.1", "0.01", "0.004", "0.001")


def forecasts(variables, count, seed=1):
    """Orders for 10 shares of events on up to three variables, each at a noisy estimate of its chance."""
    rng = random.Random(seed)
    chances = {name: rng.uniform(0.3, 0.8) for name in variables}
    entries = []
    for number in range(1, count + 1):
        literals = [(name, rng.random() < 0.5) for name in rng.sample(variables, rng.randint(1, 3))]
        each = [chances[name] if yes else 1 - chances[name] for name, yes in literals]
        joint = rng.choice([" and ", " or "])
        chance = math.prod(each) if joint == " and " else 1 - math.prod(1 - one for one in each)
        belief = 1 / (1 + (1 - chance) / chance * math.exp(rng.gauss(0, 0.6)))
        event = joint.join(name if yes else f"not {name}" for name, yes in literals)
        order = Place(number, "VOTE", "buy", 10_000_000, max(1, int(belief * 1e6)), event=event)
        entries.append(Entry(None, "forecaster", order))
    return PredictionOrders({"VOTE": {"kind": "prediction", "variables": variables}}, entries)


def typical(orders, setup, repeats=5):
    return sorted((timings(orders, setup) for _ in range(repeats)), key=sum)[repeats // 2]


def compare(title, orders, rivals):
    """The follower is timed again after each rival, so that both meet the same load."""
    results = [measure(orders, FOLLOWER)]
    ratios = [1.0]
    for rival in rivals:
        results.append(measure(orders, rival))
        ratios.append(results[-1].seconds / sum(typical(orders, FOLLOWER)))
    say(f"\n{title}")
    show_table(
        ("solver", "step", "volume", "welfare", "violation (5)", "violation (6)", "seconds", "x follower", "capped"),
        (
            (
                run.setup.solver, run.setup.step, f"{run.volume:,.1f}", f"{run.welfare:.2f}", f"{run.overpaid:.5f}",
                f"{run.ignored:.5f}", f"{run.seconds:.3f}", f"{ratio:,.1f}", run.capped,
            )
            for run, ratio in zip(results, ratios, strict=True)
        ),
    )  # fmt: skip


def growth():
    rows, base = [], None
    for variables, count in ((5, 1_000), (5, 10_000), (10, 1_000)):
        orders = forecasts(STATES[:variables], count)
        run = measure(orders, FOLLOWER)
        base = base or run.seconds / count
        rows.append(
            (
                f"{2**variables:,}", f"{count:,}", f"{run.seconds:.2f}", f"{1e3 * run.median_seconds:.2f}",
                f"{1e3 * run.worst_seconds:.1f}", f"{run.seconds / count / base:.1f}",
                f"{max(run.overpaid, run.ignored):.5f}", run.capped,
            )
        )  # fmt: skip
    say("\nGrowth, on generated orders")
    show_table(
        ("outcomes", "orders", "seconds", "median ms", "worst ms", "x per order", "violation", "capped"), rows, 0
    )


def main():
    orders = read_orders(Path(sys.argv[1]), None, Dialect(), warn) if sys.argv[1:] else forecasts(STATES[:5], 1_000)
    compare("The first 60 orders, b = 1", orders.first(60), [Setup("reference", ONE, ONE)])
    compare("All orders, b = 1", orders, [Setup("baseline", ONE, Decimal(step)) for step in BASELINE_STEPS])
    times = [1e3 * seconds for seconds in typical(orders, FOLLOWER)]
    say(f"The follower's time per order: median {statistics.median(times):.2f} ms, worst {max(times):.1f} ms")
    growth()


if __name__ == "__main__":
    main()
