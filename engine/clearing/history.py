"""The selected vertices of one side, arranged so that a search reads the recent ones and little else."""

from matchgate.engine.clearing.graph import NEVER, Vertex

_ERA_BITS = 8


def era_of(end: int) -> int:
    """Vertices that expire within the same 256 arrivals share an era."""
    return end >> _ERA_BITS


class Cohort:
    """Vertices of one era, by key and start. None starts before `first` or ends after `last`.

    `admitted` and `missed` belong to the search under way: it has read that many, and not yet reached these.
    """

    def __init__(self, era: int) -> None:
        self.era = era
        self.vertices: list[Vertex] = []
        self.first, self.last = NEVER, 0
        self.admitted = 0
        self.missed: list[Vertex] = []

    def add(self, vertex: Vertex) -> None:
        self.vertices.insert(self.place_of(vertex), vertex)
        self.first, self.last = min(self.first, vertex.start), max(self.last, vertex.end)

    def place_of(self, vertex: Vertex) -> int:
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
        if vertex.start <= self.last and vertex.end >= self.first:
            for other in self.vertices:
                if other.key + vertex.key > 0:
                    break
                if other.touches(vertex):
                    return True
        return False

    def without(self, passed: int) -> "Cohort":
        """A copy without the vertices that search number `passed` went through."""
        rest = Cohort(self.era)
        for vertex in self.vertices:
            if vertex.passed != passed:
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


class History:
    """`cohorts` are oldest first, and none is empty. The vertices that have not expired are the last."""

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

    It reached all their vertices but those in `outside`, about `inside` in all. A path leaves the inside only by
    a mate of an inside vertex, to a later era or a waiting vertex. `exits` are the mates that reach furthest: no
    other beats them in both key and expiry.
    """

    def __init__(self, era: int, exits: list[Vertex]) -> None:
        self.era = era
        self.exits = exits
        self.inside = 0
        self.outside: list[Cohort] = []

    def add_exit(self, mate: Vertex) -> None:
        for other in self.exits:
            if other.key <= mate.key and not other.expires_before(mate):
                return
        exits = [mate]  # A new list, since fences share them.
        for other in self.exits:
            if other.key < mate.key or mate.expires_before(other):
                exits.append(other)
        self.exits = exits

    def survives(self, vertex: Vertex, mate: Vertex) -> bool:
        """Take note of a new mate. False if that opens a way from the inside to the outside."""
        era = era_of(vertex.end)
        if era > self.era:
            return True
        at = count_up_to(self.outside, era)
        cohort = self.outside[at - 1] if at else None
        if cohort is not None and cohort.holds(vertex):
            return True
        for cohort in self.outside:
            if cohort.touches(mate):
                return False
        self.add_exit(mate)
        return True
