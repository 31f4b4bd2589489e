"""Finds the settings of a stream and its servers that could lose an acknowledged command."""

import json
import urllib.request
from http.client import HTTPException
from typing import Any

from matchgate.gateway.cluster.address import Address


def doubts(address: Address, config: Any) -> list[str]:
    found = []
    if config.num_replicas < 3:
        found.append(f"the stream has {config.num_replicas} replicas, and needs 3 to outlive a server")
    if config.storage != "file":
        found.append("the stream is kept in memory")
    if config.retention != "limits" or config.max_age or max(config.max_msgs, config.max_bytes) > 0:
        found.append("the stream has a limit or a retention policy, and history must never be dropped")
    if getattr(config, "persist_mode", None) == "async":
        found.append("the stream's persist_mode is async")
    if not address.monitors:
        found.append("cannot see whether the servers have `sync_interval: always`; add ?monitor=PORT to check")
    return found + [doubt for monitor in address.monitors if (doubt := _sync_doubt(monitor))]


def _sync_doubt(monitor: str) -> str | None:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(f"http://{monitor}/varz", timeout=1) as answer:
            syncs = json.loads(answer.read(1 << 20))["jetstream"]["config"].get("sync_always")
    except (OSError, HTTPException, ValueError, LookupError, TypeError) as error:
        return f"cannot read the settings of the server at {monitor}: {error}"
    return None if syncs else f"the server at {monitor} acknowledges before it syncs; set `sync_interval: always`"
