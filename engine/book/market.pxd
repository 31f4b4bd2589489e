cimport cython
from matchgate.engine.accounts cimport Holding, Order
from matchgate.engine.book.book cimport Book
from matchgate.engine.book.levels cimport BookOrder
from matchgate.engine.book.reporter cimport Reporter
from matchgate.engine.book.terms cimport check_slices, order_row, read_order
from matchgate.engine.context cimport Context
from matchgate.engine.market cimport Market

cdef long long _ORDERS_PER_STEP

cdef class BookMarket(Market):
    cdef readonly Book book
    cdef Reporter reporter
    cdef object stops, set_aside
    cdef BookOrder taker
    cdef long long waiting, band_bps, reference
    cdef bint trading

    @cython.locals(order=BookOrder)
    cpdef place(self, Holding holding, command)
    @cython.locals(amended=BookOrder, left=cython.longlong, requeue=cython.bint)
    cpdef amend(self, Order order, command_id, long long qty, long long price)
    @cython.locals(leaving=BookOrder)
    cpdef withdraw(self, Order order)
    cdef _take_out(self, BookOrder order)
    @cython.locals(centre=cython.longlong, width=cython.longlong)
    cdef long long _band_edge(self, bint upper)
    cdef _check_price(self, BookOrder order, long long price)
    cdef bint _has_open_cost(self, BookOrder order) except -1
    @cython.locals(limit=cython.longlong)
    cdef _execute(self, BookOrder order)
    cdef _set_aside(self, money)
    cdef _end_unfilled(self, BookOrder order)
    @cython.locals(high=cython.longlong)
    cdef _finish(self)
    cdef _come_to_rest(self)
