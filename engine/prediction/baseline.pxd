cimport cython
from matchgate.engine.prediction.numerics cimport Ladder, Odds

@cython.final
cdef class Baseline:
    cdef readonly double precision
    cdef double step, max_work, travel, work
    cdef long long pieces
    cdef Odds now, trial
    @cython.locals(ladders=list, ladder=Ladder, complete=bint, before=cython.longlong)
    cpdef fill(self, Odds odds, Ladder taker, list resting, trace)
    @cython.locals(slack=double, lots=double, amount=double)
    cdef void _offer(self, Ladder ladder, trace)
