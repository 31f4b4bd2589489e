cimport cython
from matchgate.engine.clearing.graph cimport ExpiryQueue, Vertex
from matchgate.engine.clearing.eras cimport SelectedByEra
from matchgate.engine.clearing.search cimport Search

@cython.final
cdef class Selection:
    cdef readonly long long history_cap, forgotten
    cdef long long _last_start, _prune_at, _waiting_count
    cdef bint _cap_grows
    cdef list _waiting, _kept, _searches, _unexpired
    @cython.locals(queue=ExpiryQueue)
    cpdef void add(self, Vertex vertex, long long now)
    @cython.locals(queue=ExpiryQueue)
    cpdef void reduce(self, Vertex vertex, long long units)
    @cython.locals(search=Search, earlier=Vertex, partner=Vertex, units=cython.longlong)
    cpdef list expire(self, Vertex vertex)
    cpdef Py_ssize_t size(self)
    @cython.locals(vertex=Vertex)
    cdef void _end_up_to(self, long long due, long long tie)
    @cython.locals(near=Vertex, far=Vertex, units=cython.longlong)
    cdef long long _augment(self, Vertex origin, last_step, Vertex partner)
    @cython.locals(vertex=Vertex, mate=Vertex, kept=SelectedByEra, search=Search)
    cdef void _match(self, Vertex near, Vertex far, units)
    @cython.locals(vertex=Vertex, mate=Vertex, kept=SelectedByEra, search=Search, at=Py_ssize_t)
    cdef void _unmatch(self, Vertex near, Vertex far, units)
    @cython.locals(kept=SelectedByEra)
    cdef void _end(self, Vertex vertex)
    @cython.locals(vertex=Vertex)
    cdef void _drop(self, list vertices)
