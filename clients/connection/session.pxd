cimport cython
from matchgate.clients.connection.conversation cimport Conversation
from matchgate.clients.handles cimport CommandState, OrderState

cdef frozenset _EVENT_TYPES

cdef class Session(Conversation):
    cdef public object account, role, backlog, lowest_id, sweep
    cdef public long long seq, holding_back
    cdef public bint ready
    cdef readonly dict orders, pending, holds
    cdef object _instance, _order_type, _listing
    cdef bint _cancel_on_disconnect, _live, _released
    cdef list _unsent
    cdef long long _welcome_seq, _fresh_from
    cdef double _progress_at

    cpdef bint takes_commands(self, Py_ssize_t limit)
    cpdef Py_ssize_t load(self)
    cpdef take_id(self)
    cdef _turn_back(self, OrderState order)
    cpdef submit(self, CommandState handle)
    @cython.locals(seq=cython.longlong, order=OrderState)
    cpdef handle_all(self, list messages)
    @cython.locals(order=OrderState)
    cpdef OrderState _apply(self, event)
    @cython.locals(handle=CommandState)
    cdef _answer(self, command_id)
    @cython.locals(handle=CommandState)
    cdef _reject(self, event)
    @cython.locals(handle=CommandState, is_order=cython.bint)
    cdef _check_ours(self, event)
    cdef _fail(self, CommandState handle, error)
    cdef _fill(self, OrderState order, event)
    cdef _end(self, OrderState order, status, reason)
    @cython.locals(order=OrderState)
    cpdef OrderState _adopt(self, found, left)
