cimport cython
from matchgate.engine.accounts cimport Order

@cython.final
cdef class Context:
    cdef public object time, recorded, audit
    cdef public str secret
    cdef public long long open_orders
    cdef public list account_streams, market_streams, decisions
    cdef list _expiries
    cdef long long _arrivals, _compact_at
    cpdef schedule(self, Order order)
    @cython.locals(order=Order)
    cpdef Order next_to_expire(self)
