cimport cython
from matchgate.engine.expiries cimport Expiries

@cython.final
cdef class Context:
    cdef public object rules, time, shift, recorded, audit, allowance
    cdef public str secret
    cdef public long long open_orders
    cdef readonly Expiries expiries
    cdef public list account_streams, market_streams, decisions
    cpdef steady_time(self)
