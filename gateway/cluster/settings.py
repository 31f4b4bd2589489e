"""Finds the settings of a stream and its servers that would stop a journal, or could lose an acknowledged command."""

import json
import re
import urllib.request
from http.client import HTTPException
from typing import Any

from matchgate.locations.address import Address


def misfit(config: Any, subject: str | None) -> str | None:
    """Why a stream that somebody else made cannot be read, or be written to under `subject`."""
    if not config.allow_direct:
        return "its allow_direct is off"
    if subject is None:
        return None
    if not any(_covers(pattern, subject) for pattern in config.subjects or ()):
        return f"it does not take the subject {subject}"
    return "it is sealed" if config.sealed else "its no_ack is on" if config.no_ack else None


def _covers(pattern: str, subject: str) -> bool:
    return re.fullmatch(re.escape(pattern).replace(r"\*", "[^.]+").replace(">", ".+"), subject) is not None


def doubts(address: Address, config: Any) -> list[str]:
    found = []
    if config.num_replicas < 3:
        found.append(f"the stream has {config.num_replicas} replicas, and needs 3 to outlive a server")
    if config.storage != "file":
        found.append("the stream is kept in memory")
    limits = (config.max_age, config.max_msgs, config.max_msgs_per_subject, config.max_bytes, config.max_msg_size)
    if config.retention != "limits" or any(limit and limit > 0 for limit in limits):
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
