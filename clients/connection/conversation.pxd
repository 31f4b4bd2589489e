from matchgate.clients.connection.mailbox cimport Mailbox

cdef class Conversation:
    cdef readonly Mailbox mailbox
    cdef readonly object clock
    cdef public list outbox, topics
    cdef public bint broken, greeted, closing
    cdef public object failure, trouble, markets, feed_endpoint
    cdef public double now
    cdef object _venue_id
    cdef dict _units, _asks
    cdef long long _asked
    cdef double _heard_at, _pinged_at
