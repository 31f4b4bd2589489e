"""Algorithm 2.2: select vertices online, so that those selected are the vertices of a largest matching.

`reference` has the algorithm as published. This one selects the same pairs, and differs in three ways:

- A vertex has many units, so the perfect matching on the selected units is a flow. One path carries many units.
- `search` finds the partner of an expiring vertex without listing edges.
- The paper's selection grows for ever. Here it is pruned, whenever it has doubled, of what no path can use again.

A vertex's "partner" is the one that it is selected with, and trades with. Its "mates" are those that it is matched
with. The matching only proves that the trades could have been paired without a loss, and each path rearranges it.
"""

from heapq import heapify, heappop, heappush
from operator import attrgetter
from typing import Any

from matchgate.engine.clearing.eras import SelectedByEra
from matchgate.engine.clearing.graph import NEVER, ExpiryQueue, Vertex
from matchgate.engine.clearing.search import Search

# These decide what is kept, and so are part of the market's rules: a journal replays only with the same values.
_DEFAULT_HISTORY = 4_000  # The least cap, unless one is given. A larger one loses fewer trades, and costs time.
_HISTORY_PER_WAITING = 3  # Paths reach further back where more bids wait, so the default cap grows with them.
_MIN_PRUNE_SIZE = 64  # A smaller selection is not worth a walk to prune it.
_WAITING_PER_KEPT = 4  # Pruning sorts the waiting vertices, so it is put off while they outnumber the kept by this.
_MIN_ROOM_PART = 8  # Pruning must leave an eighth of the cap free, or it would soon run again.
_FORGET_PART = 4  # If it does not, the oldest are forgotten until a quarter is free.
_QUICK_PATHS = 64  # After this many more paths to one partner, the search insists on shortest ones.
_STAND_INS = 64  # The most origins of a pruning walk. More would prune more closely, and more slowly.

_LOWEST_KEY = -NEVER // 2  # Below every real key, with room to add one without overflow.
_BEFORE_ANY_TIE = -1  # At one instant, arrivals come before expiries.


def _stand_ins(waiting: list[Vertex]) -> list[Vertex]:
    """A few made-up vertices that between them have all the neighbours of `waiting`, and perhaps more.

    Each stands for a run of arrivals, and has their earliest start and lowest key.
    """
    waiting = sorted(waiting, key=attrgetter("start"))
    step = len(waiting) // _STAND_INS + 1
    runs = [waiting[at : at + step] for at in range(0, len(waiting), step)]
    return [Vertex(run[0].side, min(map(attrgetter("key"), run)), run[0].start, 0, None) for run in runs]


class Selection:
    """The waiting vertices, the selected ones, and a perfect matching on the selected units.

    A selected vertex is kept only while an alternating path could still use it. If more than `history` are, the oldest
    go even so, and `forgotten` counts them. The selection still has a perfect matching, but may not be the largest.
    Without a `history`, the cap grows with the most vertices that have waited at once.

    Each of `_waiting`, `_kept` and `_searches` has one entry for each side.
    """

    def __init__(self, history: int | None) -> None:
        self.history_cap = history or _DEFAULT_HISTORY
        self._cap_grows = history is None
        self._waiting_count = 0
        self.forgotten = 0
        self._last_start = 0
        self._prune_at = min(self.history_cap, _MIN_PRUNE_SIZE)
        self._waiting = [ExpiryQueue(), ExpiryQueue()]
        self._kept = [SelectedByEra(), SelectedByEra()]
        self._searches = [Search(self._kept[1 - side], self._waiting[1 - side]) for side in (0, 1)]
        self._unexpired: list[tuple[int, int, int, Vertex]] = []  # A heap of the selected vertices that live.

    def add(self, vertex: Vertex, now: int) -> None:
        """Let an arriving vertex wait. `now` is the time, in the units of `due`."""
        self._end_up_to(now, _BEFORE_ANY_TIE)
        self._last_start = vertex.start
        queue = self._waiting[vertex.side]
        queue.add(vertex)
        self._waiting_count += 1
        if self._cap_grows:
            self.history_cap = max(self.history_cap, _HISTORY_PER_WAITING * self._waiting_count)

    def reduce(self, vertex: Vertex, units: int) -> None:
        """Strike out up to `units` unselected units, as if they had never come. Selected ones stay until due."""
        if vertex.left:
            vertex.left -= min(units, vertex.left)
            if not vertex.left:
                queue = self._waiting[vertex.side]
                queue.remove(vertex)
                self._waiting_count -= 1

    def expire(self, vertex: Vertex) -> list[tuple[Vertex, int]]:
        """Select each unit with the live one that expires first, of those that leave a perfect matching.

        Returns the partners in order, with the units of each. Units that find none are struck out.
        """
        self._end_up_to(vertex.due, vertex.tie)
        self._end(vertex)
        search = self._searches[vertex.side]
        chosen: list[tuple[Vertex, int]] = []
        earlier, paths = None, 0  # The last partner, and how many more paths have led to it.
        while vertex.left:
            # Shortest paths cost more to find, but their number is bounded whatever the units (Edmonds and Karp).
            partner = search.find(vertex, paths >= _QUICK_PATHS)
            if partner is None:
                # By the paper's invariants H1 and H2, what a failed search reached can never lead to a live vertex.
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
        """End the selected vertices that are due by then. The caller does not report one that has traded in full."""
        while self._unexpired:
            vertex = self._unexpired[0][3]
            if vertex.due > due or (vertex.due == due and vertex.tie > tie):
                break
            heappop(self._unexpired)
            self._end(vertex)

    def _end(self, vertex: Vertex) -> None:
        """Close the vertex's interval, which moves it to the cohort of the current era."""
        if vertex.end != NEVER:
            return
        kept = self._kept[vertex.side]
        if vertex.mates:
            kept.remove(vertex)
        vertex.end = self._last_start
        if vertex.mates:
            kept.add(vertex)

    def _augment(self, origin: Vertex, last_step: Any, partner: Vertex) -> int:
        """Flip the path from `origin` to `partner`, for as many units as it can carry, and return that number."""
        units = min(origin.left, partner.left)
        near = last_step
        while near is not origin:
            far = near.parent
            units = min(units, near.mate_units[near.mates.index(far)])
            near = far.parent
        near = last_step
        self._match(near, partner, units)
        while near is not origin:
            far = near.parent
            self._match(far.parent, far, units)
            self._unmatch(near, far, units)
            near = far.parent
        self.reduce(origin, units)
        self.reduce(partner, units)
        return units

    def _match(self, near: Vertex, far: Vertex, units: int) -> None:
        """Match `units` more between the two. A vertex is kept from when it gets its first mate."""
        for vertex, mate in ((near, far), (far, near)):
            if mate in vertex.mates:
                vertex.mate_units[vertex.mates.index(mate)] += units
                continue
            if not vertex.mates:
                vertex.mates, vertex.mate_units = [], []
                kept = self._kept[vertex.side]
                kept.add(vertex)
                if vertex.end == NEVER:
                    heappush(self._unexpired, (vertex.due, vertex.tie, vertex.start, vertex))
            vertex.mates.append(mate)
            vertex.mate_units.append(units)
            search = self._searches[mate.side]
            search.note_mate(vertex, mate)

    def _unmatch(self, near: Vertex, far: Vertex, units: int) -> None:
        """Match `units` fewer between the two. A vertex is let go when it loses its last mate."""
        for vertex, mate in ((near, far), (far, near)):
            at = vertex.mates.index(mate)
            vertex.mate_units[at] -= units
            if not vertex.mate_units[at]:
                del vertex.mates[at], vertex.mate_units[at]
            if not vertex.mates:
                kept = self._kept[vertex.side]
                kept.remove(vertex)
                vertex.parent = None

    def _drop(self, vertices: list[Vertex]) -> None:
        """Let go of these vertices' selected units and those matched with them, so the rest stay matched."""
        for vertex in vertices:
            while vertex.mates:
                self._unmatch(vertex, vertex.mates[-1], vertex.mate_units[-1])

    def _prune(self) -> None:
        """Drop what no path from a waiting or future vertex can reach, and then whatever the cap cannot hold."""
        for side in (0, 1):
            future = Vertex(side, _LOWEST_KEY, self._last_start + 1, 0, None)  # Covers all that may yet arrive.
            self._drop(self._searches[side].unreached([future, *_stand_ins(self._waiting[side].listed())]))
        if self.size() > self.history_cap - self.history_cap // _MIN_ROOM_PART:
            self._forget_oldest()
        worthwhile = max(_MIN_PRUNE_SIZE, 2 * self.size(), self._waiting_count // _WAITING_PER_KEPT)
        self._prune_at = min(self.history_cap, worthwhile)
        self._rebuild_unexpired()

    def _forget_oldest(self) -> None:
        before = self.size()
        for vertex in sorted(self._kept[0].listed() + self._kept[1].listed(), key=attrgetter("end", "start")):
            if self.size() <= self.history_cap - self.history_cap // _FORGET_PART:
                break
            self._drop([vertex])
        self.forgotten += before - self.size()

    def _rebuild_unexpired(self) -> None:
        kept = self._kept[0].listed() + self._kept[1].listed()
        self._unexpired = [(v.due, v.tie, v.start, v) for v in kept if v.end == NEVER]
        heapify(self._unexpired)

    def dump(self) -> list[Any]:
        """Plain values, without the owners. A vertex is known by its `start`."""
        vertices = {v.start: v for side in (0, 1) for v in (*self._waiting[side].listed(), *self._kept[side].listed())}
        rows = [
            [v.start, v.side, v.key, v.left, v.due, v.tie, v.end, [mate.start for mate in v.mates], list(v.mate_units)]
            for _, v in sorted(vertices.items())
        ]
        return [self._last_start, self.history_cap, self._prune_at, self.forgotten, rows]

    def load(self, state: list[Any]) -> dict[int, Vertex]:
        """Undo `dump` on a new selection, and return the vertices by `start`."""
        self._last_start, self.history_cap, self._prune_at, self.forgotten, rows = state
        vertices = {start: Vertex(side, key, start, left, None) for start, side, key, left, *_ in rows}
        for start, _, _, _, due, tie, end, mates, mate_units in rows:
            vertex = vertices[start]
            vertex.due, vertex.tie, vertex.end = due, tie, end
            vertex.mates, vertex.mate_units = [vertices[mate] for mate in mates], list(mate_units)
            if vertex.left:
                self._waiting[vertex.side].add(vertex)
                self._waiting_count += 1
            if vertex.mates:
                self._kept[vertex.side].add(vertex)
        self._rebuild_unexpired()
        return vertices
