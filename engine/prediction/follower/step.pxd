cimport cython
from libc cimport math
from matchgate.engine.prediction.follower.basis cimport Basis
from matchgate.engine.prediction.ladder cimport BundleLadder
from matchgate.engine.prediction.odds cimport Odds, Vector

cdef double _NEAR, _ZERO_SURPLUS, _JOINING_SURPLUS, _CROSSED_SURPLUS, _AFTER_CHANGE, _AFTER_NO_CHANGE
cdef double _WORK_PER_EXP, _WORK_PER_LOOP, _WORK_PER_LADDER, _UNLIMITED

@cython.final
cdef class Step:
    cdef double near_slack, max_work, dot_products
    cdef long long number
    cdef Odds start, end, trial
    cdef Vector _direction
    cdef Basis basis
    cdef list ladders, near

    @cython.locals(ladder=BundleLadder)
    cdef void begin(self, Odds odds, list ladders)
    @cython.locals(ladder=BundleLadder, moved=double)
    cdef void commit(self, BundleLadder taker, trace)
    @cython.locals(ladder=BundleLadder)
    cdef void undo(self)
    @cython.locals(ladder=BundleLadder)
    cdef path(self, bint complete)
    cdef void count_as_near(self, BundleLadder ladder)
    @cython.locals(ladder=BundleLadder, lowest=double)
    cdef bint is_crossed(self)
    @cython.locals(ladder=BundleLadder)
    cdef void _find_near(self, double moved)
    cdef double price(self, BundleLadder ladder, Odds odds) noexcept
    cdef void count_pass(self)
    @cython.locals(loops=double)
    cdef double work(self) noexcept
    @cython.locals(look_below=double, residual=double, gain=double)
    cdef bint solve(self, double rounds)
    @cython.locals(ladder=BundleLadder, largest=double)
    cdef double _read_surpluses(self)
    @cython.locals(ladder=BundleLadder, best=BundleLadder, surplus=double, price=double)
    cdef double _admit_best(self, double to_beat)
    @cython.locals(basis=Basis, dropped=bint, ladder=BundleLadder, blocker=BundleLadder, most=double, slope=double,
                   amount=double, filled=double)
    cdef bint _newton_step(self)
    cdef double _bound(self, BundleLadder ladder) noexcept
