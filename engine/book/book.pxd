cimport cython
from matchgate.engine.book.levels cimport BookOrder, Level, Side

cdef class Listener:
    cpdef traded(self, BookOrder maker, BookOrder taker, long long qty, long long price)
    cpdef showed(self, BookOrder order, Level level, bint joined)
    cpdef prevented(self, BookOrder order)

@cython.final
cdef class Book:
    cdef readonly Side bids, asks
    cdef readonly Listener listener
    @cython.locals(level=Level, maker=BookOrder, qty=cython.longlong)
    cpdef bint submit(self, BookOrder order, long long limit, long long most=*) except -1
    @cython.locals(level=Level)
    cpdef Level reachable(self, bint is_buy, long long limit)
    @cython.locals(side=Side)
    cpdef rest(self, BookOrder order)
    @cython.locals(level=Level, side=Side)
    cpdef remove(self, BookOrder order)
    cpdef consume(self, BookOrder order, Level level, long long qty)
