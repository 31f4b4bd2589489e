"""Algorithm 2.2: select vertices online, so that those selected are the vertices of a largest matching."""

from heapq import heapify, heappop, heappush
from operator import attrgetter
from typing import Any

from matchgate.engine.clearing.graph import NEVER, ExpiryQueue, Vertex
from matchgate.engine.clearing.history import History
from matchgate.engine.clearing.search import Search

_SMALL_HISTORY = 64
_USUAL_HISTORY = 4_000
_HISTORY_PER_WAITING = 3
_QUICK_PATHS = 64
_STAND_INS = 64


def _stand_ins(waiting: list[Vertex]) -> list[Vertex]:
    """A few vertices that between them have all the neighbours of these, however many they are."""
    waiting = sorted(waiting, key=attrgetter("start"))
    step = len(waiting) // _STAND_INS + 1
    runs = [waiting[at : at + step] for at in range(0, len(waiting), step)]
    return [Vertex(run[0].side, min(map(attrgetter("key"), run)), run[0].start, 0, None) for run in runs]


class Selection:
    """Keeps a perfect matching on the selected units, as a flow, and augments it when a vertex expires.

    A selected vertex is kept only while an alternating path could still use it. Past `history` of them, the oldest
    go even so, and `forgotten` counts them. The selection still has a perfect matching, but may not be the largest.
    Unless it is given, `history` grows with the most vertices that have waited at once.
    """

    def __init__(self, history: int | None) -> None:
        self.history = history or _USUAL_HISTORY
        self._grows = history is None
        self._queued = 0
        self.forgotten = 0
        self._clock = 0
        self._prune_at = min(self.history, _SMALL_HISTORY)
        self._waiting = [ExpiryQueue(), ExpiryQueue()]
        self._kept = [History(), History()]
        self._searches = [Search(self._kept[1 - side], self._waiting[1 - side]) for side in (0, 1)]
        self._unexpired: list[tuple[int, int, int, Vertex]] = []  # A heap of the selected ones.

    def add(self, vertex: Vertex, now: int) -> None:
        self._end_up_to(now, -1)
        self._clock = vertex.start
        queue = self._waiting[vertex.side]
        queue.add(vertex)
        self._queued += 1
        if self._grows:
            self.history = max(self.history, _HISTORY_PER_WAITING * self._queued)

    def reduce(self, vertex: Vertex, units: int) -> None:
        """Strike out up to `units` unselected units, as if they had never come. Selected ones stay until due."""
        if vertex.left:
            vertex.left -= min(units, vertex.left)
            if not vertex.left:
                queue = self._waiting[vertex.side]
                queue.remove(vertex)
                self._queued -= 1

    def expire(self, vertex: Vertex) -> list[tuple[Vertex, int]]:
        """Select each unit with the live one that expires first, of those that leave a perfect matching."""
        self._end_up_to(vertex.due, vertex.tie)
        self._end(vertex)
        search = self._searches[vertex.side]
        chosen: list[tuple[Vertex, int]] = []
        earlier, paths = None, 0
        while vertex.left:
            # Shortest paths cost more to find, but their number is bounded whatever the units (Edmonds and Karp).
            partner = search.find(vertex, paths >= _QUICK_PATHS)
            if partner is None:
                # By invariants H1 and H2, what a failed search reached can never lead to a live vertex.
                self._drop(search.visited)
                self.reduce(vertex, vertex.left)
                break
            units = self._augment(vertex, search.last_step, partner)
            paths = paths + 1 if partner is earlier else 0
            if partner is earlier:
                units += chosen.pop()[1]
            chosen.append((partner, units))
            earlier = partner
            if self.size() > self._prune_at:
                self._prune()
        return chosen

    def size(self) -> int:
        """The selected vertices that are still kept."""
        return self._kept[0].size + self._kept[1].size

    def _end_up_to(self, due: int, tie: int) -> None:
        while self._unexpired:
            vertex = self._unexpired[0][3]
            if vertex.due > due or (vertex.due == due and vertex.tie > tie):
                break
            heappop(self._unexpired)
            self._end(vertex)

    def _end(self, vertex: Vertex) -> None:
        if vertex.end != NEVER:
            return
        kept = self._kept[vertex.side]
        if vertex.mates:
            kept.remove(vertex)
        vertex.end = self._clock
        if vertex.mates:
            kept.add(vertex)

    def _augment(self, origin: Vertex, last_step: Any, partner: Vertex) -> int:
        units = min(origin.left, partner.left)
        near = last_step
        while near is not origin:
            far = near.parent
            units = min(units, near.shares[near.mates.index(far)])
            near = far.parent
        near = last_step
        self._join(near, partner, units)
        while near is not origin:
            far = near.parent
            self._join(far.parent, far, units)
            self._part(near, far, units)
            near = far.parent
        self.reduce(origin, units)
        self.reduce(partner, units)
        return units

    def _join(self, near: Vertex, far: Vertex, units: int) -> None:
        for vertex, mate in ((near, far), (far, near)):
            if mate in vertex.mates:
                vertex.shares[vertex.mates.index(mate)] += units
                continue
            if not vertex.mates:
                vertex.mates, vertex.shares = [], []
                kept = self._kept[vertex.side]
                kept.add(vertex)
                if vertex.end == NEVER:
                    heappush(self._unexpired, (vertex.due, vertex.tie, vertex.start, vertex))
            vertex.mates.append(mate)
            vertex.shares.append(units)
            search = self._searches[mate.side]
            search.note_mate(vertex, mate)

    def _part(self, near: Vertex, far: Vertex, units: int) -> None:
        for vertex, mate in ((near, far), (far, near)):
            at = vertex.mates.index(mate)
            vertex.shares[at] -= units
            if not vertex.shares[at]:
                del vertex.mates[at], vertex.shares[at]
            if not vertex.mates:
                kept = self._kept[vertex.side]
                kept.remove(vertex)
                vertex.parent = None

    def _drop(self, vertices: list[Vertex]) -> None:
        """Forget their selected units, and the units matched with those."""
        for vertex in vertices:
            while vertex.mates:
                self._part(vertex, vertex.mates[-1], vertex.shares[-1])

    def _prune(self) -> None:
        """Drop what no path from a waiting or future vertex can reach, and then whatever `history` cannot hold."""
        for side in (0, 1):
            future = Vertex(side, -NEVER // 2, self._clock + 1, 0, None)
            self._drop(self._searches[side].unreached([future, *_stand_ins(self._waiting[side].listed())]))
        if self.size() > self.history - self.history // 8:
            self._forget_oldest()
        self._prune_at = min(self.history, max(_SMALL_HISTORY, 2 * self.size(), self._queued // 4))
        self._list_unexpired()

    def _forget_oldest(self) -> None:
        before = self.size()
        for vertex in sorted(self._kept[0].listed() + self._kept[1].listed(), key=attrgetter("end", "start")):
            if self.size() <= self.history - self.history // 4:
                break
            self._drop([vertex])
        self.forgotten += before - self.size()

    def _list_unexpired(self) -> None:
        kept = self._kept[0].listed() + self._kept[1].listed()
        self._unexpired = [(v.due, v.tie, v.start, v) for v in kept if v.end == NEVER]
        heapify(self._unexpired)

    def dump(self) -> list[Any]:
        """Plain values, without the owners. A vertex is known by its `start`."""
        vertices = {v.start: v for side in (0, 1) for v in (*self._waiting[side].listed(), *self._kept[side].listed())}
        rows = [
            [v.start, v.side, v.key, v.left, v.due, v.tie, v.end, [mate.start for mate in v.mates], list(v.shares)]
            for _, v in sorted(vertices.items())
        ]
        return [self._clock, self.history, self._prune_at, self.forgotten, rows]

    def load(self, state: list[Any]) -> dict[int, Vertex]:
        """Undo `dump` on a new selection, and return the vertices by `start`."""
        self._clock, self.history, self._prune_at, self.forgotten, rows = state
        vertices = {row[0]: Vertex(row[1], row[2], row[0], row[3], None) for row in rows}
        for row in rows:
            vertex = vertices[row[0]]
            vertex.due, vertex.tie, vertex.end = row[4:7]
            vertex.mates, vertex.shares = [vertices[start] for start in row[7]], list(row[8])
            if vertex.left:
                self._waiting[vertex.side].add(vertex)
                self._queued += 1
            if vertex.mates:
                self._kept[vertex.side].add(vertex)
        self._list_unexpired()
        return vertices
