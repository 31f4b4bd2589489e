cimport cython
from matchgate.engine.clearing.graph cimport Vertex

@cython.final
cdef class GreedyMatching:
    cdef readonly long long waiting
    cdef list _heaps
    cdef Py_ssize_t _sweep_at
    @cython.locals(heap=list, other=Vertex, units=cython.longlong)
    cpdef list add(self, Vertex vertex)
    cpdef void reduce(self, Vertex vertex, long long units)
    cdef void _rest(self, Vertex vertex)

@cython.final
cdef class GreedyPanel:
    cdef list _members
    @cython.locals(member=GreedyMatching, at=Py_ssize_t)
    cpdef dict add(self, list vertices)
    @cython.locals(member=GreedyMatching, at=Py_ssize_t)
    cpdef void reduce(self, list vertices, long long units)
    @cython.locals(member=GreedyMatching, most=cython.longlong)
    cpdef long long most_waiting(self)
