cimport cython
from matchgate.engine.accounts cimport Account, Holding, Order
from matchgate.engine.context cimport Context
from matchgate.engine.market cimport Market
from matchgate.engine.registry cimport Registry
from matchgate.engine.stream cimport Stream

@cython.final
cdef class Engine(Registry):
    cdef readonly list tasks
    cdef bint _was_slow

    @cython.locals(context=Context, order=Order)
    cpdef advance(self, time, bint inclusive=*, pace=*)
    @cython.locals(account=Account, index=cython.longlong, checked=cython.longlong, stride=cython.longlong)
    cpdef Py_ssize_t apply(self, str name, commands, pace=*) except -1
    cpdef reject(self, Account account, command, str reason, str detail)
    @cython.locals(order=Order, market=Market)
    cdef _run(self, Account account, command, pace)
    @cython.locals(holding=Holding, market=Market)
    cdef _place(self, Account account, command)
    @cython.locals(market=Market, qty=cython.longlong)
    cdef _amend(self, Order order, command)
    @cython.locals(second=cython.longlong)
    cdef _admit(self, Account account, Market market, long long qty)
