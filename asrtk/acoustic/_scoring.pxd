from libc.string cimport memset


cdef extern from "simd.h" nogil:
    enum: BLOCK


cdef class Scorer:
    cdef readonly int frame_count, state_count
    cdef int block          # the block of frames that is loaded
    cdef int* place         # [states] where in `table` its score for the block's first frame is, or -1
    cdef float* table
    cdef int step           # in `table`, from one frame to the next
    cdef int filled         # how much of `table` is taken
    cdef float persistence  # for how many more frames a state's score is likely to hold
    cdef list buffers

    cdef void* reserve(self, Py_ssize_t count) except NULL
    cdef int load(self, int block) except -1 nogil
    cdef void fill(self, int state) noexcept nogil
    cdef void close_block(self) noexcept nogil
    cdef int expect_search(self, bint searching) except -1


cdef inline int seek(Scorer scorer, int frame) except -1 nogil:
    """Load the frame's block, and return the frame's lane: how far its scores are from the first frame's."""
    if frame // BLOCK != scorer.block:
        scorer.close_block()
        scorer.block, scorer.filled = frame // BLOCK, 0
        memset(scorer.place, 0xff, 4 * scorer.state_count)
        scorer.load(scorer.block)
    return frame % BLOCK * scorer.step


cdef inline float emission(Scorer scorer, int state, int lane) noexcept nogil:
    if scorer.place[state] < 0:
        scorer.fill(state)
    return scorer.table[scorer.place[state] + lane]
