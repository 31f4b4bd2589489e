cimport cython
from matchgate.engine.clearing.graph cimport ExpiryQueue, Vertex
from matchgate.engine.clearing.eras cimport SelectedByEra
from matchgate.engine.clearing.search cimport Search

@cython.locals(vertex=Vertex, lowest=cython.longlong)
cdef long long _lowest_key(list vertices)

@cython.locals(last=Py_ssize_t, at=Py_ssize_t)
cdef Py_ssize_t _place_among(list mates, Vertex mate)

@cython.final
cdef class Selection:
    cdef readonly long long history_cap, forgotten
    cdef long long _last_start, _prune_at, _waiting_count
    cdef bint _cap_grows
    cdef list _waiting, _by_start, _kept, _searches
    cdef ExpiryQueue _unexpired
    cpdef void add(self, Vertex vertex, long long now, long long ceiling=*)
    @cython.locals(queue=ExpiryQueue)
    cdef void _enqueue(self, Vertex vertex)
    @cython.locals(queue=ExpiryQueue)
    cpdef void reduce(self, Vertex vertex, long long units)
    cpdef Py_ssize_t size(self)
    @cython.locals(search=Search)
    cdef Vertex _find(self, Vertex origin, bint shortest)
    @cython.locals(search=Search)
    cdef list _visited(self, Vertex origin)
    @cython.locals(vertex=Vertex)
    cdef void _end_up_to(self, long long due, long long tie)
    cdef void _end(self, Vertex vertex)
    @cython.locals(kept=SelectedByEra)
    cdef void _keep(self, Vertex vertex)
    @cython.locals(kept=SelectedByEra)
    cdef void _let_go(self, Vertex vertex)
    @cython.locals(search=Search, near=Vertex, far=Vertex, units=cython.longlong)
    cdef long long _augment(self, Vertex origin, Vertex partner, long long most)
    @cython.locals(vertex=Vertex, mate=Vertex, search=Search, known=bint)
    cdef void _match(self, Vertex near, Vertex far, units)
    @cython.locals(vertex=Vertex, mate=Vertex, at=Py_ssize_t)
    cdef void _unmatch(self, Vertex near, Vertex far, units)
