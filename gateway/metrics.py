"""Prometheus metrics, served from a thread of their own."""

from collections.abc import Callable
from functools import partial

from matchgate.extras import need
from matchgate.gateway.core import Gateway
from matchgate.gateway.journal.ledger import Batch
from matchgate.protocol.codec import decode_feed_events
from matchgate.protocol.errors import InputError
from matchgate.protocol.feed import Trade

_BUCKETS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5)


def serve_metrics(address: str) -> Callable[[Gateway], None]:
    """Start the HTTP server, and return the function that attaches a gateway to it."""
    prometheus = need("prometheus_client", "metrics", "--metrics")
    host, _, port = address.rpartition(":")
    try:
        prometheus.start_http_server(int(port), host.strip("[]") or "127.0.0.1")
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot serve metrics on {address!r}: {error}") from None
    commands = prometheus.Counter("matchgate_commands", "Commands made durable")
    written = prometheus.Counter("matchgate_journal_bytes", "Bytes of records written")
    trades = prometheus.Counter("matchgate_trades", "Trades", ["market"])
    latency = prometheus.Histogram("matchgate_batch_seconds", "From a batch's start to its replies", buckets=_BUCKETS_S)
    orders = prometheus.Gauge("matchgate_open_orders", "Open orders")
    sessions = prometheus.Gauge("matchgate_sessions", "Logged-in sessions")
    record = prometheus.Gauge("matchgate_journal_record", "The number of the last record")

    def count(gateway: Gateway, batch: Batch) -> None:
        commands.inc(batch.commands)
        written.inc(len(batch.payload))
        latency.observe(max(0, gateway.clock.time_ns() - batch.record.time) / 1e9)
        for market, frame in batch.headlines.items():
            trades.labels(market).inc(sum(type(event) is Trade for event in decode_feed_events(frame)))

    def attach(gateway: Gateway) -> None:
        gateway.on_release = partial(count, gateway)
        orders.set_function(lambda: gateway.ledger.engine.context.open_orders)
        sessions.set_function(lambda: len(gateway.sessions.by_peer))
        record.set_function(lambda: gateway.ledger.number)

    return attach
