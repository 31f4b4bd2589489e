cimport cython
from libc cimport math
from matchgate.engine.prediction.follower.basis cimport Basis
from matchgate.engine.prediction.follower.fairness cimport FairnessCheck
from matchgate.engine.prediction.follower.step cimport Step
from matchgate.engine.prediction.ladder cimport BundleLadder
from matchgate.engine.prediction.odds cimport Odds, Vector

cdef double _PRECISION, _UNLIMITED, _LEAST_PROGRESS, _BASE_ROUNDS, _ROUNDS_PER_LADDER
cdef double _SHRINK_UNSOLVED, _SHRINK_CROSSED, _MIN_SHRINK_UNFAIR, _MAX_SHRINK_UNFAIR, _TARGET_VIOLATION
cdef double _SMALL_VIOLATION, _FAST_GROWTH, _SLOW_GROWTH, _FLAT, _LANDING, _OVERSHOOT, _VISIBLE_LOG, _MAX_LOG_RISE
cdef Py_ssize_t _TANGENT_ROUNDS

@cython.final
cdef class Follower:
    cdef readonly double precision
    cdef double _epsilon
    cdef Step _step
    cdef FairnessCheck _fairness
    cdef Vector _p_rates, _log_rates

    @cython.locals(step=Step, wanted=double)
    cpdef fill(self, Odds odds, BundleLadder taker, list resting, trace)
    @cython.locals(step=Step, ladder=BundleLadder)
    cpdef clear(self, Odds odds, list ladders, dict guess)
    @cython.locals(step=Step, max_length=double, length=double, share=double, violation=double, growth=double)
    cdef bint _follow(self, BundleLadder taker, double wanted, trace)
    @cython.locals(remaining=double, length=double, lots=double)
    cdef void _hold_taker(self, BundleLadder taker, double wanted, double max_length)
    @cython.locals(step=Step, ladder=BundleLadder, share=double, moved=double, slack_after=double, to_landing=double)
    cdef double _share_before_crossing(self, BundleLadder taker)
    @cython.locals(step=Step, ladder=BundleLadder, top_speed=double, fall=double, i=Py_ssize_t)
    cdef double _until_corner(self, BundleLadder taker, double length)
    @cython.locals(ladder=BundleLadder, first=BundleLadder, left=double, until=double)
    cdef double _until_used_up(self, BundleLadder taker, double length)
    @cython.locals(basis=Basis, p=Vector, rounds=Py_ssize_t, leaving=BundleLadder)
    cdef void _find_tangent(self, BundleLadder taker)
    @cython.locals(basis=Basis, ladder=BundleLadder, leaving=BundleLadder, scale=double, lowest=double)
    cdef BundleLadder _solve_rates(self, BundleLadder taker)
    @cython.locals(step=Step, ladder=BundleLadder, joining=BundleLadder, steepest=double, change=double)
    cdef bint _admit_falling(self)
