"""Runs a journal or a file of orders through the engine, or sends it to a gateway. See docs/replay.md."""

from matchgate.replay.job import replay, send
from matchgate.replay.results import ReplayResult, SendResult

__all__ = ["ReplayResult", "SendResult", "replay", "send"]
