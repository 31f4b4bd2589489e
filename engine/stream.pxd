cimport cython

cdef Py_ssize_t _SLACK, _HEADER_ROOM, _KEPT

@cython.final
cdef class Layout:
    cdef bytes head
    cdef unsigned long long words[15]
    cdef Py_ssize_t lengths[15]

@cython.final
cdef class Stream:
    cdef readonly str name
    cdef readonly bytes packed_name
    cdef public long long seq
    cdef readonly list notable
    cdef list _touched
    cdef Layout _layout
    cdef bytearray _buffer
    cdef unsigned char* _data
    cdef Py_ssize_t _count, _size, _capacity, _map_at, _field

    cpdef long long next_seq(self) noexcept
    cpdef emit(self, event)
    cdef note(self)
    cdef int begin(self, Layout layout) except -1
    cdef int begin_private(self, Layout layout, long long time, long long order_id) except -1
    @cython.locals(scale=int)
    cdef int number(self, unsigned long long value) noexcept
    cdef int packed(self, bytes value) except -1
    cdef int side(self, bint is_buy) except -1
    cdef int flag(self, bint value) except -1
    cdef int price(self, long long ticks) except -1
    cdef int nil(self) except -1
    cdef int text(self, str value) except -1
    @cython.locals(count=cython.longlong, header=cython.longlong, length=cython.longlong, end=Py_ssize_t)
    cpdef take(self)
    cdef inline int _open(self) except -1
    cdef inline int _key(self) noexcept
    @cython.locals(data=cython.p_uchar, at=Py_ssize_t, place=int)
    cdef inline int _word(self, unsigned long long word, Py_ssize_t length) noexcept
    @cython.locals(data=cython.p_uchar, source=cython.p_uchar, at=Py_ssize_t, length=Py_ssize_t, offset=Py_ssize_t)
    cdef inline int _put(self, bytes piece) except -1
    @cython.locals(buffer=bytearray)
    cdef int _allocate(self, Py_ssize_t capacity) except -1
