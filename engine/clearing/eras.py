"""The selected vertices of one side, filed by when they expired, so that a search reads the recent ones first.

era       A stretch of 256 arrivals. A vertex belongs to the era in which it expired. Those that still live
          belong to an era after all others.
cohort    The selected vertices of one side and one era, sorted by key.
fence     A summary of the old eras, left by a search that read them. A later search can use it in their place.
"""

from matchgate.engine.clearing.graph import NEVER, Vertex

# An era is 256 arrivals. Shorter ones make more cohorts to step through; longer ones, more old vertices to read.
_ERA_BITS = 8


def era_of(end: int) -> int:
    """The era of a vertex with this `end`."""
    return end >> _ERA_BITS


class Cohort:
    """The vertices of one era, sorted by key and then start. None starts before `first` or ends after `last`.

    The walk under way keeps its place here. It has looked at the first `read` vertices, and `unreached` holds those
    of them to which it has found no edge yet.
    """

    def __init__(self, era: int) -> None:
        self.era = era
        self.vertices: list[Vertex] = []
        self.first, self.last = NEVER, 0
        self.read = 0
        self.unreached: list[Vertex] = []

    def add(self, vertex: Vertex) -> None:
        self.vertices.insert(self.place_of(vertex), vertex)
        self.first, self.last = min(self.first, vertex.start), max(self.last, vertex.end)

    def place_of(self, vertex: Vertex) -> int:
        """The index at which `vertex` is, or belongs."""
        low, high = 0, len(self.vertices)
        while low < high:
            middle = (low + high) >> 1
            other = self.vertices[middle]
            if other.key < vertex.key or (other.key == vertex.key and other.start < vertex.start):
                low = middle + 1
            else:
                high = middle
        return low

    def holds(self, vertex: Vertex) -> bool:
        at = self.place_of(vertex)
        return at < len(self.vertices) and self.vertices[at] is vertex

    def touches(self, vertex: Vertex) -> bool:
        """Whether any of its vertices is adjacent to `vertex`."""
        if vertex.start <= self.last and vertex.end >= self.first:
            for other in self.vertices:
                if other.key + vertex.key > 0:
                    break
                if other.touches(vertex):
                    return True
        return False

    def without(self, walk_number: int) -> "Cohort":
        """A copy without the vertices that this walk went through."""
        rest = Cohort(self.era)
        for vertex in self.vertices:
            if vertex.far_in != walk_number:
                rest.vertices.append(vertex)
                rest.first, rest.last = min(rest.first, vertex.start), max(rest.last, vertex.end)
        return rest


def count_up_to(cohorts: list[Cohort], era: int) -> int:
    """How many of the cohorts, which are oldest first, are of this era or an earlier one."""
    low, high = 0, len(cohorts)
    while low < high:
        middle = (low + high) >> 1
        cohort = cohorts[middle]
        if cohort.era <= era:
            low = middle + 1
        else:
            high = middle
    return low


class SelectedByEra:
    """The selected vertices of one side, `size` in all. `cohorts` are oldest first, and none is empty.

    A vertex is filed by its `end`, so it must be removed before that changes, and added again afterwards.
    """

    def __init__(self) -> None:
        self.cohorts: list[Cohort] = []
        self.size = 0

    def add(self, vertex: Vertex) -> None:
        era = era_of(vertex.end)
        at = count_up_to(self.cohorts, era - 1)
        cohort = self.cohorts[at] if at < len(self.cohorts) else None
        if cohort is None or cohort.era != era:
            cohort = Cohort(era)
            self.cohorts.insert(at, cohort)
        cohort.add(vertex)
        self.size += 1

    def remove(self, vertex: Vertex) -> None:
        at = count_up_to(self.cohorts, era_of(vertex.end) - 1)
        cohort = self.cohorts[at]
        del cohort.vertices[cohort.place_of(vertex)]
        if not cohort.vertices:
            del self.cohorts[at]
        self.size -= 1

    def listed(self) -> list[Vertex]:
        vertices = []
        for cohort in self.cohorts:
            vertices += cohort.vertices
        return vertices


class Fence:
    """What a finished search learnt about the eras up to `era`, so that later ones need not read them again.

    The fence divides the vertices of those eras in two. The inside is what the search reached. It is not listed:
    `inside` is only its rough size. `outside` is the rest, as cohorts. No path leads straight from inside to outside.

    So a path can leave the inside only through the mate of an inside vertex, to a later era or a waiting vertex.
    `exits` are the mates that reach furthest: no other beats them in both key and expiry. Whatever a path could reach
    on leaving the inside, one of the exits touches.
    """

    def __init__(self, era: int, exits: list[Vertex]) -> None:
        self.era = era
        self.exits = exits
        self.inside = 0
        self.outside: list[Cohort] = []

    def add_exit(self, mate: Vertex) -> None:
        """Make `mate` an exit, in place of those that it beats, unless one of them is as good."""
        for other in self.exits:
            if other.key <= mate.key and not other.expires_before(mate):
                return
        exits = [mate]  # A new list, since fences may share one.
        for other in self.exits:
            if other.key < mate.key or mate.expires_before(other):
                exits.append(other)
        self.exits = exits

    def survives(self, vertex: Vertex, mate: Vertex) -> bool:
        """Take note that `vertex` has a new mate. False if that opens a way from the inside to the outside."""
        era = era_of(vertex.end)
        if era > self.era:
            return True
        at = count_up_to(self.outside, era)
        cohort = self.outside[at - 1] if at else None
        if cohort is not None and cohort.holds(vertex):  # It is outside, so the inside leads nowhere new.
            return True
        for cohort in self.outside:
            if cohort.touches(mate):
                return False
        self.add_exit(mate)
        return True
