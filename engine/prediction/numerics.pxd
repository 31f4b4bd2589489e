cimport cython
from libc cimport math

cdef double _NEVER, _ALWAYS, _NEGLIGIBLE_LOG, _RIDGE, _VOLUME_BONUS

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
    cpdef double price(self, Ladder ladder) noexcept
    cdef void copy(self, Odds other) noexcept
    @cython.locals(i=Py_ssize_t)
    cdef double move(self, Odds origin, Vector payoffs, double amount) noexcept
    @cython.locals(i=Py_ssize_t, total=double)
    cdef double distance(self, Odds other) noexcept
    @cython.locals(low=double, high=double, bracketed=bint, amount=double, gain=double, price=double, variance=double, _=int)
    cdef double search(self, Odds origin, Vector payoffs, double slope, double most) noexcept
    @cython.locals(i=Py_ssize_t, total=double)
    cdef double _variance(self, Vector payoffs, double mean) noexcept

@cython.final
cdef class Ladder:
    cdef readonly object ref, spread
    cdef readonly tuple payoffs
    cdef readonly list prices, lots
    cdef readonly double per_tick, per_lot
    cdef Vector shape
    cdef Py_ssize_t level
    cdef double filled, begun, floor, ceiling, limit, better, worse, first_limit, room, surplus, rate, doubt
    cdef bint in_basis
    cdef void rewind(self)
    cdef void _read_limits(self)
    @cython.locals(limit=double)
    cdef double _limit_at(self, Py_ssize_t level)
    cdef double next_limit(self) noexcept
    cdef double last_limit(self) noexcept
    cdef void face_next(self)
    cdef void face_last(self)
    cdef void seek(self, double filled)

@cython.final
cdef class Basis:
    cdef list members
    cdef Vector p, _scratch, _factor, _solution
    cdef double work
    @cython.locals(i=Py_ssize_t, row=Py_ssize_t, allowed=double)
    cdef void refresh(self, Vector p)
    @cython.locals(i=Py_ssize_t, count=Py_ssize_t, old=Vector)
    cdef void add(self, Ladder ladder)
    @cython.locals(factor=Vector, member=Ladder, start=Py_ssize_t, column=Py_ssize_t, other=Py_ssize_t, i=Py_ssize_t, value=double)
    cdef void _factor_row(self, Py_ssize_t row)
    @cython.locals(factor=Vector, gone=Py_ssize_t, count=Py_ssize_t, column=Py_ssize_t, row=Py_ssize_t, at=Py_ssize_t,
                   length=double, cosine=double, sine=double, left=double, right=double)
    cdef void remove(self, Ladder ladder)
    @cython.locals(factor=Vector, solution=Vector, member=Ladder, count=Py_ssize_t, row=Py_ssize_t, start=Py_ssize_t, i=Py_ssize_t, value=double)
    cdef void solve(self)
    @cython.locals(member=Ladder)
    cdef void combine(self, Vector payoffs, Vector p)
