"""Places one order. Start `matchgate serve` first."""

from matchgate import Client

with Client("alice") as client:
    order = client.buy("AAPL", 100, price="24.07")
    order.wait(timeout=5)
    print(order.status, order.filled, order.average_price)
