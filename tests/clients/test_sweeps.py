"""Waiting for an order whose fills take the gateway several turns."""

import asyncio

from matchgate import AsyncClient
from matchgate.local import LocalGateway

LOTS = 100_000
ICEBERG = 1_000  # The largest order that may show one lot, and so give a fill for each.


def offer(maker):
    for _ in range(LOTS // ICEBERG):
        maker.sell("AAPL", ICEBERG, 2, display=1)
    maker.wait()


def test_a_wait_covers_the_whole_of_a_long_sweep():
    async def take(endpoint):
        async with AsyncClient("cy", endpoint, timeout=60) as client:
            return (await client.buy("AAPL", LOTS + 1, 2)).filled

    with LocalGateway() as gateway, gateway.client("ann", timeout=60) as maker:
        offer(maker)
        with gateway.client("bob", timeout=60) as taker:
            order = taker.buy("AAPL", LOTS + 1, 2).wait()
            assert (order.filled, order.status) == (LOTS, "open")
        assert order.wait() is order  # Even though its client is closed.
        maker.sell("AAPL", 1, 2)  # Fills what is left of the first.
        offer(maker)
        assert asyncio.run(take(gateway.orders_endpoint)) == LOTS
