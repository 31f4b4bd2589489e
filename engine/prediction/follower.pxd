cimport cython
from libc cimport math
from matchgate.engine.prediction.numerics cimport Basis, Ladder, Odds, Vector

cdef double _NEAR, _SAMPLED, _PROVEN, _BALANCED, _KEEN, _FAR, _WORK_PER_EXP

@cython.final
cdef class Follower:
    cdef readonly double precision
    cdef double epsilon, max_work, products
    cdef Py_ssize_t size
    cdef readonly long long steps
    cdef readonly Odds now
    cdef Odds start, trial
    cdef Vector direction, flow
    cdef Basis basis
    cdef list ladders, near

    @cython.locals(wanted=double)
    cpdef fill(self, Odds odds, Ladder taker, list resting, trace)
    @cython.locals(ladder=Ladder)
    cpdef clear(self, Odds odds, list ladders, dict guess)
    cpdef double work(self) noexcept
    @cython.locals(ladder=Ladder)
    cdef void _begin(self, Odds odds, list ladders)
    @cython.locals(ladder=Ladder)
    cdef _end(self, bint complete)
    @cython.locals(reach=double, length=double, solved=bint, share=double, violation=double)
    cdef bint _follow(self, Ladder taker, double wanted, trace)
    cdef double _price(self, Ladder ladder, Odds odds) noexcept
    @cython.locals(ladder=Ladder)
    cdef void _find_near(self, double moved)
    @cython.locals(ladder=Ladder, lowest=double)
    cdef bint _is_crossed(self)
    @cython.locals(ladder=Ladder, moved=double)
    cdef void _commit(self, Ladder taker, trace)
    @cython.locals(ladder=Ladder)
    cdef void _undo(self)
    @cython.locals(ladder=Ladder, first=Ladder, left=double, until=double)
    cdef double _until_used_up(self, Ladder taker, double length)
    @cython.locals(ladder=Ladder, speed=double, fall=double, i=Py_ssize_t)
    cdef double _predict(self, Ladder taker, double length)
    @cython.locals(basis=Basis, rounds=Py_ssize_t, leaving=Ladder)
    cdef void _find_tangent(self, Ladder taker)
    @cython.locals(ladder=Ladder, leaving=Ladder, scale=double, lowest=double)
    cdef Ladder _solve_rates(self, Ladder taker)
    @cython.locals(ladder=Ladder, joining=Ladder, steepest=double, change=double)
    cdef bint _admit_falling(self)
    @cython.locals(look_at=double, residual=double, gain=double)
    cdef bint _solve(self, double rounds)
    @cython.locals(ladder=Ladder, largest=double)
    cdef double _read_surpluses(self)
    @cython.locals(ladder=Ladder, keenest=Ladder, surplus=double, price=double)
    cdef double _admit_keenest(self, double least)
    @cython.locals(basis=Basis, stuck=bint, ladder=Ladder, blocker=Ladder, most=double, slope=double, amount=double, filled=double)
    cdef bint _newton_step(self)
    cdef double _bound(self, Ladder ladder) noexcept
    @cython.locals(ladder=Ladder, share=double, moved=double, after=double)
    cdef double _share_before_corner(self, Ladder taker)
    @cython.locals(line=Vector, at_end=double, before=double, after=double, worst=double, done=double, gap=double,
                   rise=double, there=double, price=double, bend=double, allowed=double)
    cdef double _violation(self, Ladder taker)
    @cython.locals(ladder=Ladder, moved=double, worst=double, price=double)
    cdef double _violation_at(self, Odds odds, Ladder taker)
