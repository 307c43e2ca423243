cdef extern from "simd.h" nogil:
    enum: BLOCK


cdef class Scorer:
    cdef readonly int frame_count, state_count
    cdef int block          # the block of frames that is loaded
    cdef int* scored_in     # [states] the block that each row of `table` holds
    cdef float* table       # [states, BLOCK]
    cdef list buffers

    cdef void* reserve(self, Py_ssize_t count) except NULL
    cdef int load(self, int block) except -1 nogil
    cdef void fill(self, int state) noexcept nogil
    cdef void close_block(self) noexcept nogil


cdef inline int seek(Scorer scorer, int frame) except -1 nogil:
    """Load the frame's block, and return the frame's lane in it."""
    if frame // BLOCK != scorer.block:
        scorer.close_block()
        scorer.block = frame // BLOCK
        scorer.load(scorer.block)
    return frame % BLOCK


cdef inline float emission(Scorer scorer, int state, int lane) noexcept nogil:
    if scorer.scored_in[state] != scorer.block:
        scorer.scored_in[state] = scorer.block
        scorer.fill(state)
    return scorer.table[state * BLOCK + lane]
