cdef class CommandState:
    cdef readonly object id, _client, _command
    cdef readonly bint answered
    cdef readonly object _error

cdef class OrderState(CommandState):
    cdef readonly object status, reason, _units, _price, _value
    cdef readonly long long _qty, _left, _filled, _seen
