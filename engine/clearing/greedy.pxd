cimport cython
from matchgate.engine.clearing.graph cimport ExpiryQueue, Vertex

@cython.final
cdef class GreedyMatching:
    cdef readonly long long waiting
    cdef list _queues
    @cython.locals(queue=ExpiryQueue, other=Vertex, units=cython.longlong)
    cpdef list add(self, Vertex vertex)
    @cython.locals(queue=ExpiryQueue)
    cpdef void reduce(self, Vertex vertex, long long units)
    @cython.locals(queue=ExpiryQueue)
    cdef void _rest(self, Vertex vertex)

@cython.locals(vertex=Vertex)
cpdef bint any_left(list vertices)

@cython.final
cdef class GreedyPanel:
    cdef readonly list members
    @cython.locals(member=GreedyMatching, at=Py_ssize_t)
    cpdef dict add(self, list vertices)
    @cython.locals(member=GreedyMatching, at=Py_ssize_t)
    cpdef void reduce(self, list vertices, long long units)
    @cython.locals(member=GreedyMatching, most=cython.longlong)
    cpdef long long most_waiting(self)
