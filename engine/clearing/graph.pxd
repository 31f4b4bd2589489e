cimport cython

@cython.final
cdef class Vertex:
    cdef public long long key, start, end, near_in, far_in
    cdef public list mates
    cdef public Vertex parent
    cdef public long long side, left, due, tie
    cdef public list mate_units
    cdef public object owner
    cpdef bint expires_before(self, Vertex other) noexcept
    cpdef bint touches(self, Vertex other) noexcept

@cython.final
cdef class Front:
    cdef list vertices
    @cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t, vertex=Vertex)
    cdef bint touches(self, long long key, long long start)

@cython.final
cdef class Block:
    cdef list vertices
    cdef long long lowest, earliest
    @cython.locals(vertex=Vertex)
    cdef void find_least(self)
    @cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t, other=Vertex)
    cdef Py_ssize_t place_of(self, Vertex vertex)

@cython.final
cdef class ExpiryQueue:
    cdef list blocks
    cdef long long reads
    @cython.locals(block=Block)
    cpdef list listed(self)
    @cython.locals(at=Py_ssize_t, block=Block)
    cpdef void add(self, Vertex vertex)
    @cython.locals(at=Py_ssize_t, block=Block)
    cpdef void remove(self, Vertex vertex)
    @cython.locals(block=Block)
    cpdef Vertex first(self)
    @cython.locals(block=Block, other=Vertex, count=Py_ssize_t, at=Py_ssize_t)
    cpdef Vertex first_touching(self, Vertex vertex, Vertex rival)
    @cython.locals(front=Front, block=Block, other=Vertex, count=Py_ssize_t, at=Py_ssize_t)
    cdef Vertex first_touching_any(self, list vertices, Vertex rival)
    @cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t, block=Block, last=Vertex)
    cdef Py_ssize_t _block_of(self, Vertex vertex)
