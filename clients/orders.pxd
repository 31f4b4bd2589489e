cdef class Converter:
    cdef readonly object units
    cdef dict _ticks, _lots
    cpdef ticks(self, price, what=*)
    cpdef lots(self, qty, what=*)
    cpdef order(self, market, side, qty, price)
