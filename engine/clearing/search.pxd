cimport cython
from matchgate.engine.clearing.graph cimport ExpiryQueue, Vertex
from matchgate.engine.clearing.eras cimport Cohort, Fence, SelectedByEra, count_up_to, era_of
from matchgate.engine.clearing.walk cimport Walk

cdef Py_ssize_t _FIRST_COHORTS, _MAX_FENCES, _RECENT_ERAS, _WORTH_A_FENCE, _UNLIKE_PER_ERA, _ALL_ERAS

@cython.final
cdef class Search:
    cdef SelectedByEra selected
    cdef ExpiryQueue queue
    cdef Vertex last_step, _origin, _best
    cdef list visited, _reach, _fences
    cdef long long _walks, _renew_at, _max_reads
    @cython.locals(walk=Walk, fence=Fence, ideal=Vertex, era=cython.longlong)
    cdef Vertex find(self, Vertex origin, bint shortest)
    @cython.locals(walk=Walk, far=Vertex)
    cpdef list unreached(self, list origins)
    @cython.locals(fence=Fence, at=Py_ssize_t)
    cdef void note_mate(self, Vertex far, Vertex near)
    @cython.locals(near=Vertex, best=Vertex)
    cdef Vertex _best_possible(self, Vertex origin)
    cdef bint _has_read_much(self)
    cdef void _start_from_neighbours(self, Vertex origin)
    @cython.locals(walk=Walk)
    cdef Walk _walk_from(self, Vertex origin, bint shortest)
    @cython.locals(near=Vertex, found=Vertex, put_off=list)
    cdef bint _walk_on(self, Walk walk, Vertex ideal, long long era)
    cdef bint _rules_out(self, Walk walk, Fence fence)
    @cython.locals(near=Vertex)
    cdef bint _touch_better(self, list vertices)
    @cython.locals(fence=Fence, widest=Fence)
    cdef Fence _widest_fence(self)
    cdef Vertex _conclude(self, Walk walk, Fence used, long long era)
    @cython.locals(far=Vertex, near=Vertex, fence=Fence)
    cdef void _build_fence(self, Walk walk, Fence used, long long era)
    @cython.locals(fence=Fence, cohort=Cohort, oldest=Cohort, rest=Cohort)
    cdef Fence _enclose(self, Walk walk, Fence used, long long era)
