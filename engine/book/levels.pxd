cimport cython
from matchgate.engine.accounts cimport Holding, Order

cdef class Level

cdef class BookOrder(Order):
    cdef public Level level
    cdef public BookOrder ahead, behind
    cdef public long long ref, shown, display, stop
    cdef public char rests, all_or_none, post_only, cancels_resting, cancels_incoming
    cdef assign(self, Holding holding, order_id, bint is_buy, long long qty, long long price)

@cython.final
cdef class Level:
    cdef readonly long long price, rank
    cdef public long long shown
    cdef Py_ssize_t slot
    cdef readonly BookOrder head, tail

@cython.final
cdef class Side:
    cdef readonly bint highest_first
    cdef dict _levels
    cdef list _heap
    cpdef Level best(self)
    @cython.locals(level=Level)
    cpdef Level append(self, BookOrder order, long long price)
    @cython.locals(last=Level)
    cpdef remove(self, BookOrder order, Level level)
    @cython.locals(heap=list, other=Level, sibling=Level)
    cdef _settle(self, Level level, Py_ssize_t slot)
