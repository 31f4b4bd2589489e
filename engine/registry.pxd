from matchgate.engine.accounts cimport Account, Holding
from matchgate.engine.context cimport Context
from matchgate.engine.stream cimport Stream

cdef class Registry:
    cdef readonly Context context
    cdef readonly dict markets, accounts, paused_in
    cdef public bint sandbox
    cdef public str venue_id
    cdef public list revoked
    cdef public long long commands
    cdef long long _holdings

    cpdef Account account(self, str name)
    cpdef Holding holding(self, Account account, str market_name)
    cpdef spend_id(self, Account account, long long command_id)
