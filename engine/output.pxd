cimport cython
from matchgate.engine.stream cimport Stream

@cython.locals(stream=Stream)
cdef _take(list touched, list chunks, dict notable)
