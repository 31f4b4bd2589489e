cimport cython
from matchgate.clients.handles cimport CommandState

cdef Py_ssize_t _ITEM, _NEXT_ID, _COUNT, _SUCCESSOR

cdef class Mailbox:
    cdef list _popped, _recent

    @cython.locals(last=list)
    cpdef put(self, CommandState handle, lowest_id, bint keep_id)
    @cython.locals(popped=list)
    cpdef Py_ssize_t size(self)
    @cython.locals(link=list, items=list)
    cpdef list waiting(self)
    @cython.locals(link=list)
    cpdef pop(self)
    @cython.locals(link=list)
    cdef list _last(self)
    @cython.locals(link=list)
    cdef bint _join(self, list last, item, next_id)
