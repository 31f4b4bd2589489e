"""Failover time and batched throughput on three NATS servers that sync every write, all on this machine."""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import over_tcp
from workload import synthetic

from matchgate import Client
from support.nats import Gateways, Nats

KILLS, ROUNDS = 10, 3


def failover_times(nats: Nats) -> list[float]:
    times = []
    with Gateways(nats.url("failover")) as gateways, Client("bench", gateways.endpoints, timeout=60) as client:
        for _ in range(KILLS):
            leader = gateways.leader()
            client.buy("AAPL", 1, 1).wait()
            began = time.perf_counter()
            leader.stop(kill=True)
            client.buy("AAPL", 1, 1).wait()
            times.append(time.perf_counter() - began)
            leader.start()
            time.sleep(1)
    return times


def main() -> None:
    script = over_tcp.Script(synthetic(1_000, 1_000_000))
    with tempfile.TemporaryDirectory() as folder, Nats(folder) as nats:
        times = failover_times(nats)
        print(f"kill to next acknowledged order: median {median(times):.2f} s, worst {max(times):.2f} s", flush=True)
        rounds = [
            (over_tcp.gateway_and_replay(script)[0], over_tcp.gateway_and_replay(script, data=nats.url(f"run{n}"))[0])
            for n in range(ROUNDS)
        ]
    local, stream = map(median, zip(*rounds, strict=True))
    print(f"batches: {stream:,.0f}/s on the stream, {local:,.0f}/s on local files (ratio {stream / local:.2f})")


if __name__ == "__main__":
    main()
