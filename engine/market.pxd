cimport cython
from matchgate.engine.accounts cimport Account, Holding, Order
from matchgate.engine.context cimport Context
from matchgate.engine.stream cimport Layout, Stream

cdef Layout _ACCEPTED, _FILL, _CANCELLED
cdef dict _REASONS

cdef _worth(unit, long long price, long long qty)

cdef class Market:
    cdef readonly str name
    cdef readonly object spec, units, unit_value, unit_hold
    cdef readonly Context context
    cdef readonly Stream feed
    cdef readonly long long max_qty, maker_fee, taker_fee
    cdef public str phase
    cdef public bint quick, busy
    cdef public long long last_price, open_orders
    cdef object _rebate_fund
    cdef public object cash, fees

    cpdef place(self, Holding holding, command)
    cpdef amend(self, Order order, command_id, long long qty, long long price)
    cpdef withdraw(self, Order order)
    @cython.locals(holding=Holding, account=Account, selling=cython.longlong)
    cpdef reserve(self, Order order, long long left, long long price)
    cpdef release(self, Order order, long long qty)
    @cython.locals(account=Account, events=Stream)
    cpdef accept(self, Order order)
    @cython.locals(events=Stream, price=object)
    cpdef confirm_amend(self, Order order, command_id)
    @cython.locals(holding=Holding, account=Account, events=Stream, rate=cython.longlong)
    cpdef fill(self, Order order, long long qty, long long price, bint maker, long long trade, cost=*)
    @cython.locals(events=Stream)
    cpdef cancel(self, Order order, str reason, command_id=*)
    cpdef close(self, Order order)
