cimport cython
from matchgate.clients.session cimport Session

@cython.locals(session=Session)
cdef _submit(trader, command, units, bint keep_id)
