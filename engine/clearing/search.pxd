cimport cython
from matchgate.engine.clearing.graph cimport ExpiryQueue, Vertex

@cython.final
cdef class Search:
    cdef readonly list far, visited
    cdef readonly Vertex last_step
    cdef long long _number
    cdef Py_ssize_t _admitted
    cdef list _missed, _front
    @cython.locals(best=Vertex, found=Vertex, near=Vertex, layer=list)
    cpdef Vertex find(self, Vertex origin, ExpiryQueue queue, Vertex wanted)
    @cython.locals(near=Vertex)
    cdef list _begin(self, list origins)
    @cython.locals(near=Vertex, far=Vertex, at=Py_ssize_t, before=Py_ssize_t)
    cdef list _spread(self, list layer)
    @cython.locals(near=Vertex, far=Vertex, count=Py_ssize_t, lowest=cython.longlong, first=cython.longlong,
                   last=cython.longlong)
    cdef void _visit_neighbours(self, list layer)
    @cython.locals(near=Vertex)
    cdef bint _adopt(self, Vertex far, list layer)
    @cython.locals(other=Vertex, count=Py_ssize_t)
    cdef void _offer(self, Vertex near, list layer)
    @cython.locals(other=Vertex, at=Py_ssize_t)
    cdef bint _covered(self, Vertex near, list others)
