cimport cython
from matchgate.engine.accounts cimport Holding
from matchgate.engine.book.levels cimport BookOrder

@cython.locals(order=BookOrder)
cpdef BookOrder read_order(Holding holding, command)
cpdef check_slices(BookOrder order, long long qty)
cpdef list order_row(BookOrder order)
