cimport cython
from matchgate.engine.clearing.graph cimport Vertex
from matchgate.engine.clearing.eras cimport Cohort, Fence, count_up_to

cdef Py_ssize_t _COVER_TRIES

cdef bint _covers(Vertex vertex, Vertex other) noexcept

@cython.final
cdef class Walk:
    cdef long long number
    cdef Py_ssize_t unopened
    cdef Vertex _last_cover
    cdef list cohorts, opened, visited, layer, walked, _looking_back
    @cython.locals(cohort=Cohort)
    cdef Cohort open(self)
    @cython.locals(near=Vertex, cohort=Cohort, first=cython.longlong, last=cython.longlong)
    cdef void _advance(self)
    @cython.locals(near=Vertex, cohort=Cohort)
    cdef bint can_deepen(self)
    cdef void _deepen(self)
    @cython.locals(cohort=Cohort)
    cdef bint step(self, long long era)
    @cython.locals(cohort=Cohort, near=Vertex)
    cdef void leap(self, Fence fence)
    @cython.locals(near=Vertex, far=Vertex, lowest=cython.longlong, count=Py_ssize_t)
    cdef void _visit(self, Cohort cohort, list layer)
    @cython.locals(near=Vertex)
    cdef bint _step_to(self, Vertex far, list layer)
    @cython.locals(near=Vertex, far=Vertex, at=Py_ssize_t)
    cdef void _take_mates(self, Py_ssize_t before)
    @cython.locals(other=Vertex, count=Py_ssize_t, at=Py_ssize_t)
    cdef void _add_to_layer(self, Vertex near)
    @cython.locals(other=Vertex, at=Py_ssize_t)
    cdef bint _covered(self, Vertex near, list others)
