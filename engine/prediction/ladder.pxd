cimport cython
from matchgate.engine.prediction.odds cimport Odds, Vector

cdef double _VOLUME_BONUS, _MAX_BONUS_TICKS, _NEVER, _ALWAYS, _UNPRICED, _FIRST_STRETCH

@cython.final
cdef class BundleLadder:
    cdef readonly object ref, spread
    cdef readonly tuple payoffs
    cdef readonly list prices, lots
    cdef readonly double per_tick, per_lot
    cdef Vector unit_payoffs
    cdef Py_ssize_t level
    cdef double filled, committed, level_start, level_end, limit, better_limit, worse_limit
    cdef double start_limit, slack, surplus, rate, stretch, recheck_at
    cdef bint in_basis
    cpdef double price(self, Odds odds) noexcept
    cdef void rewind(self)
    cdef void _read_limits(self)
    @cython.locals(limit=double)
    cdef double _limit_at(self, Py_ssize_t level)
    cdef double next_limit(self) noexcept
    cdef double last_limit(self) noexcept
    cdef void point_at_next_lot(self)
    cdef void point_at_last_lot(self)
    cdef void seek(self, double filled)
