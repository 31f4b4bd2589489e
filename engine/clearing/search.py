"""The search of Algorithm 2.2: find the partner of an expiring vertex, and the path that admits the two.

Two vertices can join the selection when an alternating path runs between them. The partner is the waiting vertex
that expires first, of those that such a path reaches from the expiring one, the "origin".

The partner is nearly always close by. The cost lies in showing that no better one can be reached through old
vertices. So the search goes in stages, and stops as soon as it reaches the "ideal", which no partner could beat:

1. Try the origin's own neighbours.
2. Walk through the recent eras. (`walk` has the method, and `eras` defines eras, cohorts and fences.)
3. Walk back as far as a fence, and then pretend to have reached all of its inside. If even that gives no better
   partner, the best so far is the answer.
4. Failing that, walk through every era.

Each vertex of a walk is looked up in the queue. Where the queue is long, that can cost more than the walk. So once a
search has read much of it, the remaining vertices are looked up together, in one pass. The result is the same.

A walk that runs to its end may leave a fence for later searches. Fences only save time: no partner or path depends
on them, so snapshots leave them out. The order of a walk does decide which path is found, and so the matching and the
state hash. `_FIRST_COHORTS`, the length of an era and the tries for a cover must therefore keep their values.
"""

from matchgate.engine.clearing.eras import Fence, SelectedByEra, count_up_to, era_of
from matchgate.engine.clearing.graph import ExpiryQueue, Vertex
from matchgate.engine.clearing.walk import Walk

_FIRST_COHORTS = 2  # A walk starts with the newest cohorts open: as a rule, the live vertices and the current era.
_RECENT_ERAS = 2  # These are never fenced. Most paths stay within them, and so leave the fences as they are.
_ALL_ERAS = -1  # As a bound on a walk: every era comes after this one.
_MAX_FENCES = 6  # Origins with different keys need different fences, but each new mate is checked against them all.
_WORTH_A_FENCE = 64  # Fewer old vertices than this are cheap to read again.
_UNLIKE_PER_ERA = 128  # A walk that reaches more than this, per era, beyond a fence is unlike the one that built it.
_FENCE_LIFE_WALKS = 1 << 13  # Fences keep dropped vertices in memory, so all are discarded this often.
_MAX_READS = 200_000  # Of the queue, by one search, before it looks vertices up together. They take a few milliseconds.


class Search:
    """Finds partners for the expiring vertices of one side. `queue` and `selected` hold those of the other side."""

    def __init__(self, selected: SelectedByEra, queue: ExpiryQueue) -> None:
        self.selected = selected
        self.queue = queue
        self.last_step: Vertex | None = None
        self.visited: list[Vertex] = []
        self._origin: Vertex | None = None  # That of the latest search.
        self._best: Vertex | None = None  # Its best partner so far.
        self._reach: list[Vertex] = []  # If there are any, they touch whatever `_origin` can reach.
        self._max_reads = _MAX_READS
        self._walks = 0
        self._renew_at = _FENCE_LIFE_WALKS
        self._fences: list[Fence] = []  # The most recently used comes last.

    def find(self, origin: Vertex, shortest: bool) -> Vertex | None:
        """The first vertex of the queue that a path reaches, or None. `shortest` asks for a path of the fewest edges.

        The path runs back from `last_step`, which touches the partner, through each `parent` to the origin.
        After None, `visited` holds every far vertex that the origin can reach.
        """
        self.queue.reads = 0
        ideal = self._best_possible(origin)
        self._start_from_neighbours(origin)
        if self._best is not None and self._best is ideal:
            return ideal

        era = era_of(origin.end) - _RECENT_ERAS
        walk = self._walk_from(origin, shortest)
        if self._walk_on(walk, ideal, era):
            return ideal

        # A search that finds nobody must list all that it can reach, so a fence helps only once there is a partner.
        fence = self._widest_fence() if self._best is not None and walk.can_deepen() else None
        if fence is not None and self._walk_on(walk, ideal, fence.era):
            return ideal
        if fence is not None and walk.can_deepen():
            if self._rules_out(walk, fence):
                return self._conclude(walk, fence, era)
            self._start_from_neighbours(origin)
            walk = self._walk_from(origin, shortest)  # The leap marked vertices that no path may really reach.

        if self._walk_on(walk, ideal, _ALL_ERAS):
            return ideal
        return self._conclude(walk, None, era)

    def unreached(self, origins: list[Vertex]) -> list[Vertex]:
        """The far vertices that no path from any of `origins` passes through."""
        self._walks += 1
        walk = Walk(self._walks, origins, self.selected.cohorts)
        while walk.step(_ALL_ERAS):
            pass
        return [far for far in self.selected.listed() if far.far_in != self._walks]

    def note_mate(self, far: Vertex, near: Vertex) -> None:
        """Tell the fences that `far` has a new mate, and discard those that this breaks."""
        for at in range(len(self._fences) - 1, -1, -1):
            fence = self._fences[at]
            if not fence.survives(far, near):
                del self._fences[at]

    def _best_possible(self, origin: Vertex) -> Vertex | None:
        """The ideal: a vertex of the queue before which no partner can come. At first it is the head of the queue.

        An origin with many units searches many times. Augmenting brings nothing new into reach, so its earlier
        searches bound its later ones.
        """
        if origin is not self._origin:
            self._origin, self._reach = origin, []
        elif self._best is not None and self._best.left:
            return self._best
        best = None if self._reach else self.queue.first()
        for near in self._reach:
            if self._has_read_much():
                return self.queue.first_touching_any(self._reach, best)
            best = self.queue.first_touching(near, best)
        return best

    def _has_read_much(self) -> bool:
        return self.queue.reads >= self._max_reads

    def _start_from_neighbours(self, origin: Vertex) -> None:
        """Take as the best partner so far the first that is a single edge away, if there is one."""
        self._best, self.last_step = self.queue.first_touching(origin, None), origin

    def _walk_from(self, origin: Vertex, shortest: bool) -> Walk:
        """A new walk. With every cohort open from the start it is strictly breadth first, so paths are shortest."""
        self._walks += 1
        walk = Walk(self._walks, [origin], self.selected.cohorts)
        while walk.unopened and (shortest or len(walk.opened) < _FIRST_COHORTS):
            walk.open()
        return walk

    def _walk_on(self, walk: Walk, ideal: Vertex | None, era: int) -> bool:
        """Walk on through the eras after `era`, keeping the best partner. Stops with True if that is `ideal`."""
        put_off = []
        while walk.step(era):
            for near in walk.layer:
                if self._has_read_much():
                    put_off.append(near)
                    continue
                found = self.queue.first_touching(near, self._best)
                if found is not self._best:
                    self._best, self.last_step = found, near
                    if found is ideal:
                        return True
        found = self.queue.first_touching_any(put_off, self._best) if put_off else None
        if found is not None and found is not self._best:
            for near in put_off:
                if near.touches(found):
                    self._best, self.last_step = found, near
                    return found is ideal
        return False

    def _rules_out(self, walk: Walk, fence: Fence) -> bool:
        """Walk on as if the whole inside of the fence had been reached. True if even that finds no better partner."""
        walk.leap(fence)
        while not self._touch_better(walk.layer):
            if not walk.step(_ALL_ERAS):
                return True
        return False

    def _touch_better(self, vertices: list[Vertex]) -> bool:
        """Whether any of these may touch a waiting vertex that expires before the best partner so far."""
        for near in vertices:
            if self._has_read_much() or self.queue.first_touching(near, self._best) is not self._best:
                return True
        return False

    def _widest_fence(self) -> Fence | None:
        """The fence with the most inside, of those whose exits do not themselves touch a better partner."""
        widest = None
        for fence in self._fences:
            if (widest is None or fence.inside > widest.inside) and not self._touch_better(fence.exits):
                widest = fence
        return widest

    def _conclude(self, walk: Walk, used: Fence | None, era: int) -> Vertex | None:
        """Keep what a walk that ran to its end has shown, and return the partner. `used` is the fence it leapt."""
        self.visited, self._reach = walk.visited, walk.walked
        if self._walks >= self._renew_at:
            self._fences, self._renew_at = [], self._walks + _FENCE_LIFE_WALKS
        elif self._best is not None:
            self._build_fence(walk, used, era)
        return self._best

    def _build_fence(self, walk: Walk, used: Fence | None, era: int) -> None:
        """Fence in what the walk reached up to `era`, together with the inside of the fence that it used."""
        inside = []
        for far in walk.visited:
            if era_of(far.end) <= era:
                inside.append(far)
        worth_it = len(inside) >= _WORTH_A_FENCE or (used is not None and used.era < era)
        if used is not None:
            self._fences.remove(used)
            unlike = len(inside) > _UNLIKE_PER_ERA * (1 + era - used.era)
            if unlike or not worth_it:  # Otherwise the new fence replaces it.
                self._fences.append(used)
        if worth_it:
            fence = self._enclose(walk, used, era)
            for far in inside:
                for near in far.mates:
                    fence.add_exit(near)
            self._fences = [*self._fences[1 - _MAX_FENCES :], fence]

    def _enclose(self, walk: Walk, used: Fence | None, era: int) -> Fence:
        """A fence whose outside is all up to `era` that neither the walk reached nor `used` had inside."""
        fence = Fence(era, [] if used is None else used.exits)
        cohorts = self.selected.cohorts[: count_up_to(self.selected.cohorts, era)]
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
