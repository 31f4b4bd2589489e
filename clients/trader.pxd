cimport cython
from matchgate.clients.orders cimport Converter
from matchgate.clients.connection.session cimport Session

cdef class _Parts:
    cdef readonly Session _session
    cdef readonly object _link, _wake
    cdef readonly dict _converters

@cython.locals(converter=Converter)
cdef _place(_Parts trader, market, side, qty, price, options)
@cython.locals(session=Session)
cdef _submit(_Parts trader, command, units, bint keep_id)
