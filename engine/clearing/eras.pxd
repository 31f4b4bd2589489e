cimport cython
from matchgate.engine.clearing.graph cimport Vertex

cdef int _ERA_BITS

cpdef long long era_of(long long end) noexcept

@cython.final
cdef class Cohort:
    cdef long long era, first, last
    cdef list vertices, unreached
    cdef Py_ssize_t read
    cdef void add(self, Vertex vertex)
    @cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t, other=Vertex)
    cdef Py_ssize_t place_of(self, Vertex vertex)
    @cython.locals(at=Py_ssize_t)
    cdef bint holds(self, Vertex vertex)
    @cython.locals(other=Vertex)
    cdef bint touches(self, Vertex vertex)
    @cython.locals(vertex=Vertex, rest=Cohort)
    cdef Cohort without(self, long long walk_number)

@cython.locals(low=Py_ssize_t, high=Py_ssize_t, middle=Py_ssize_t, cohort=Cohort)
cpdef Py_ssize_t count_up_to(list cohorts, long long era)

@cython.final
cdef class SelectedByEra:
    cdef list cohorts
    cdef readonly Py_ssize_t size
    @cython.locals(at=Py_ssize_t, cohort=Cohort)
    cpdef void add(self, Vertex vertex)
    @cython.locals(at=Py_ssize_t, cohort=Cohort)
    cpdef void remove(self, Vertex vertex)
    @cython.locals(cohort=Cohort)
    cpdef list listed(self)

@cython.final
cdef class Fence:
    cdef long long era, inside
    cdef list outside, exits
    @cython.locals(other=Vertex)
    cdef void add_exit(self, Vertex mate)
    @cython.locals(at=Py_ssize_t, cohort=Cohort)
    cdef bint survives(self, Vertex vertex, Vertex mate)
