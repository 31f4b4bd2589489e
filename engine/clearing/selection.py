"""Algorithm 2.2: select vertices online, so that those selected are the vertices of a largest matching.

`reference` has the algorithm as published. This one selects the same pairs, and differs in three ways:

- A vertex has many units, so the perfect matching on the selected units is a flow. One path carries many units.
- `search` finds the partner of an expiring vertex without listing edges.
- The paper's selection grows for ever. Here it is pruned, whenever it has doubled, of what no path can use again.

A vertex's "partner" is the one that it is selected with, and trades with. Its "mates" are those that it is matched
with. The matching only proves that the trades could have been paired without a loss, and each path rearranges it.

An expiry goes in steps: one search, or a part of the tidying up. A search cannot be cut into steps, because its length
depends on fences, which a snapshot leaves out. The cap on history bounds it instead.
"""

from collections.abc import Callable, Generator, Iterator
from itertools import islice
from operator import attrgetter
from typing import Any

from matchgate.engine.clearing.eras import SelectedByEra
from matchgate.engine.clearing.graph import NEVER, ExpiryQueue, Vertex
from matchgate.engine.clearing.search import Search

# Partners, with the units of each.
Pairs = list[tuple[Vertex, int]]

# These decide what is kept, and so are part of the market's rules: a journal replays only with the same values.
_DEFAULT_HISTORY = 4_000  # The least cap, unless one is given. A larger one loses fewer trades, and costs time.
_HISTORY_PER_WAITING = 3  # Paths reach further back where more bids wait, so the default cap grows with them.
MAX_DEFAULT_HISTORY = 20_000  # It grows no further, so that a search through all of it stays short.
_MIN_PRUNE_SIZE = 64  # A smaller selection is not worth a walk to prune it.
_WAITING_PER_KEPT = 4  # Pruning sorts the waiting vertices, so it is put off while they outnumber the kept by this.
_MIN_ROOM_PART = 8  # Pruning must leave an eighth of the cap free, or it would soon run again.
_FORGET_PART = 4  # If it does not, the oldest are forgotten until a quarter is free.
_QUICK_PATHS = 64  # After this many more paths to one partner, the search insists on shortest ones.
_STAND_INS = 64  # The most origins of a pruning walk. More would prune more closely, and more slowly.
_READS_PER_STEP = 4_096  # Of waiting vertices. This takes well under a millisecond,
_DROPS_PER_STEP = 256  # and so does letting go of this many matched pairs.

_LOWEST_KEY = -NEVER // 2  # Below every real key, with room to add one without overflow.
_BEFORE_ANY_TIE = -1  # At one instant, arrivals come before expiries.


def _lowest_key(vertices: list[Vertex]) -> int:
    lowest = NEVER
    for vertex in vertices:
        lowest = min(lowest, vertex.key)
    return lowest


def _stand_ins(waiting: dict[int, Vertex]) -> Generator[Pairs, None, list[Vertex]]:
    """A few made-up vertices that between them have all the neighbours of `waiting`, and perhaps more.

    Each stands for a run of arrivals, and has their earliest start and lowest key.
    """
    stand_ins, length, rest = [], len(waiting) // _STAND_INS + 1, iter(waiting.values())
    for first in rest:
        key, run = first.key, islice(rest, length - 1)
        while part := list(islice(run, _READS_PER_STEP)):
            key = min(key, _lowest_key(part))
            if len(waiting) > _READS_PER_STEP:
                yield []
        stand_ins.append(Vertex(first.side, key, first.start, 0, None))
    return stand_ins


def _place_among(mates: list[Vertex], mate: Vertex) -> int:
    """The index of `mate`, or -1. A large bid has thousands of mates, and the oldest and newest change most."""
    last = len(mates) - 1
    for at in range((len(mates) + 1) // 2):
        if mates[last - at] is mate:
            return last - at
        if mates[at] is mate:
            return at
    return -1


class Selection:
    """The waiting vertices, the selected ones, and a perfect matching on the selected units.

    A selected vertex is kept only while an alternating path could still use it. If more than `history` are, the oldest
    go even so, and `forgotten` counts them. The selection still has a perfect matching, but may not be the largest.
    Without a `history`, the cap grows with the most vertices that have waited at once.

    Each of `_waiting`, `_by_start`, `_kept` and `_searches` has one entry for each side.
    """

    def __init__(self, history: int | None) -> None:
        self.history_cap = history or _DEFAULT_HISTORY
        self._cap_grows = history is None
        self._waiting_count = 0
        self.forgotten = 0
        self._last_start = 0
        self._prune_at = min(self.history_cap, _MIN_PRUNE_SIZE)
        self._waiting = [ExpiryQueue(), ExpiryQueue()]
        self._by_start: list[dict[int, Vertex]] = [{}, {}]  # The waiting vertices again, in order of arrival.
        self._kept = [SelectedByEra(), SelectedByEra()]
        self._searches = [Search(self._kept[1 - side], self._waiting[1 - side]) for side in (0, 1)]
        self._unexpired = ExpiryQueue()  # The kept vertices that live.

    def add(self, vertex: Vertex, now: int, ceiling: int = MAX_DEFAULT_HISTORY) -> None:
        """Let an arriving vertex wait. `now` is the time, in the units of `due`. A growing cap stops at `ceiling`."""
        self._end_up_to(now, _BEFORE_ANY_TIE)
        self._last_start = vertex.start
        self._enqueue(vertex)
        if self._cap_grows:
            self.history_cap = min(ceiling, max(self.history_cap, _HISTORY_PER_WAITING * self._waiting_count))
            self._prune_at = min(self._prune_at, self.history_cap)

    def _enqueue(self, vertex: Vertex) -> None:
        queue = self._waiting[vertex.side]
        queue.add(vertex)
        self._by_start[vertex.side][vertex.start] = vertex
        self._waiting_count += 1

    def reduce(self, vertex: Vertex, units: int) -> None:
        """Strike out up to `units` unselected units, as if they had never come. Selected ones stay until due."""
        if vertex.left:
            vertex.left -= min(units, vertex.left)
            if not vertex.left:
                queue = self._waiting[vertex.side]
                queue.remove(vertex)
                del self._by_start[vertex.side][vertex.start]
                self._waiting_count -= 1

    def expire(self, vertex: Vertex) -> Pairs:
        """Select each unit with the live one that expires first, of those that leave a perfect matching.

        Returns the partners in order, with the units of each. Units that find none are struck out.
        """
        chosen = []
        for pairs in self.expire_in_steps(vertex, None):
            chosen += pairs
        return chosen

    def expire_in_steps(self, vertex: Vertex, most_units: Callable[[Vertex], int] | None) -> Iterator[Pairs]:
        """As `expire`, yielding after each step the partner that it has finished with, if any.

        `most_units` limits the units of a partner, and is asked once all earlier partners have been yielded.
        If the limit stands in the way, the expiry ends there, and `vertex` keeps the rest of its units.
        """
        self._end_up_to(vertex.due, vertex.tie)
        self._end(vertex)
        earlier, units, allowed, paths = None, 0, 0, 0  # The last partner, and how many paths have led to it.
        while vertex.left:
            # Shortest paths cost more to find, but their number is bounded whatever the units (Edmonds and Karp).
            partner = self._find(vertex, paths > _QUICK_PATHS)
            if earlier is not None:
                yield [] if partner is earlier else [(earlier, units)]
            if partner is None:
                # By the paper's invariants H1 and H2, what a failed search reached can never lead to a live vertex.
                yield from self._drop(self._visited(vertex), 0)
                self.reduce(vertex, vertex.left)
                return
            if partner is not earlier:
                earlier, units, paths = partner, 0, 0
                allowed = NEVER if most_units is None else most_units(partner)
            if units == allowed:
                break
            units += self._augment(vertex, partner, allowed - units)
            paths += 1
            if self.size() > self._prune_at:
                yield from self._prune()
        if earlier is not None and units:
            yield [(earlier, units)]

    def pair_outside(self, vertex: Vertex) -> Pairs:
        """Pair units with the neighbour that expires first, if there is one, and strike out both without selecting."""
        queue = self._waiting[1 - vertex.side]
        partner = queue.first_touching(vertex, None)
        if partner is None or not vertex.left:
            return []
        units = min(vertex.left, partner.left)
        self.reduce(vertex, units)
        self.reduce(partner, units)
        return [(partner, units)]

    def size(self) -> int:
        """The selected vertices that are still kept."""
        return self._kept[0].size + self._kept[1].size

    def _find(self, origin: Vertex, shortest: bool) -> Vertex | None:
        search = self._searches[origin.side]
        return search.find(origin, shortest)

    def _visited(self, origin: Vertex) -> list[Vertex]:
        search = self._searches[origin.side]
        return search.visited

    def _end_up_to(self, due: int, tie: int) -> None:
        """End the selected vertices that are due by then. The caller does not report one that has traded in full."""
        vertex = self._unexpired.first()
        while vertex is not None and (vertex.due < due or (vertex.due == due and vertex.tie <= tie)):
            self._end(vertex)
            vertex = self._unexpired.first()

    def _end(self, vertex: Vertex) -> None:
        """Close the vertex's interval, which moves it to the cohort of the current era."""
        if vertex.end != NEVER:
            return
        if vertex.mates:
            self._let_go(vertex)
        vertex.end = self._last_start
        if vertex.mates:
            self._keep(vertex)

    def _keep(self, vertex: Vertex) -> None:
        kept = self._kept[vertex.side]
        kept.add(vertex)
        if vertex.end == NEVER:
            self._unexpired.add(vertex)

    def _let_go(self, vertex: Vertex) -> None:
        kept = self._kept[vertex.side]
        kept.remove(vertex)
        if vertex.end == NEVER:
            self._unexpired.remove(vertex)

    def _augment(self, origin: Vertex, partner: Vertex, most: int) -> int:
        """Flip the path just found, for as many units as it can carry up to `most`, and return that number."""
        search = self._searches[origin.side]
        last_step: Any = search.last_step
        units = min(origin.left, partner.left, most)
        near = last_step
        while near is not origin:
            far = near.parent
            units = min(units, near.mate_units[_place_among(near.mates, far)])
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
        known = far in near.mates if len(near.mates) < len(far.mates) else near in far.mates
        for vertex, mate in ((near, far), (far, near)):
            if known:
                vertex.mate_units[_place_among(vertex.mates, mate)] += units
                continue
            if not vertex.mates:
                vertex.mates, vertex.mate_units = [], []
                self._keep(vertex)
            vertex.mates.append(mate)
            vertex.mate_units.append(units)
            search = self._searches[mate.side]
            search.note_mate(vertex, mate)

    def _unmatch(self, near: Vertex, far: Vertex, units: int) -> None:
        """Match `units` fewer between the two. A vertex is let go when it loses its last mate."""
        for vertex, mate in ((near, far), (far, near)):
            at = _place_among(vertex.mates, mate)
            vertex.mate_units[at] -= units
            if not vertex.mate_units[at]:
                del vertex.mates[at], vertex.mate_units[at]
            if not vertex.mates:
                self._let_go(vertex)
                vertex.parent = None

    def _drop(self, vertices: list[Vertex], down_to: int) -> Iterator[Pairs]:
        """Let go of these vertices' selected units and those matched with them, so the rest stay matched.

        It spares the remaining vertices once no more than `down_to` are kept.
        """
        count = 0
        for vertex in vertices:
            if self.size() <= down_to:
                break
            while vertex.mates:
                self._unmatch(vertex, vertex.mates[-1], vertex.mate_units[-1])
                count += 1
                if count % _DROPS_PER_STEP == 0:
                    yield []

    def _prune(self) -> Iterator[Pairs]:
        """Drop what no path from a waiting or future vertex can reach, and then whatever the cap cannot hold."""
        for side in (0, 1):
            future = Vertex(side, _LOWEST_KEY, self._last_start + 1, 0, None)  # Covers all that may yet arrive.
            stand_ins = yield from _stand_ins(self._by_start[side])
            yield []
            yield from self._drop(self._searches[side].unreached([future, *stand_ins]), 0)
        before = self.size()
        if before > self.history_cap - self.history_cap // _MIN_ROOM_PART:
            yield []
            oldest_first = sorted(self._kept[0].listed() + self._kept[1].listed(), key=attrgetter("end", "start"))
            yield from self._drop(oldest_first, self.history_cap - self.history_cap // _FORGET_PART)
            self.forgotten += before - self.size()
        worthwhile = max(_MIN_PRUNE_SIZE, 2 * self.size(), self._waiting_count // _WAITING_PER_KEPT)
        self._prune_at = min(self.history_cap, worthwhile)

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
                self._enqueue(vertex)
            if vertex.mates:
                self._keep(vertex)
        return vertices
