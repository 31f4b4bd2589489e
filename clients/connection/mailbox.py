"""The queue through which user code hands commands and jobs to a link's thread.

A command's id is known when the call returns, and ids must increase on the wire. So taking an id and a place in the
queue has to be one step, and a lock cannot make it so: an interrupt may leave it held, and a signal handler may find
it held by the code that it interrupted.

The queue is a chain of lists. A sender prepares the link that would follow the last, and appends it to the last. The
first one appended is the successor. A sender who was not first tries again behind the winner. That one `append` is
the whole hand-off: an interrupt before it has sent nothing, and one after it has sent the command.
"""

from typing import Any

# The places in a link of the chain. `_COUNT` is how many items have been put, this one included.
_ITEM = 0
_NEXT_ID = 1
_COUNT = 2
_SUCCESSOR = 3


class Mailbox:
    """Any thread may `put`, `post` and look. Only the link's thread may `pop`."""

    def __init__(self) -> None:
        self._popped: list[Any] = [None, 1, 0]
        self._recent = self._popped  # Only a short cut to the end of the chain, so it may lag.

    def put(self, handle: Any, lowest_id: int, keep_id: bool) -> None:
        """Queue a command's handle. Unless it keeps its id, it gets the next one that is at least `lowest_id`."""
        command = handle._command
        while True:
            last = self._last()
            next_id = last[_NEXT_ID]
            if not keep_id:
                handle.id = command.id = max(next_id, lowest_id)
            if self._join(last, handle, max(next_id, handle.id + 1)):
                return

    def post(self, job: Any) -> None:
        """Queue a function, to be called after the commands before it have been taken in."""
        last = self._last()
        while not self._join(last, job, last[_NEXT_ID]):
            last = self._last()

    def next_id(self) -> int:
        return self._last()[_NEXT_ID]  # type: ignore[no-any-return]

    def size(self) -> int:
        popped = self._popped
        return self._last()[_COUNT] - popped[_COUNT]  # type: ignore[no-any-return]

    def waiting(self) -> list[Any]:
        """The items that have not been popped, oldest first."""
        items, link = [], self._popped
        while len(link) > _SUCCESSOR:
            link = link[_SUCCESSOR]
            items.append(link[_ITEM])
        return items

    def pop(self) -> None:
        """Drop the oldest item. Call once it is recorded elsewhere, so that a reader always finds it somewhere."""
        link = self._popped[_SUCCESSOR]
        self._popped = link
        link[_ITEM] = None

    def _last(self) -> list[Any]:
        link = self._recent
        while len(link) > _SUCCESSOR:
            link = link[_SUCCESSOR]
        return link

    def _join(self, last: list[Any], item: Any, next_id: int) -> bool:
        link = [item, next_id, last[_COUNT] + 1]
        last.append(link)
        self._recent = last[_SUCCESSOR]
        return last[_SUCCESSOR] is link
