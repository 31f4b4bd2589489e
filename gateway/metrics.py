"""Prometheus metrics, served from a thread of their own."""

import socket
import threading
from collections.abc import Callable
from functools import partial
from socketserver import ThreadingMixIn
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer

from matchgate.extras import need
from matchgate.gateway.core import Gateway
from matchgate.gateway.front.endpoints import parse_port
from matchgate.gateway.journal.ledger import Batch
from matchgate.protocol.codec import decode_feed_events
from matchgate.protocol.errors import InputError
from matchgate.protocol.feed import Trade

_BUCKETS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5)
_MAX_SCRAPES = 8  # At once. Each takes one of the descriptors that are kept back from clients.


class _Scrape(WSGIRequestHandler):
    timeout = 5  # Seconds for which an idle connection keeps its place.

    def log_message(self, *_: Any) -> None:
        pass


class _MetricsServer(ThreadingMixIn, WSGIServer):
    """An HTTP server that leaves further connections unaccepted while all its places are taken."""

    daemon_threads = True

    def __init__(self, host: str, port: int) -> None:
        self.address_family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        self._places = threading.Semaphore(_MAX_SCRAPES)
        super().__init__((str(address[0]), port), _Scrape)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._places.acquire()
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        super().shutdown_request(request)
        self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A scraper that times out or leaves is no news."""


def serve_metrics(address: str) -> Callable[[Gateway], None]:
    """Start the HTTP server, and return the function that attaches a gateway to it."""
    prometheus = need("prometheus_client", "metrics", "--metrics")
    host, _, port = address.rpartition(":")
    try:
        server = _MetricsServer(host.strip("[]") or "127.0.0.1", parse_port(port, "--metrics"))
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot serve metrics on {address!r}: {error}") from None
    server.set_app(prometheus.make_wsgi_app())
    threading.Thread(target=server.serve_forever, name="metrics", daemon=True).start()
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
