"""An incomplete interval graph with two sides, and two ways to keep its vertices.

Vertices of opposite sides are adjacent when their intervals meet and their keys sum to at most zero.
Nothing here knows what a key stands for.
"""

from heapq import heapify, heappop, heappush
from typing import Any

from matchgate.protocol.limits import MAX_INT64

NEVER = MAX_INT64

_BLOCK = 64
_SMALL_HEAP = 32
_NONE: list[Any] = []  # Shared and never changed, since most vertices get no mate.


class Vertex:
    """Stands for `left` identical unmatched units, on side 0 or 1.

    `start` numbers the arrivals. `end` is NEVER until the vertex expires, and then the last start so far.
    Vertices expire in the order of (`due`, `tie`, `start`).
    `mates` and `shares` say how its selected units are matched; `seen`, `passed` and `parent` belong to the searches.
    """

    def __init__(self, side: int, key: int, start: int, left: int, owner: Any) -> None:
        self.side = side
        self.key = key
        self.start = start
        self.end = NEVER
        self.left = left
        self.owner = owner
        self.due = NEVER
        self.tie = start
        self.mates: list[Vertex] = _NONE
        self.shares: list[int] = _NONE
        self.seen = self.passed = 0
        self.parent: Any = None

    def expires_before(self, other: "Vertex") -> bool:
        if self.due != other.due:
            return self.due < other.due
        return self.tie < other.tie or (self.tie == other.tie and self.start < other.start)

    def touches(self, other: "Vertex") -> bool:
        return self.key + other.key <= 0 and self.start <= other.end and other.start <= self.end


class Block:
    """A run of an ExpiryQueue. `lowest` is the least key in it."""

    def __init__(self, vertices: list[Vertex]) -> None:
        self.vertices = vertices
        self.measure()

    def measure(self) -> None:
        self.lowest = NEVER
        for vertex in self.vertices:
            self.lowest = min(self.lowest, vertex.key)

    def place_of(self, vertex: Vertex) -> int:
        low, high = 0, len(self.vertices)
        while low < high:
            middle = (low + high) >> 1
            other = self.vertices[middle]
            if other.expires_before(vertex):
                low = middle + 1
            else:
                high = middle
        return low


class ExpiryQueue:
    """Vertices in the order of their expiry, in blocks that a search for a neighbour can skip."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []

    def listed(self) -> list[Vertex]:
        vertices = []
        for block in self.blocks:
            vertices += block.vertices
        return vertices

    def add(self, vertex: Vertex) -> None:
        if not self.blocks:
            self.blocks.append(Block([vertex]))
            return
        at = self._block_of(vertex)
        block = self.blocks[at]
        block.vertices.insert(block.place_of(vertex), vertex)
        block.lowest = min(block.lowest, vertex.key)
        if len(block.vertices) > _BLOCK:
            half = _BLOCK // 2
            self.blocks[at : at + 1] = [Block(block.vertices[:half]), Block(block.vertices[half:])]

    def remove(self, vertex: Vertex) -> None:
        at = self._block_of(vertex)
        block = self.blocks[at]
        del block.vertices[block.place_of(vertex)]
        if not block.vertices:
            del self.blocks[at]
        elif vertex.key == block.lowest:
            block.measure()

    def first(self) -> Vertex | None:
        if not self.blocks:
            return None
        block = self.blocks[0]
        return block.vertices[0]

    def first_touching(self, vertex: Vertex, rival: Vertex | None) -> Vertex | None:
        """The neighbour of `vertex` that expires first, or `rival`, which is in the queue, if none is sooner."""
        for block in self.blocks:
            if block.lowest + vertex.key <= 0:
                for other in block.vertices:
                    if other is rival or other.touches(vertex):
                        return other
            elif rival is not None:
                other = block.vertices[-1]
                if not other.expires_before(rival):
                    break
        return rival

    def _block_of(self, vertex: Vertex) -> int:
        low, high = 0, len(self.blocks) - 1
        while low < high:
            middle = (low + high) >> 1
            block = self.blocks[middle]
            last = block.vertices[-1]
            if last.expires_before(vertex):
                low = middle + 1
            else:
                high = middle
        return low


class Greedy:
    """Algorithm 2.1: match a vertex as it arrives. It finds at least half of the largest matching.

    Of several neighbours it takes the lowest key, and then the oldest. `waiting` counts the unmatched units.
    """

    def __init__(self) -> None:
        self.waiting = 0
        self._heaps: list[list[tuple[int, int, Vertex]]] = [[], []]
        self._sweep_at = _SMALL_HEAP

    def add(self, vertex: Vertex) -> list[tuple[Vertex, int]]:
        """The vertices that it is matched with, and the units of each."""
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
            self._sweep_at = max(_SMALL_HEAP, 2 * (len(self._heaps[0]) + len(self._heaps[1])))
        heappush(self._heaps[vertex.side], (vertex.key, vertex.start, vertex))
        self.waiting += vertex.left


class Panel:
    """Several greedy matchings of the same arrivals, each with keys of its own."""

    def __init__(self, size: int) -> None:
        self._members = [Greedy() for _ in range(size)]

    def add(self, vertices: list[Vertex]) -> dict[int, list[tuple[Vertex, int]]]:
        """Give each member its vertex. Returns the matches of those that make any."""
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
        most = 0
        for member in self._members:
            most = max(most, member.waiting)
        return most
