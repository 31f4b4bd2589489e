cimport cython
from matchgate.engine.accounts cimport Order

@cython.final
cdef class Deadline:
    cdef Order order
    cdef long long time, arrival
    cdef Py_ssize_t slot
    cdef bint before(self, Deadline other) noexcept

@cython.final
cdef class Heap:
    cdef list items
    cdef Deadline first(self)
    cdef add(self, Deadline deadline)
    @cython.locals(last=Deadline)
    cdef remove(self, Deadline deadline)
    @cython.locals(items=list, child=Py_ssize_t, other=Deadline)
    cdef _settle(self, Deadline deadline, Py_ssize_t slot)
    @cython.locals(moved=Deadline)
    cdef Py_ssize_t _move(self, Py_ssize_t source, Py_ssize_t target) except -1

@cython.final
cdef class Expiries:
    cdef long long _arrivals
    cdef dict _deadlines, _by_market, _leader_of
    cdef Heap _leaders
    @cython.locals(deadline=Deadline, heap=Heap)
    cpdef add(self, Order order)
    @cython.locals(deadline=Deadline, heap=Heap)
    cpdef remove(self, Order order)
    @cython.locals(leader=Deadline, first=Deadline, heap=Heap)
    cpdef review(self, market)
    @cython.locals(deadline=Deadline)
    cpdef Order first(self)
    @cython.locals(deadline=Deadline, heap=Heap)
    cpdef Order first_in(self, market)
