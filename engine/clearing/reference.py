"""Algorithm 2.2 of Blum, Sandholm and Zinkevich, as published, on any incomplete interval graph.

It is slow, and is here to check `selection` against. A vertex is one unit, and is known by its index. The graph need
not have two sides.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

_ARRIVES, _EXPIRES = 0, 1  # At one instant arrivals come first, and events of one kind go by index (footnote 6).

Path = list[int]


class Lifetime(NamedTuple):
    """When a vertex is alive, both ends included."""

    start: float
    expiry: float


def select(lifetimes: Sequence[Lifetime], may_match: Callable[[int, int], bool]) -> Iterator[tuple[int, int]]:
    """Yields each pair as it joins the selected set W: the vertex that expires, and then its partner.

    Two vertices are adjacent if their lifetimes meet and `may_match` says so. It is asked once, as the later of the
    two arrives. The vertices of a pair need not be adjacent, but W always has a perfect matching. In the end that is
    a maximum matching of the whole graph (Theorem 2.2).
    """
    events = [(life.start, _ARRIVES, vertex) for vertex, life in enumerate(lifetimes)]
    events += [(life.expiry, _EXPIRES, vertex) for vertex, life in enumerate(lifetimes)]
    live: set[int] = set()
    neighbours: list[set[int]] = [set() for _ in lifetimes]
    mate: dict[int, int] = {}  # A perfect matching on W, whose keys are W.
    for _, event, vertex in sorted(events):
        if event == _ARRIVES:
            neighbours[vertex] = {other for other in live if may_match(other, vertex)}
            for other in neighbours[vertex]:
                neighbours[other].add(vertex)
            live.add(vertex)
            continue
        live.remove(vertex)
        if vertex in mate:
            continue
        # W with two more vertices has a perfect matching exactly when an alternating path joins those two (Berge).
        paths = _alternating_paths(vertex, mate, neighbours)
        for partner in sorted(live - mate.keys(), key=lambda other: (lifetimes[other].expiry, other)):
            if last_steps := neighbours[partner] & paths.keys():
                _augment(mate, [*paths[min(last_steps)], partner])
                yield vertex, partner
                break


def _augment(mate: dict[int, int], path: Path) -> None:
    """Match the path's first vertex with its second, the third with the fourth, and so on."""
    for one, other in zip(path[::2], path[1::2], strict=True):
        mate[one], mate[other] = other, one


def _alternating_paths(origin: int, mate: dict[int, int], neighbours: list[set[int]]) -> dict[int, Path]:
    """For each vertex that has one, a path from `origin` of an even number of edges, every second one matched.

    This is Edmonds' search, with each path written out. In a graph with two sides it is plain breadth-first search.
    """
    paths = {origin: [origin]}
    queue = [origin]
    entered: set[int] = set()  # The vertices at which some path takes a matched edge.
    for vertex in queue:
        for other in neighbours[vertex]:
            if other in paths:  # The edge closes an odd cycle, which a path can go round either way.
                found = _round_cycle(paths[vertex], paths[other]) | _round_cycle(paths[other], paths[vertex])
            elif other in mate and other not in entered:
                entered.add(other)
                found = {mate[other]: [*paths[vertex], other, mate[other]]}
            else:
                continue
            for end, path in found.items():
                if end not in paths:
                    paths[end] = path
                    queue.append(end)
    return paths


def _round_cycle(out: Path, back: Path) -> dict[int, Path]:
    """The even paths that follow `out` to its end, cross to the end of `back`, and return along it without a repeat."""
    paths = {}
    for at in range(len(back) - 2, 0, -2):
        if back[at] in out:
            break
        paths[back[at]] = out + back[at:][::-1]
    return paths
