cdef class Converter:
    cdef readonly object units
    cdef public object lead_ns
    cdef object _market
    cdef dict _ticks, _lots
    cpdef ticks(self, price, what=*)
    cpdef lots(self, qty, what=*)
    cpdef order(self, side, qty, price)

cdef _as_key(number)
