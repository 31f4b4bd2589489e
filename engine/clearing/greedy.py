"""Algorithm 2.1: match a vertex as it arrives. This finds at least half of the largest matching."""

from matchgate.engine.clearing.graph import NEVER, ExpiryQueue, Vertex

PARTNERS_PER_STEP = 16  # Most arrivals meet fewer, and need no task. Journals count steps, so this is a rule.


class GreedyMatching:
    """The unmatched vertices, in one queue for each side. `waiting` counts their units.

    Of several neighbours, an arrival takes the lowest key, and then the oldest. So a vertex is queued with its key as
    its `due`. Every vertex here is live, and keys alone decide who is adjacent: the caller reduces a vertex to nothing
    when it expires.
    """

    def __init__(self) -> None:
        self.waiting = 0
        self._queues = [ExpiryQueue(), ExpiryQueue()]

    def add(self, vertex: Vertex) -> list[tuple[Vertex, int]]:
        """Match an arriving vertex, and keep what is left of it. Returns its partners, with the units of each.

        If they number PARTNERS_PER_STEP it has not finished, and must be called again with the same vertex.
        """
        queue = self._queues[1 - vertex.side]
        matched: list[tuple[Vertex, int]] = []
        while vertex.left:
            other = queue.first()
            if other is None or other.key + vertex.key > 0:
                self._rest(vertex)
                break
            units = min(vertex.left, other.left)
            vertex.left -= units
            self.reduce(other, units)
            matched.append((other, units))
            if len(matched) == PARTNERS_PER_STEP:
                break
        return matched

    def reduce(self, vertex: Vertex, units: int) -> None:
        """Take away up to `units`."""
        units = min(units, vertex.left)
        vertex.left -= units
        if units and vertex.due != NEVER:  # Otherwise it is still arriving.
            self.waiting -= units
            if not vertex.left:
                queue = self._queues[vertex.side]
                queue.remove(vertex)

    def _rest(self, vertex: Vertex) -> None:
        vertex.due = vertex.key
        queue = self._queues[vertex.side]
        queue.add(vertex)
        self.waiting += vertex.left


def any_left(vertices: list[Vertex]) -> bool:
    for vertex in vertices:  # noqa: SIM110 (a generator would not be compiled as a loop)
        if vertex.left:
            return True
    return False


class GreedyPanel:
    """Several greedy matchings of the same arrivals, each with keys of its own. They are the experts of `hedge`."""

    def __init__(self, size: int) -> None:
        self.members = [GreedyMatching() for _ in range(size)]

    def add(self, vertices: list[Vertex]) -> dict[int, list[tuple[Vertex, int]]]:
        """Give each member its vertex. Returns the matches of those that make any, by the member's index."""
        matches = {}
        for at in range(len(vertices)):
            member = self.members[at]
            matched = member.add(vertices[at])
            if matched:
                matches[at] = matched
        return matches

    def reduce(self, vertices: list[Vertex], units: int) -> None:
        for at in range(len(vertices)):
            member = self.members[at]
            member.reduce(vertices[at], units)

    def most_waiting(self) -> int:
        """The most unmatched units that one member holds."""
        most = 0
        for member in self.members:
            most = max(most, member.waiting)
        return most
