cimport cython
from matchgate.engine.accounts cimport Holding, Order
from matchgate.engine.book.book cimport Book
from matchgate.engine.book.levels cimport BookOrder
from matchgate.engine.book.reporter cimport Reporter
from matchgate.engine.book.terms cimport check_slices, order_row, read_order
from matchgate.engine.context cimport Context
from matchgate.engine.market cimport Market

cdef class BookMarket(Market):
    cdef readonly Book book
    cdef Reporter reporter
    cdef object stops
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
    cdef _check_sweep(self, BookOrder order)
    @cython.locals(limit=cython.longlong)
    cdef _execute(self, BookOrder order)
    cdef _finish(self)
    cdef _run_stops(self)
    cdef _trigger(self, BookOrder order)
