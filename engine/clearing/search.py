"""Breadth-first search along alternating paths, without ever listing the graph's edges."""

from matchgate.engine.clearing.graph import ExpiryQueue, Vertex


class Search:
    """Runs from "near" vertices, on one side, through the selected "far" ones of the other and on to their mates.

    Two things keep it short. A near vertex that another covers leads nowhere new, so few are searched from. And
    `far` is sorted by key, so those beyond the lowest key reached are never looked at.
    `visited` holds the far vertices that the last search passed through.
    """

    def __init__(self, far: list[Vertex]) -> None:
        self.far = far
        self.visited: list[Vertex] = []
        self.last_step: Vertex | None = None
        self._number = 0
        self._admitted = 0
        self._missed: list[Vertex] = []
        self._front: list[Vertex] = []

    def find(self, origin: Vertex, queue: ExpiryQueue, wanted: Vertex | None) -> Vertex | None:
        """The first vertex of `queue` that a path reaches, given that none before `wanted` can be reached.

        The path runs back from `last_step` through each `parent`. It is a shortest one, so that the number of
        paths that a vertex needs is bounded whatever its units (Edmonds and Karp).
        """
        best = queue.first_touching(origin, None)
        self.last_step = origin
        if best is not None and best is wanted:
            return best
        layer = self._begin([origin])
        while layer:
            layer = self._spread(layer)
            for near in layer:
                found = queue.first_touching(near, best)
                if found is not best:
                    best, self.last_step = found, near
                    if best is wanted:
                        return best
        return best

    def unreached(self, origins: list[Vertex]) -> list[Vertex]:
        """The far vertices that no path from any of `origins` passes through."""
        layer = self._begin(origins)
        while layer:
            layer = self._spread(layer)
        return self._missed + self.far[self._admitted :]

    def _begin(self, origins: list[Vertex]) -> list[Vertex]:
        self._number += 1
        self._admitted = 0
        self.visited, self._missed, self._front = [], [], []
        layer: list[Vertex] = []
        for near in origins:
            near.seen = self._number
            self._offer(near, layer)
        return layer

    def _spread(self, layer: list[Vertex]) -> list[Vertex]:
        """The next layer of near vertices."""
        before = len(self.visited)
        self._visit_neighbours(layer)
        self._front += layer
        following: list[Vertex] = []
        for at in range(len(self.visited) - 1, before - 1, -1):  # The mates that cover most tend to come last.
            far = self.visited[at]
            for near in far.mates:
                if near.seen != self._number:
                    near.seen, near.parent = self._number, far
                    self._offer(near, following)
        return following

    def _visit_neighbours(self, layer: list[Vertex]) -> None:
        near = layer[0]
        lowest, first, last = near.key, near.start, near.end
        for near in layer:
            lowest, first, last = min(lowest, near.key), min(first, near.start), max(last, near.end)
        missed = self._missed
        while self._admitted < len(self.far):
            far = self.far[self._admitted]
            if far.key + lowest > 0:
                break
            missed.append(far)
            self._admitted += 1
        count = 0
        for far in missed:
            if far.end >= first and far.start <= last and self._adopt(far, layer):
                self.visited.append(far)
            else:
                missed[count] = far
                count += 1
        del missed[count:]

    def _adopt(self, far: Vertex, layer: list[Vertex]) -> bool:
        for near in layer:
            if near.key + far.key <= 0 and near.start <= far.end and far.start <= near.end:
                far.parent = near
                return True
        return False

    def _offer(self, near: Vertex, layer: list[Vertex]) -> None:
        """Put `near` in the layer, in place of those it covers, unless it is covered itself."""
        if self._covered(near, layer) or self._covered(near, self._front):
            return
        count = 0
        for other in layer:
            if not near.covers(other):
                layer[count] = other
                count += 1
        del layer[count:]
        layer.append(near)

    def _covered(self, near: Vertex, others: list[Vertex]) -> bool:
        for at in range(len(others) - 1, -1, -1):
            other = others[at]
            if other.key <= near.key and other.start <= near.start and other.end >= near.end:
                return True
        return False
