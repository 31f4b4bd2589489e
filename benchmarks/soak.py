"""200 bots send 10 million commands. Shows the gateway's memory, and its restart time early and late."""

import random
import re
import time
from pathlib import Path
from statistics import median

import zmq

from matchgate.local import LocalGateway
from matchgate.protocol.codec import encode
from matchgate.protocol.commands import Cancel, Place
from matchgate.protocol.requests import Login

BOTS, MARKETS, MILLIONS, ORDERS = 200, 10, 10, 25
VENUE = "".join(f'[markets.M{m}]\nkind = "book"\ntick = "0.01"\ntaker_fee_bps = "1"\n' for m in range(MARKETS))
VENUE += "".join(f'[accounts.bot{b}]\ncash = "1e12"\npositions = {{ M{b % MARKETS} = "1e9" }}\n' for b in range(BOTS))


def run_million(gateway: LocalGateway, rng: random.Random, last_id: int) -> int:
    """In each round every bot cancels its last orders, places new ones, and waits for an answer."""
    with zmq.Context() as context:
        context.linger, context.rcvtimeo = 0, 60_000
        sockets = [context.socket(zmq.DEALER) for _ in range(BOTS)]
        for bot, socket in enumerate(sockets):
            socket.connect(gateway.orders_endpoint)
            socket.send(encode([Login(1, f"bot{bot}")]))
            socket.recv()
        for _ in range(1_000_000 // (BOTS * 2 * ORDERS)):
            for bot, socket in enumerate(sockets):
                frame = [Cancel(last_id + n, max(1, last_id - ORDERS + n)) for n in range(1, ORDERS + 1)]
                for n in range(ORDERS + 1, 2 * ORDERS + 1):
                    side, away = ("buy", -1) if n % 2 else ("sell", 1)
                    frame.append(Place(last_id + n, f"M{bot % MARKETS}", side, 10, 1_000 + away * rng.randint(-2, 20)))
                socket.send(encode(frame))
            last_id += 2 * ORDERS
            own_answer = b"\xa5order" + encode(last_id)
            for socket in sockets:
                while own_answer not in socket.recv():
                    pass
        for socket in sockets:
            socket.close()
    return last_id


def restart_s(data: str) -> float:
    """From starting the process to its being ready, on the journal as it stands."""
    times = []
    for _ in range(5):
        began = time.perf_counter()
        with LocalGateway(data=data) as gateway:
            times.append(time.perf_counter() - began)
            gateway.stop(kill=True)
    return median(times)


def main() -> None:
    rng, last_id, restarts = random.Random(1), 0, []
    with LocalGateway(VENUE) as gateway:
        for million in range(1, MILLIONS + 1):
            last_id = run_million(gateway, rng, last_id)
            memory = re.search(r"VmRSS:\s+(\d+)", Path(f"/proc/{gateway.pid}/status").read_text())
            print(f"{million:>2} million commands: {int(memory[1]) / 1024:.0f} MB resident", flush=True)
            if million in (1, MILLIONS):
                gateway.stop(kill=True)
                restarts.append(restart_s(gateway.data))
                gateway.start()
        size = sum(file.stat().st_size for file in Path(gateway.data).iterdir())
    print(f"restart: {restarts[0]:.2f} s, then {restarts[1]:.2f} s (ratio {restarts[1] / restarts[0]:.2f})")
    print(f"journal: {size / MILLIONS / 1e6:.0f} bytes a command")


if __name__ == "__main__":
    main()
