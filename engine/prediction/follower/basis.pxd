cimport cython
from libc cimport math
from matchgate.engine.prediction.ladder cimport BundleLadder
from matchgate.engine.prediction.odds cimport Vector

cdef double _RIDGE, _DRIFT_PER_MEMBER, _MAX_DRIFT, _NEGLIGIBLE_DRIFT
cdef Py_ssize_t _FIRST_CAPACITY

@cython.final
cdef class Basis:
    cdef list members
    cdef Vector p, _scratch, _factor, _solution
    cdef double work
    @cython.locals(i=Py_ssize_t, row=Py_ssize_t, allowed=double)
    cdef void refresh(self, Vector p)
    @cython.locals(i=Py_ssize_t, count=Py_ssize_t, old=Vector)
    cdef void add(self, BundleLadder ladder)
    @cython.locals(factor=Vector, member=BundleLadder, start=Py_ssize_t, column=Py_ssize_t, other=Py_ssize_t, i=Py_ssize_t, value=double)
    cdef void _factor_row(self, Py_ssize_t row)
    @cython.locals(factor=Vector, gone=Py_ssize_t, count=Py_ssize_t, column=Py_ssize_t, row=Py_ssize_t, at=Py_ssize_t,
                   length=double, cosine=double, sine=double, left=double, right=double)
    cdef void remove(self, BundleLadder ladder)
    @cython.locals(factor=Vector, solution=Vector, member=BundleLadder, count=Py_ssize_t, row=Py_ssize_t, start=Py_ssize_t, i=Py_ssize_t, value=double)
    cdef void solve(self)
    @cython.locals(member=BundleLadder)
    cdef void combine(self, Vector payoffs, Vector p)
