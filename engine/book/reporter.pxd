cimport cython
from matchgate.engine.book.book cimport Book, Listener
from matchgate.engine.book.levels cimport BookOrder, Level
from matchgate.engine.market cimport Market
from matchgate.engine.stream cimport Layout, Stream

cdef Layout _TRADE, _ORDER_CHANGE, _TOP

cdef class Reporter(Listener):
    cdef Market market
    cdef Stream feed
    cdef public long long high, low
    cdef long long bid, bid_qty, ask, ask_qty
    @cython.locals(trade=cython.longlong)
    cpdef traded(self, BookOrder maker, BookOrder taker, long long qty, long long price)
    @cython.locals(feed=Stream)
    cpdef showed(self, BookOrder order, Level level, bint joined)
    cpdef prevented(self, BookOrder order)
    @cython.locals(feed=Stream)
    cpdef long long print_trade(self, long long qty, long long price, BookOrder maker)
    @cython.locals(level=Level, bid=cython.longlong, bid_qty=cython.longlong, ask=cython.longlong, ask_qty=cython.longlong)
    cdef bint read_top(self, Book book)
    @cython.locals(feed=Stream)
    cdef publish_top(self, Book book)
