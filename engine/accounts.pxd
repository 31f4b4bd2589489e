cimport cython
from matchgate.engine.stream cimport Stream

@cython.final
cdef class Account:
    cdef readonly str name
    cdef readonly Stream events
    cdef public object spec, cash, available
    cdef public bint unlimited, guarded
    cdef public long long busy, last_id, max_open_orders, max_rate, rate_second, rate_count
    cdef public dict orders, tags, holdings
    cpdef credit(self, amount)

@cython.final
cdef class Holding:
    cdef readonly Account account
    cdef readonly object market
    cdef public object position, bought, sold, flow, short_limit
    cdef public long long selling, open_orders

@cython.trashcan(True)
cdef class Order:
    cdef readonly Holding holding
    cdef readonly object id
    cdef public long long qty, left, price, hold, expires
    cdef readonly bint is_buy
    cpdef str tag(self)
    cdef assign(self, Holding holding, order_id, bint is_buy, long long qty, long long price)
