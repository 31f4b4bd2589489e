cimport cython
from matchgate.engine.prediction.ladder cimport BundleLadder
from matchgate.engine.prediction.odds cimport Odds

cdef double _WORK_PER_EXP, _OVERTIME

@cython.final
cdef class Baseline:
    cdef readonly double precision
    cdef double step, max_work, travel, work
    cdef long long pieces
    cdef Odds now, trial
    @cython.locals(ladders=list, ladder=BundleLadder, complete=bint, before=cython.longlong)
    cpdef fill(self, Odds odds, BundleLadder taker, list resting, trace)
    @cython.locals(slack=double, lots=double, amount=double)
    cdef void _offer(self, BundleLadder ladder, trace)
