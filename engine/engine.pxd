cimport cython
from matchgate.engine.accounts cimport Account, Holding, Order
from matchgate.engine.context cimport Context
from matchgate.engine.market cimport Market
from matchgate.engine.registry cimport Registry
from matchgate.engine.stream cimport Stream

@cython.final
cdef class Engine(Registry):
    @cython.locals(context=Context, order=Order)
    cpdef advance(self, time, bint inclusive=*)
    @cython.locals(account=Account, index=cython.longlong)
    cpdef apply(self, str name, commands)
    cpdef reject(self, Account account, command, str reason, str detail)
    @cython.locals(order=Order, market=Market)
    cdef _run(self, Account account, command)
    @cython.locals(holding=Holding, market=Market)
    cdef _place(self, Account account, command)
    @cython.locals(market=Market, qty=cython.longlong)
    cdef _amend(self, Order order, command)
    @cython.locals(second=cython.longlong)
    cdef _admit(self, Account account, Market market, long long qty)
