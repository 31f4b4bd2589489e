# cython: boundscheck=False, wraparound=False, overflowcheck=False
"""A walk along alternating paths that never lists the graph's edges.

It goes from "near" vertices, on one side, through the selected "far" ones of the other and on to their mates.
"""

from matchgate.engine.clearing.graph import NEVER, Vertex
from matchgate.engine.clearing.history import Cohort, Fence, count_up_to

_COVER_TRIES = 32


def _covers(vertex: Vertex, other: Vertex) -> bool:
    """Whether `vertex` has every neighbour that `other`, on the same side, could have."""
    return vertex.key <= other.key and vertex.start <= other.start and vertex.end >= other.end


class Walk:
    """Breadth first within the cohorts that are open. Older ones are opened only when those lead no further.

    A near vertex that another covers leads nowhere new, so few are walked from. Cohorts are sorted by key, so far
    vertices beyond the lowest key reached are never read. `visited` holds those that were passed through, and
    `front` the near ones that were walked from.
    """

    def __init__(self, number: int, origins: list[Vertex], cohorts: list[Cohort]) -> None:
        self.number = number
        self.cohorts = cohorts
        self.unopened = len(cohorts)
        self.opened: list[Cohort] = []
        self.visited: list[Vertex] = []
        self.layer: list[Vertex] = []
        self.front: list[Vertex] = []
        self._unspent: list[Vertex] = []  # Those of the front that may touch an unopened cohort.
        self._coverer = origins[0]  # The last to cover another, which often covers the next too.
        for near in origins:
            near.seen = number
            self._offer(near)

    def open(self) -> Cohort:
        self.unopened -= 1
        cohort = self.cohorts[self.unopened]
        cohort.admitted, cohort.missed = 0, []
        self.opened.append(cohort)
        return cohort

    def step(self, era: int) -> bool:
        """Move on, if the eras after `era` lead any further."""
        if self.layer:
            self._advance()
            return True
        if not self.can_deepen():
            return False
        cohort = self.cohorts[self.unopened - 1]
        if cohort.era > era:
            self._deepen()
        return cohort.era > era

    def leap(self, fence: Fence) -> None:
        """Take up the exits of the fence, and leave its inside unread."""
        if self.unopened:
            cohort = self.cohorts[self.unopened - 1]
            self.cohorts, self.unopened = fence.outside, count_up_to(fence.outside, cohort.era)
        for near in fence.exits:
            if near.seen != self.number:
                near.seen = self.number
                self._offer(near)

    def _advance(self) -> None:
        """Move on to the next layer."""
        before = len(self.visited)
        first, last = NEVER, 0
        for near in self.layer:
            first, last = min(first, near.start), max(last, near.end)
        for cohort in self.opened:
            if cohort.last >= first and cohort.first <= last:
                self._visit(cohort, self.layer)
        self.front += self.layer
        self._unspent += self.layer
        self._take_mates(before)

    def can_deepen(self) -> bool:
        if not self.unopened:
            return False
        cohort = self.cohorts[self.unopened - 1]
        unspent = []
        for near in self._unspent:
            if near.start <= cohort.last:
                unspent.append(near)
        self._unspent = unspent
        return bool(unspent)

    def _deepen(self) -> None:
        before = len(self.visited)
        self._visit(self.open(), self._unspent)
        self._take_mates(before)

    def _visit(self, cohort: Cohort, layer: list[Vertex]) -> None:
        lowest = NEVER
        for near in layer:
            if near.start <= cohort.last and near.end >= cohort.first:
                lowest = min(lowest, near.key)
        missed, count = cohort.missed, 0
        for far in missed:
            if far.key > -lowest or not self._adopt(far, layer):
                missed[count] = far
                count += 1
        while len(missed) > count:
            missed.pop()
        while cohort.admitted < len(cohort.vertices):
            far = cohort.vertices[cohort.admitted]
            if far.key > -lowest:
                break
            if not self._adopt(far, layer):
                missed.append(far)
            cohort.admitted += 1

    def _adopt(self, far: Vertex, layer: list[Vertex]) -> bool:
        for near in layer:
            if near.key + far.key <= 0 and near.start <= far.end and far.start <= near.end:
                far.passed, far.parent = self.number, near
                self.visited.append(far)
                return True
        return False

    def _take_mates(self, before: int) -> None:
        self.layer = []
        for at in range(len(self.visited) - 1, before - 1, -1):  # The mates that cover most tend to come last.
            far = self.visited[at]
            for near in far.mates:
                if near.seen != self.number:
                    near.seen, near.parent = self.number, far
                    if not _covers(self._coverer, near):
                        self._offer(near)

    def _offer(self, near: Vertex) -> None:
        """Put `near` in the layer, in place of those it covers, unless it is covered itself."""
        layer = self.layer
        if self._covered(near, layer) or self._covered(near, self.front):
            return
        count = 0
        for at in range(len(layer)):
            other = layer[at]
            if not _covers(near, other):
                layer[count] = other
                count += 1
        while len(layer) > count:
            layer.pop()
        layer.append(near)

    def _covered(self, near: Vertex, others: list[Vertex]) -> bool:
        for at in range(len(others) - 1, max(0, len(others) - _COVER_TRIES) - 1, -1):
            other = others[at]
            if _covers(other, near):
                self._coverer = other
                return True
        return False
