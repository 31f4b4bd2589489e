cdef class Conversation:
    cdef public list outbox, topics
    cdef public bint broken, greeted
    cdef public object failure, trouble, markets, feed_endpoint
    cdef public double now
    cdef object _venue_id
    cdef dict _units, _asks
    cdef long long _asked
    cdef double _heard_at, _pinged_at
