"""The vertices of an incomplete interval graph with two sides, and a queue of them in the order of their expiry.

In such a graph each vertex lives for an interval, and only some of the pairs whose intervals meet are adjacent.
Here two vertices of opposite sides are adjacent, or "touch", when their intervals meet and their keys sum to at
most zero. So the edges are never stored, and a lower key has more neighbours. `objectives` makes keys of prices.
"""

from operator import attrgetter
from typing import Any

from matchgate.protocol.limits import MAX_INT64

NEVER = MAX_INT64  # Later than any time, and above any key or count.

_BLOCK_SIZE = 64  # A search skips blocks and then scans one. This keeps both short for a few thousand vertices.
_NO_MATES: list[Any] = []  # Shared and never changed, since most vertices get no mate.


class Vertex:
    """A bid in the graph. One vertex stands for all its units, so that a large bid costs no more than a small one.

    side, key     With the interval, these decide its neighbours. The side is 0 or 1.
    start, end    The interval, counted in arrivals. `start` is its own number, and identifies it. `end` is NEVER
                  while it lives, and then the number of the last arrival that it met.
    due, tie      The time at which it will expire, and its rank among those that expire then.
    left          Its unmatched units.
    owner         Whatever the caller wants back with a match.
    mates         The vertices that its selected units are matched with, and in `mate_units` how many with each.
    near_in       The number of the last walk that reached it as a near vertex (see `walk`).
    far_in        The same, as a far vertex.
    parent        The vertex before it on that walk's path.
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
        self.mates: list[Vertex] = _NO_MATES
        self.mate_units: list[int] = _NO_MATES
        self.near_in = self.far_in = 0
        self.parent: Any = None

    def expires_before(self, other: "Vertex") -> bool:
        if self.due != other.due:
            return self.due < other.due
        return self.tie < other.tie or (self.tie == other.tie and self.start < other.start)

    def touches(self, other: "Vertex") -> bool:
        """Whether it is adjacent to `other`, which must be of the opposite side."""
        return self.key + other.key <= 0 and self.start <= other.end and other.start <= self.end


class Front:
    """Some vertices of one side, reduced to those that no other beats in both key and `end`. The latest is first."""

    def __init__(self, vertices: list[Vertex]) -> None:
        self.vertices: list[Vertex] = []
        lowest = NEVER
        for vertex in sorted(vertices, key=attrgetter("end"), reverse=True):
            if vertex.key < lowest:
                lowest = vertex.key
                self.vertices.append(vertex)

    def touches(self, key: int, start: int) -> bool:
        """Whether any of them is adjacent to a live vertex with this key and start."""
        low, high = 0, len(self.vertices)
        while low < high:
            middle = (low + high) >> 1
            vertex = self.vertices[middle]
            if vertex.end < start:
                high = middle
            elif vertex.key + key > 0:
                low = middle + 1
            else:
                return True
        return False


class Block:
    """Consecutive vertices of an ExpiryQueue. `lowest` is their least key, and `earliest` their least start.

    What a vertex with both of these could not touch, none of them can.
    """

    def __init__(self, vertices: list[Vertex]) -> None:
        self.vertices = vertices
        self.find_least()

    def find_least(self) -> None:
        self.lowest = self.earliest = NEVER
        for vertex in self.vertices:
            self.lowest, self.earliest = min(self.lowest, vertex.key), min(self.earliest, vertex.start)

    def place_of(self, vertex: Vertex) -> int:
        """The index at which `vertex` is, or belongs."""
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
    """Vertices in the order of `due`, `tie` and `start`, in blocks that a search for a neighbour can skip."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.reads = 0  # The blocks and vertices that `first_touching` has looked at.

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
        block.lowest, block.earliest = min(block.lowest, vertex.key), min(block.earliest, vertex.start)
        if len(block.vertices) > _BLOCK_SIZE:
            half = _BLOCK_SIZE // 2
            self.blocks[at : at + 1] = [Block(block.vertices[:half]), Block(block.vertices[half:])]

    def remove(self, vertex: Vertex) -> None:
        at = self._block_of(vertex)
        block = self.blocks[at]
        del block.vertices[block.place_of(vertex)]
        if not block.vertices:
            del self.blocks[at]
        elif vertex.key == block.lowest or vertex.start == block.earliest:
            block.find_least()

    def first(self) -> Vertex | None:
        if not self.blocks:
            return None
        block = self.blocks[0]
        return block.vertices[0]

    def first_touching(self, vertex: Vertex, rival: Vertex | None) -> Vertex | None:
        """The neighbour of `vertex` that expires first, or `rival`, which is in the queue, if none is sooner."""
        count = len(self.blocks) if rival is None else self._block_of(rival) + 1
        for at in range(count):
            block = self.blocks[at]
            self.reads += 1
            if block.lowest + vertex.key <= 0 and block.earliest <= vertex.end:
                self.reads += len(block.vertices)
                for other in block.vertices:
                    if other is rival or other.touches(vertex):
                        return other
        return rival

    def first_touching_any(self, vertices: list[Vertex], rival: Vertex | None) -> Vertex | None:
        """As `first_touching`, for many vertices in one pass."""
        front = Front(vertices)
        count = len(self.blocks) if rival is None else self._block_of(rival) + 1
        for at in range(count):
            block = self.blocks[at]
            if front.touches(block.lowest, block.earliest):
                for other in block.vertices:
                    if other is rival or front.touches(other.key, other.start):
                        return other
        return rival

    def _block_of(self, vertex: Vertex) -> int:
        """The index of the block in which `vertex` is, or belongs."""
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
