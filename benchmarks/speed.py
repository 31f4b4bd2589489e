"""matchgate beside its peers and its floors, in one run. Each figure is the median of rounds taken in turn.

python benchmarks/speed.py [books] [scale] [gateway] [latency] [startup] [--plot FILE]
"""

import argparse
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import in_process
import over_tcp
from over_tcp import Script
from workload import nasdaq_hour, synthetic

Series = tuple[float, ...]

ROUNDS = 5
LOADS = (1_000, 10_000, 50_000, 200_000, 400_000)


def in_turn(*measures: Callable[[], float | tuple[float, ...]], rounds: int = ROUNDS) -> list[Series]:
    rows = []
    for _ in range(rounds):
        results = [measure() for measure in measures]
        rows.append([value for result in results for value in (result if isinstance(result, tuple) else [result])])
    return list(zip(*rows, strict=True))


def row(measure: str, ours: Series, against: str, theirs: Series, target: str, unit: str = "k/s") -> None:
    """The ratio is the median of each round's own, since a shared machine's speed drifts between rounds."""
    scale = {"k/s": 1e-3, "µs": 1e6, "ms": 1e3}[unit]
    figures = f"{median(ours) * scale:,.0f} {unit} | {against}: {median(theirs) * scale:,.0f} {unit}"
    ratio = median(a / b for a, b in zip(ours, theirs, strict=True))
    print(f"| {measure} | {figures} | {ratio:.2f} | {target} |", flush=True)


def books() -> None:
    for work in filter(None, (synthetic(1_000, 300_000), synthetic(50_000, 100_000), nasdaq_hour())):
        measures = (
            in_process.our_book,
            in_process.our_engine,
            in_process.liquibook_book,
            in_process.orderly_chaos_book,
        )
        book, engine, liquibook, orderly = in_turn(*(lambda m=m, work=work: m(work) for m in measures))
        fastest = max(("liquibook", liquibook), ("orderly-chaos", orderly), key=lambda peer: median(peer[1]))
        row(f"Book, {work.name}", book, *fastest, "≥ 3" if work.warm else "")
        row(f"Engine, {work.name}", engine, "liquibook", liquibook, "≥ 1.5" if work.warm == 1_000 else "")


def scale() -> None:
    small = synthetic(1_000, 300_000)
    for name, work, markets in (
        ("1,000,000 resting", synthetic(1_000_000, 300_000), 1),
        ("1,000 markets of 100 resting", synthetic(100, 300), 1_000),
        ("100,000 price levels", synthetic(200_000, 300_000, levels=126_000), 1),
    ):
        measures = (lambda w=work, m=markets: in_process.our_engine(w, m), lambda: in_process.our_engine(small))
        large, base = in_turn(*measures, rounds=5)
        row(f"Engine, {name}", large, "1,000 resting", base, "≥ 0.5")
    print(f"| Memory per resting order | {in_process.bytes_per_order():.0f} bytes | | | ≤ 250 |", flush=True)


def gateway() -> None:
    work = synthetic(1_000, 1_000_000)
    script = Script(work)
    live, replay, library, liquibook = in_turn(
        lambda: over_tcp.gateway_and_replay(script),
        lambda: over_tcp.client_library(work),
        lambda: in_process.liquibook_book(work),
    )
    row("Gateway over TCP, batches", live, "liquibook", liquibook, "≥ 0.75")
    row("The same, client library", library, "the row above", live, "≥ 0.5")
    row("Journal replay", replay, "the live gateway", live, "≥ 1")
    if hour := nasdaq_hour():
        script = Script(hour)
        live, _, liquibook = in_turn(
            lambda: over_tcp.gateway_and_replay(script), lambda: in_process.liquibook_book(hour)
        )
        row("Gateway over TCP, AAPL hour", live, "liquibook", liquibook, "")
    script = Script(synthetic(1_000, 200_000))
    ours, echo = in_turn(lambda: over_tcp.one_per_frame(script))
    row("One command per frame", ours, "pyzmq echo", echo, "≥ 0.5")


def percentile(times: list[float], share: float) -> float:
    return times[int(share * len(times))]


def latency(plot: Path | None = None) -> None:
    ours, floor = over_tcp.round_trips(Script(synthetic(1_000, 20_000)))
    for name, share, target in (("p50", 0.5, "≤ 1.3"), ("p99", 0.99, "≤ 2")):
        row(
            f"Round trip, {name}",
            (percentile(ours, share),),
            "echo + fdatasync",
            (percentile(floor, share),),
            target,
            "µs",
        )
    print("\n| Commands a second | p50 | p99 | p99.9 |\n|---|---|---|---|")
    curves = []
    for rate in LOADS:
        times = over_tcp.latencies(Script(synthetic(1_000, max(10_000, 3 * rate))), rate)
        curves.append([1e3 * percentile(times, share) for share in (0.5, 0.99, 0.999)])
        print(f"| {rate:,} | {' | '.join(f'{ms:.2f} ms' for ms in curves[-1])} |", flush=True)
    if plot:
        from matplotlib.figure import Figure

        from matchgate import charts

        def draw(figure: Figure) -> None:
            axes = figure.subplots()
            axes.loglog(LOADS, curves, marker="o", label=["p50", "p99", "p99.9"])
            axes.set(xlabel="offered load (commands a second)", ylabel="due to acknowledged (ms)")
            axes.xaxis.set_major_formatter("{x:,.0f}")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.grid(which="both", alpha=0.3)
            axes.legend()

        charts.save(draw, (6.5, 3.4), plot)


def startup() -> None:
    def seconds(*command: str) -> Callable[[], float]:
        def run() -> float:
            began = time.perf_counter()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            return time.perf_counter() - began

        return run

    imports = ("import zmq, msgspec", "import matchgate", "from matchgate import Client")
    program = str(Path(sys.executable).with_name("matchgate"))
    floor, *ours = in_turn(*(seconds(sys.executable, "-c", c) for c in imports), seconds(program, "--help"), rounds=15)
    for name, taken in zip((*imports[1:], "matchgate --help"), ours, strict=True):
        row(f"`{name}`", taken, f"`{imports[0]}`", floor, "≤ 3", "ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["books", "scale", "gateway", "startup", "latency"])
    parser.add_argument("--plot", type=Path, default=Path("build/latency.png"))
    arguments = parser.parse_args()
    arguments.plot.parent.mkdir(exist_ok=True)
    parts = {"books": books, "scale": scale, "gateway": gateway, "startup": startup}
    parts["latency"] = lambda: latency(arguments.plot)
    print("| Measure | Ours | Against | Ratio | Target |\n|---|---|---|---|---|")
    for part in arguments.parts:
        parts[part]()
