cimport cython
from libc cimport math
from matchgate.engine.prediction.follower.step cimport Step
from matchgate.engine.prediction.ladder cimport BundleLadder
from matchgate.engine.prediction.odds cimport Odds, Vector

cdef double _SAMPLED, _PROVEN, _GAP_SAFETY, _MIN_GAP_FACTOR, _MAX_GAP_FACTOR, _LEAST_BEND, _NO_VIOLATION, _UNPROVEN

@cython.final
cdef class FairnessCheck:
    cdef double tolerance, _proven
    cdef Step _step
    cdef Vector _purchase

    @cython.locals(step=Step, purchase=Vector, at_end=double, before=double, after=double, worst=double, done=double,
                   gap=double, price_before=double, sample=double, price=double, bend=double, allowed=double,
                   factor=double)
    cdef double violation(self, BundleLadder taker)
    @cython.locals(step=Step, ladder=BundleLadder, moved=double, worst=double, price=double)
    cdef double _violation_at(self, Odds odds, BundleLadder taker)
