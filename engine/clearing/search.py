"""Finds the partner of an expiring vertex, and the path that admits the two."""

from matchgate.engine.clearing.graph import ExpiryQueue, Vertex
from matchgate.engine.clearing.history import Fence, History, count_up_to, era_of
from matchgate.engine.clearing.walk import Walk

_FIRST_COHORTS = 2
_FENCES = 6
_FENCE_LAG = 2  # In eras. Most paths stay within these, and so leave the fences as they are.
_WORTH_A_FENCE = 64
_FENCE_LIFE = 1 << 13  # In walks. Fences keep dropped vertices in memory.


class Search:
    """Serves the expiring vertices of one side. Their partners wait in `queue`, and paths run through `history`.

    A partner is nearly always close by. The cost lies in showing that no better one can be reached through older
    history, and fences spare most of that. They only save time: no partner or path depends on them.
    """

    def __init__(self, history: History, queue: ExpiryQueue) -> None:
        self.history = history
        self.queue = queue
        self.last_step: Vertex | None = None
        self.visited: list[Vertex] = []
        self._origin: Vertex | None = None
        self._best: Vertex | None = None
        self._reach: list[Vertex] = []  # If there are any, they touch whatever `_origin` can reach.
        self._walks = 0
        self._renew_at = _FENCE_LIFE
        self._fences: list[Fence] = []  # The most recently used comes last.

    def find(self, origin: Vertex, shortest: bool) -> Vertex | None:
        """The first vertex of the queue that a path reaches. `shortest` asks for a path of the fewest edges.

        The path runs back from `last_step` through each `parent`. If there is none, `visited` is all that was reached.
        """
        wanted = self._best_possible(origin)
        self._best, self.last_step = self.queue.first_touching(origin, None), origin
        if self._best is not None and self._best is wanted:
            return wanted
        era = era_of(origin.end) - _FENCE_LAG
        walk = self._walk_from(origin, shortest)
        if self._pursue(walk, wanted, era):
            return wanted
        fence = self._widest_fence() if self._best is not None and walk.can_deepen() else None
        if fence is not None and self._pursue(walk, wanted, fence.era):
            return wanted
        if fence is not None and walk.can_deepen():
            if self._rules_out(walk, fence):
                return self._conclude(walk, fence, era)
            self._best, self.last_step = self.queue.first_touching(origin, None), origin
            walk = self._walk_from(origin, shortest)
        if self._pursue(walk, wanted, -1):
            return wanted
        return self._conclude(walk, None, era)

    def unreached(self, origins: list[Vertex]) -> list[Vertex]:
        """The far vertices that no path from any of `origins` passes through."""
        self._walks += 1
        walk = Walk(self._walks, origins, self.history.cohorts)
        while walk.step(-1):
            pass
        return [far for far in self.history.listed() if far.passed != self._walks]

    def note_mate(self, far: Vertex, near: Vertex) -> None:
        for at in range(len(self._fences) - 1, -1, -1):
            fence = self._fences[at]
            if not fence.survives(far, near):
                del self._fences[at]

    def _best_possible(self, origin: Vertex) -> Vertex | None:
        """Augmenting brings nothing new into reach, so an origin's earlier searches bound its later ones."""
        if origin is not self._origin:
            self._origin, self._reach = origin, []
        elif self._best is not None and self._best.left:
            return self._best
        best = None if self._reach else self.queue.first()
        for near in self._reach:
            best = self.queue.first_touching(near, best)
        return best

    def _walk_from(self, origin: Vertex, shortest: bool) -> Walk:
        self._walks += 1
        walk = Walk(self._walks, [origin], self.history.cohorts)
        while walk.unopened and (shortest or len(walk.opened) < _FIRST_COHORTS):
            walk.open()
        return walk

    def _pursue(self, walk: Walk, wanted: Vertex | None, era: int) -> bool:
        """Walk on through the eras after `era`, keeping the best partner. Stops with True if that is `wanted`."""
        while walk.step(era):
            for near in walk.layer:
                found = self.queue.first_touching(near, self._best)
                if found is not self._best:
                    self._best, self.last_step = found, near
                    if found is wanted:
                        return True
        return False

    def _rules_out(self, walk: Walk, fence: Fence) -> bool:
        """Walk on as if the whole inside of the fence had been reached. True if even that finds no better partner."""
        walk.leap(fence)
        while not self._touch_better(walk.layer):
            if not walk.step(-1):
                return True
        return False

    def _touch_better(self, vertices: list[Vertex]) -> bool:
        for near in vertices:  # noqa: SIM110 (a generator would not be compiled as a loop)
            if self.queue.first_touching(near, self._best) is not self._best:
                return True
        return False

    def _widest_fence(self) -> Fence | None:
        """Of those whose exits do not themselves touch a better partner."""
        widest = None
        for fence in self._fences:
            if (widest is None or fence.inside > widest.inside) and not self._touch_better(fence.exits):
                widest = fence
        return widest

    def _conclude(self, walk: Walk, used: Fence | None, era: int) -> Vertex | None:
        """Keep what a walk that ran to its end has shown."""
        self.visited, self._reach = walk.visited, walk.front
        if self._walks >= self._renew_at:
            self._fences, self._renew_at = [], self._walks + _FENCE_LIFE
        elif self._best is not None:
            self._raise_fence(walk, used, era)
        return self._best

    def _raise_fence(self, walk: Walk, used: Fence | None, era: int) -> None:
        """Fence in what the walk reached up to `era`, together with the inside of the fence that it used."""
        inside = []
        for far in walk.visited:
            if era_of(far.end) <= era:
                inside.append(far)
        worth_it = len(inside) >= _WORTH_A_FENCE or (used is not None and used.era < era)
        if used is not None:
            self._fences.remove(used)
            if not worth_it or len(inside) > 2 * _WORTH_A_FENCE * (1 + era - used.era):  # The two are unlike.
                self._fences.append(used)
        if worth_it:
            fence = self._enclose(walk, used, era)
            for far in inside:
                for near in far.mates:
                    fence.add_exit(near)
            self._fences = [*self._fences[1 - _FENCES :], fence]

    def _enclose(self, walk: Walk, used: Fence | None, era: int) -> Fence:
        fence = Fence(era, [] if used is None else used.exits)
        cohorts = self.history.cohorts[: count_up_to(self.history.cohorts, era)]
        for cohort in cohorts:
            fence.inside += len(cohort.vertices)
        if used is not None:
            cohorts = used.outside + cohorts[count_up_to(cohorts, used.era) :]
        oldest = walk.opened[-1]
        for cohort in cohorts:
            rest = cohort.without(walk.number) if cohort.era >= oldest.era else cohort
            if rest.vertices:
                fence.outside.append(rest)
                fence.inside -= len(rest.vertices)
        return fence
