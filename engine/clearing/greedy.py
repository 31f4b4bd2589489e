"""Algorithm 2.1: match a vertex as it arrives. This finds at least half of the largest matching."""

from heapq import heapify, heappop, heappush

from matchgate.engine.clearing.graph import Vertex

_MIN_SWEEP_SIZE = 32  # Smaller heaps hold too little to be worth rebuilding.


class GreedyMatching:
    """The unmatched vertices, in one heap for each side. `waiting` counts their units.

    Of several neighbours, an arrival takes the lowest key, and then the oldest. Every vertex here is live, so keys
    alone decide who is adjacent: the caller reduces a vertex to nothing when it expires.
    """

    def __init__(self) -> None:
        self.waiting = 0
        self._heaps: list[list[tuple[int, int, Vertex]]] = [[], []]
        self._sweep_at = _MIN_SWEEP_SIZE

    def add(self, vertex: Vertex) -> list[tuple[Vertex, int]]:
        """Match an arriving vertex, and keep what is left of it. Returns its partners, with the units of each."""
        heap = self._heaps[1 - vertex.side]
        matched = []
        while vertex.left and heap:
            other = heap[0][2]
            if other.key + vertex.key > 0:
                break
            units = min(vertex.left, other.left)
            if units:
                vertex.left -= units
                self.reduce(other, units)
                matched.append((other, units))
            if not other.left:
                heappop(heap)
        if vertex.left:
            self._rest(vertex)
        return matched

    def reduce(self, vertex: Vertex, units: int) -> None:
        """Take away up to `units`. An empty vertex stays in its heap, which is swept whenever it has doubled."""
        units = min(units, vertex.left)
        vertex.left -= units
        self.waiting -= units

    def _rest(self, vertex: Vertex) -> None:
        if len(self._heaps[0]) + len(self._heaps[1]) >= self._sweep_at:
            self._heaps = [[entry for entry in heap if entry[2].left] for heap in self._heaps]
            for heap in self._heaps:
                heapify(heap)
            self._sweep_at = max(_MIN_SWEEP_SIZE, 2 * (len(self._heaps[0]) + len(self._heaps[1])))
        heappush(self._heaps[vertex.side], (vertex.key, vertex.start, vertex))
        self.waiting += vertex.left


class GreedyPanel:
    """Several greedy matchings of the same arrivals, each with keys of its own. They are the experts of `hedge`."""

    def __init__(self, size: int) -> None:
        self._members = [GreedyMatching() for _ in range(size)]

    def add(self, vertices: list[Vertex]) -> dict[int, list[tuple[Vertex, int]]]:
        """Give each member its vertex. Returns the matches of those that make any, by the member's index."""
        matches = {}
        for at in range(len(vertices)):
            member = self._members[at]
            matched = member.add(vertices[at])
            if matched:
                matches[at] = matched
        return matches

    def reduce(self, vertices: list[Vertex], units: int) -> None:
        for at in range(len(vertices)):
            member = self._members[at]
            member.reduce(vertices[at], units)

    def most_waiting(self) -> int:
        """The most unmatched units that one member holds."""
        most = 0
        for member in self._members:
            most = max(most, member.waiting)
        return most
