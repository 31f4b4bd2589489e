"""A numbered stream of events: one for each account, and one for each market."""

from typing import Any


class Stream:
    """Collects events until the engine's owner takes them."""

    def __init__(self, name: str, touched: "list[Stream]") -> None:
        self.name = name
        self.seq = 0
        self.pending: list[Any] = []
        self._touched = touched

    def next_seq(self) -> int:
        self.seq += 1
        return self.seq

    def emit(self, event: Any) -> None:
        if not self.pending:
            self._touched.append(self)
        self.pending.append(event)


def take(touched: list[Stream]) -> dict[str, list[Any]]:
    """Empty the streams that have events, in the order of their first."""
    taken = {}
    for stream in touched:
        taken[stream.name] = stream.pending
        stream.pending = []
    touched.clear()
    return taken
