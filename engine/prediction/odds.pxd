cimport cython
from libc cimport math

cdef double _NEGLIGIBLE_LOG, _PRICE_TOLERANCE, _COST_NOISE, _ALMOST_FLAT, _TINY
cdef int _MAX_GUESSES

@cython.final
cdef class Vector:
    cdef double[::1] at
    cdef Py_ssize_t size
    @cython.locals(a=double, b=double, c=double, d=double, i=Py_ssize_t)
    cdef double dot(self, Vector other) noexcept
    @cython.locals(i=Py_ssize_t)
    cdef void add(self, Vector other, double factor) noexcept
    @cython.locals(i=Py_ssize_t)
    cdef void copy(self, Vector other) noexcept
    @cython.locals(i=Py_ssize_t)
    cdef void clear(self) noexcept
    @cython.locals(i=Py_ssize_t, mean=double)
    cdef void centre(self, Vector p) noexcept
    @cython.locals(i=Py_ssize_t, mean=double)
    cdef void deviations(self, Vector values, Vector p) noexcept

@cython.final
cdef class Odds:
    cdef Vector logs, p
    cdef Py_ssize_t size
    cdef readonly double log_total
    cdef double evaluations
    @cython.locals(i=Py_ssize_t, top=double, total=double, gap=double, scale=double, log_total=double)
    cdef double _normalise(self) noexcept
    @cython.locals(i=Py_ssize_t)
    cpdef list probabilities(self)
    @cython.locals(i=Py_ssize_t)
    cpdef list logarithms(self)
    cdef void copy(self, Odds other) noexcept
    @cython.locals(i=Py_ssize_t)
    cdef double move(self, Odds origin, Vector payoffs, double amount) noexcept
    @cython.locals(i=Py_ssize_t, total=double)
    cdef double distance(self, Odds other) noexcept
    @cython.locals(low=double, high=double, bracketed=bint, amount=double, gain=double, price=double, variance=double, _=int)
    cdef double search(self, Odds origin, Vector payoffs, double slope, double most) noexcept
    @cython.locals(i=Py_ssize_t, total=double)
    cdef double _variance(self, Vector payoffs, double mean) noexcept
