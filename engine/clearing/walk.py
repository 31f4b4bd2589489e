# cython: boundscheck=False, wraparound=False, overflowcheck=False
"""A walk along alternating paths that never lists the graph's edges.

A path starts at an origin. Vertices of the origin's side are "near", and those of the other side are "far". The path
goes from a near vertex along any edge to a selected far one, from there to one of its mates, and so on.

The walk is breadth first. Three things keep it short:

- One near vertex "covers" another if it has a key as low and an interval as wide. The covered one leads nowhere
  new, so the walk does not go on from it. Most are covered.
- Cohorts (see `eras`) are sorted by key, so each is read only as far as the lowest near key could touch.
- Cohorts are opened from the newest back, and an older one only when the open ones lead no further.
"""

from matchgate.engine.clearing.eras import Cohort, Fence, count_up_to
from matchgate.engine.clearing.graph import NEVER, Vertex

# How many vertices are tried as a cover for a new one. Missing a cover only wastes a step; trying all is quadratic.
_COVER_TRIES = 32


def _covers(vertex: Vertex, other: Vertex) -> bool:
    """Whether `vertex` has every neighbour that `other`, on the same side, could have."""
    return vertex.key <= other.key and vertex.start <= other.start and vertex.end >= other.end


class Walk:
    """One walk from `origins` through `cohorts`, which hold the far vertices. It marks what it reaches with `number`.

    layer       The near vertices from which it goes on next.
    walked      The near vertices from which it has gone on.
    visited     The far vertices that it has reached.
    opened      The cohorts that it reads, newest first. The first `unopened` of `cohorts` are still to come.
    """

    def __init__(self, number: int, origins: list[Vertex], cohorts: list[Cohort]) -> None:
        self.number = number
        self.cohorts = cohorts
        self.unopened = len(cohorts)
        self.opened: list[Cohort] = []
        self.visited: list[Vertex] = []
        self.layer: list[Vertex] = []
        self.walked: list[Vertex] = []
        self._looking_back: list[Vertex] = []  # Those of `walked` that may touch an unopened cohort.
        self._last_cover = origins[0]  # The last to cover another, which often covers the next too.
        for near in origins:
            near.near_in = number
            self._add_to_layer(near)

    def open(self) -> Cohort:
        """Open the newest cohort that is still unopened."""
        self.unopened -= 1
        cohort = self.cohorts[self.unopened]
        cohort.read, cohort.unreached = 0, []
        self.opened.append(cohort)
        return cohort

    def step(self, era: int) -> bool:
        """Go on from the layer or, if that is empty, open a cohort later than `era`. False if it can do neither."""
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
        """Go on as if the whole inside of the fence had been reached: take its exits, and read only its outside."""
        if self.unopened:
            cohort = self.cohorts[self.unopened - 1]
            self.cohorts, self.unopened = fence.outside, count_up_to(fence.outside, cohort.era)
        for near in fence.exits:
            if near.near_in != self.number:
                near.near_in = self.number
                self._add_to_layer(near)

    def _advance(self) -> None:
        """Go from the layer into the open cohorts. The mates of what it reaches are the next layer."""
        before = len(self.visited)
        first, last = NEVER, 0
        for near in self.layer:
            first, last = min(first, near.start), max(last, near.end)
        for cohort in self.opened:
            if cohort.last >= first and cohort.first <= last:
                self._visit(cohort, self.layer)
        self.walked += self.layer
        self._looking_back += self.layer
        self._take_mates(before)

    def can_deepen(self) -> bool:
        """Whether any vertex that it has walked from started early enough to meet an unopened cohort."""
        if not self.unopened:
            return False
        cohort = self.cohorts[self.unopened - 1]
        looking_back = []
        for near in self._looking_back:
            if near.start <= cohort.last:
                looking_back.append(near)
        self._looking_back = looking_back
        return bool(looking_back)

    def _deepen(self) -> None:
        """Open one more cohort, and go into it from the vertices that were walked before it was open."""
        before = len(self.visited)
        self._visit(self.open(), self._looking_back)
        self._take_mates(before)

    def _visit(self, cohort: Cohort, layer: list[Vertex]) -> None:
        """Reach every vertex of the cohort that touches the layer: first those read before, then new ones."""
        lowest = NEVER
        for near in layer:
            if near.start <= cohort.last and near.end >= cohort.first:
                lowest = min(lowest, near.key)
        unreached, count = cohort.unreached, 0  # Filtered in place, since a new list at each visit is slow.
        for far in unreached:
            if far.key > -lowest or not self._step_to(far, layer):
                unreached[count] = far
                count += 1
        while len(unreached) > count:
            unreached.pop()
        while cohort.read < len(cohort.vertices):
            far = cohort.vertices[cohort.read]
            if far.key > -lowest:
                break
            if not self._step_to(far, layer):
                unreached.append(far)
            cohort.read += 1

    def _step_to(self, far: Vertex, layer: list[Vertex]) -> bool:
        """Reach `far` from the first vertex of the layer that touches it. False if none does."""
        for near in layer:
            if near.key + far.key <= 0 and near.start <= far.end and far.start <= near.end:
                far.far_in, far.parent = self.number, near
                self.visited.append(far)
                return True
        return False

    def _take_mates(self, before: int) -> None:
        """Make a new layer of the mates of the far vertices from `visited[before]` on."""
        self.layer = []
        for at in range(len(self.visited) - 1, before - 1, -1):  # The mates that cover most tend to come last.
            far = self.visited[at]
            for near in far.mates:
                if near.near_in != self.number:
                    near.near_in, near.parent = self.number, far
                    if not _covers(self._last_cover, near):
                        self._add_to_layer(near)

    def _add_to_layer(self, near: Vertex) -> None:
        """Put `near` in the layer, in place of those it covers, unless it is covered itself."""
        layer = self.layer
        if self._covered(near, layer) or self._covered(near, self.walked):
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
        """Whether one of the last few of `others` covers `near`."""
        for at in range(len(others) - 1, max(0, len(others) - _COVER_TRIES) - 1, -1):
            other = others[at]
            if _covers(other, near):
                self._last_cover = other
                return True
        return False
