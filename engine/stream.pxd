cimport cython

@cython.final
cdef class Stream:
    cdef readonly str name
    cdef public long long seq
    cdef public list pending
    cdef list _touched
    cpdef long long next_seq(self)
    cpdef void emit(self, event)

@cython.locals(stream=Stream)
cpdef dict take(list touched)
