"""Frames in, state log-likelihoods out. A state is scored for a block of frames when first asked for."""

from cython cimport floating
from libc.math cimport logf
from libc.stdint cimport uint32_t
from libc.string cimport memcpy, memset
from libcpp cimport bool
from libcpp.vector cimport vector

import numpy as np


cdef extern from "simd.h" nogil:
    cdef struct SharedWeights:
        int gaussians, pairs
        const unsigned* packed
        const float* typical
    cdef struct Kernels:
        const char* name
        void (*log_densities)(const float*, const float*, int, int, const float*, float*) noexcept nogil
        void (*exponentiate)(float*, int, float*) noexcept nogil
        void (*mix)(const float*, const float*, int, float*) noexcept nogil
        void (*mix_selected)(const SharedWeights*, const float*, const float*, bool, float, int, int, float*) noexcept nogil
        void (*add_log)(const float*, const float*, float*) noexcept nogil
        void (*add_moments)(const double*, const float**, int, int, double*, double*) noexcept nogil
        void (*add_float_products)(const float*, int, const float*, double*) noexcept nogil
        void (*add_double_products)(const double*, int, const double*, double*) noexcept nogil
    const Kernels* kernel_set(int rank)
    void transpose_block(const float** frames, int dimension, float* x)
    void __builtin_prefetch(const void*)
    enum: RUN, ROW, LINE, MOST_STREAMS
    const float STREAM_SCALE

cdef enum:
    MATRIX_FRAMES = 32 * BLOCK
    CROWD = 32  # with so many Gaussians and states in the average codebook, a search selects among the Gaussians

cdef float SMALLEST_SHARE = 1e-4  # a Gaussian's posterior below this adds nothing to the statistics
# Chosen on the learners' development speakers: the share of a typical state's likelihood that a search wants of a
# shared Gaussian, and for how many frames, at most, it expects a state to fit as it does now.
SELECTED_SHARE, PERSISTENCE = 0.005, 6.0
cdef const Kernels* kernels = kernel_set(0)


def instruction_sets():
    """The names of the kernel sets that this processor runs, slowest first."""
    return [kernel_set(rank).name.decode() for rank in range(3) if kernel_set(rank) != NULL]


def use_instruction_set(name):
    global kernels
    kernels = kernel_set(instruction_sets().index(name))


use_instruction_set(instruction_sets().pop())


cdef void* address(array) except NULL:
    cdef const unsigned char[::1] raw = array.reshape(-1).view(np.uint8)
    return <void*>&raw[0]


def weighted_products(const floating[:, ::1] inputs, const double[:, ::1] weights):
    """[weights' columns, pairs]: the weighted sums of the lower triangle of zzᵀ, where z is an input and a 1.

    Short runs are added in the inputs' precision, and their sums in double.
    """
    cdef int size = inputs.shape[1] + 1, first, t, d, filled, width
    cdef Py_ssize_t row
    kind = np.float32 if floating is float else np.float64
    cdef floating[:, ::1] z = np.ones((size, RUN), kind)
    cdef floating[:, ::1] run = np.zeros((RUN, ROW), kind)
    sums = np.zeros(((weights.shape[1] + ROW - 1) // ROW, size * (size + 1) // 2, ROW))
    cdef double[:, :, ::1] out = sums
    with nogil:
        for first in range(out.shape[0]):
            row, width = 0, min(<int>ROW, weights.shape[1] - first * ROW)
            while row < inputs.shape[0]:
                filled = 0
                while filled < RUN and row < inputs.shape[0]:
                    if weights[row, 0] > 0:
                        for d in range(size - 1):
                            z[d, filled] = inputs[row, d]
                        for d in range(width):
                            run[filled, d] = weights[row, first * ROW + d]
                        filled += 1
                    row += 1
                for t in range(filled, RUN):
                    memset(&run[t, 0], 0, ROW * sizeof(floating))
                if floating is float:
                    kernels.add_float_products(&z[0, 0], size, &run[0, 0], &out[first, 0, 0])
                else:
                    kernels.add_double_products(&z[0, 0], size, &run[0, 0], &out[first, 0, 0])
    return np.concatenate(sums, axis=1)[:, :weights.shape[1]].T.copy()


cdef class Scorer:
    """One utterance's scores. Not to be shared between threads."""

    def __init__(self, int frame_count, int state_count):
        self.frame_count, self.state_count, self.block, self.buffers = frame_count, state_count, -1, []
        self.table, self.step = <float*>self.reserve(state_count * BLOCK), 1
        self.place = <int*>self.reserve(state_count)

    cdef void* reserve(self, Py_ssize_t count) except NULL:
        """Room for `count` four-byte values, aligned to a cache line."""
        self.buffers.append(np.empty(4 * count + 64, np.uint8))
        return <void*>((<size_t>address(self.buffers[len(self.buffers) - 1]) + 63) & ~<size_t>63)

    cdef int load(self, int block) except -1 nogil:
        return 0

    cdef void fill(self, int state) noexcept nogil:
        pass

    cdef void close_block(self) noexcept nogil:
        pass

    cdef int expect_search(self, bint searching) except -1:
        """A search asks for a large share of the states, and can do with close estimates."""
        return 0

    def all_scores(self):
        """[frames, states]"""
        result = np.empty((self.state_count, (self.frame_count + BLOCK - 1) // BLOCK * BLOCK), np.float32)
        cdef float[:, ::1] out = result
        cdef int block, state
        with nogil:
            for block in range(out.shape[1] // BLOCK):
                seek(self, block * BLOCK)
                for state in range(self.state_count):
                    emission(self, state, 0)
                    memcpy(&out[state, block * BLOCK], self.table + self.place[state], 4 * BLOCK)
        return result[:, :self.frame_count].T

    def scores_along(self, const int[::1] states):
        """Frame t's score for states[t]."""
        result = np.empty(self.frame_count, np.float32)
        cdef float[::1] out = result
        cdef int frame
        with nogil:
            for frame in range(self.frame_count):
                out[frame] = emission(self, states[frame], seek(self, frame))
        return result

    def background(self):
        """Each frame's log-likelihood under the background model."""
        return np.zeros(self.frame_count, np.float32)


cdef inline float* new_row(Scorer scorer, int state) noexcept nogil:
    scorer.place[state], scorer.filled = scorer.filled, scorer.filled + BLOCK
    return scorer.table + scorer.place[state]


cdef class MatrixScorer(Scorer):
    """Serves scores that `compute(start, stop)` returns as [frames, states], a long run of frames at a time."""

    cdef object compute
    cdef const float[:, ::1] scores
    cdef int start

    def __init__(self, compute, int frame_count, int state_count):
        super().__init__(frame_count, state_count)
        self.compute, self.start = compute, -1

    cdef int load(self, int block) except -1 nogil:
        cdef int start = block * BLOCK // MATRIX_FRAMES * MATRIX_FRAMES
        if start != self.start:
            with gil:
                stop = min(start + MATRIX_FRAMES, self.frame_count)
                self.scores = np.ascontiguousarray(self.compute(start, stop), np.float32)
                self.start = start
        return 0

    cdef void fill(self, int state) noexcept nogil:
        cdef int lane, first = self.block * BLOCK - self.start
        cdef float* row = new_row(self, state)
        for lane in range(min(<int>BLOCK, self.frame_count - self.block * BLOCK)):
            row[lane] = self.scores[first + lane, state]


cdef struct Stream:
    int column, dimension
    const float* terms
    const float* constants
    const float* weights


cdef class PackedMixtures:
    """A model's Gaussians in the layout that the kernels read. Threads can share it."""

    cdef vector[Stream] streams
    cdef const int[::1] codebook_start, state_codebook
    cdef const int[::1] users, user_start  # the states, by codebook
    cdef const long long[::1] weight_start
    cdef int dimension, gaussians, codebooks, largest
    cdef bint tied, crowded
    cdef vector[SharedWeights] shared      # [codebooks, streams], once a search has needed them
    cdef int padded_states
    cdef list arrays

    def __init__(self, mixtures):
        self.codebook_start, self.state_codebook = mixtures.codebook_start, mixtures.state_codebook
        self.weight_start = mixtures.weight_start.astype(np.longlong)
        self.dimension, self.gaussians = mixtures.dimension, len(mixtures.pools[0])
        self.codebooks, self.largest = len(mixtures.codebook_start) - 1, np.diff(mixtures.codebook_start).max()
        self.tied, self.arrays = mixtures.is_tied, []
        self.crowded = min(self.gaussians, mixtures.state_count) >= CROWD * self.codebooks
        self.crowded &= len(mixtures.pools) <= MOST_STREAMS
        self.users = np.argsort(mixtures.state_codebook, kind="stable").astype(np.int32)
        self.user_start = np.append(0, np.bincount(mixtures.state_codebook, minlength=self.codebooks).cumsum()).astype(np.int32)
        for pool, weights, columns in zip(mixtures.pools, mixtures.weights, mixtures.columns):
            variances = pool.variances.astype(np.float32)
            terms = np.empty((*variances.shape, 2), np.float32)
            terms[:, :, 0] = scale = np.sqrt(0.5 / variances)
            terms[:, :, 1] = -pool.means.astype(np.float32) * scale
            constants = -0.5 * np.log(np.float32(2 * np.pi) * variances).sum(axis=1)
            floored = np.ascontiguousarray(weights, np.float32)  # models that differ in their means share it
            if floored.min() < 1e-12:
                floored = np.maximum(floored, np.float32(1e-12))
            self.arrays += [terms, constants, floored]
            self.streams.push_back(Stream(
                columns.start, pool.dimension,
                <float*>address(terms), <float*>address(constants), <float*>address(floored)))

    cdef int lay_out_by_gaussian(self) except -1:
        """The loops hold the GIL, so other threads find this either done or not begun."""
        cdef int[::1] pairs = -(-np.diff(self.user_start) // (2 * LINE)) * LINE
        cdef int streams = self.streams.size(), codebook, s, count, users, j, k
        arrays = (np.empty(streams * (np.diff(self.codebook_start) @ pairs) + LINE, np.uint32),
                  np.zeros(streams * self.gaussians, np.float32))
        cdef unsigned* packed = <unsigned*>((<size_t>address(arrays[0]) + 63) & ~<size_t>63)
        cdef float* typical = <float*>address(arrays[1])
        cdef const float* weights
        cdef vector[uint32_t] halves = vector[uint32_t](2 * self.largest)
        cdef unsigned low
        if not self.shared.empty():  # NumPy let another thread in
            return 0
        self.arrays += arrays
        for codebook in range(self.codebooks):
            count = self.codebook_start[codebook + 1] - self.codebook_start[codebook]
            users = self.user_start[codebook + 1] - self.user_start[codebook]
            self.padded_states += 2 * pairs[codebook]
            for s in range(streams):
                for j in range(users):
                    weights = self.weights_of(s, codebook, j)
                    for k in range(count):
                        typical[k] += weights[k] * <float>(1.0 / users)
                for j in range(pairs[codebook]):
                    memcpy(&halves[0], self.weights_of(s, codebook, min(j, users - 1)), 4 * count)
                    memcpy(&halves[count], self.weights_of(s, codebook, min(pairs[codebook] + j, users - 1)), 4 * count)
                    for k in range(count):
                        low = (halves[count + k] + 0x8000) >> 16
                        packed[k * pairs[codebook] + j] = (halves[k] - low + 0x8000) >> 16 << 16 | low
                self.shared.push_back(SharedWeights(count, pairs[codebook], packed, typical))
                packed, typical = packed + count * pairs[codebook], typical + count
        return 0

    cdef inline const float* weights_of(self, int stream, int codebook, int user) noexcept nogil:
        return self.streams[stream].weights + self.weight_start[self.users[self.user_start[codebook] + user]]


cdef struct Sums:
    double* count
    double* first
    double* second
    double* weight_count   # null unless codebooks are shared
    const double* means    # of the Gaussians that a constrained transform aims at
    const double* precisions


cdef class GaussianScorer(Scorer):
    cdef PackedMixtures model
    cdef const float[:, ::1] frames
    cdef const int[::1] rows  # of `frames`, in the order in which they are scored
    cdef float* x             # [dimension, BLOCK]
    cdef float* densities     # [streams, Gaussians kept, BLOCK], each codebook's relative to its top
    cdef float* tops          # [streams, codebooks kept, BLOCK]
    cdef int* evaluated_in    # [codebooks]
    cdef float selected_share # 0 unless it selects
    cdef int gaussians_kept, codebooks_kept
    cdef vector[const float*] background_weights
    cdef float* partial       # [streams, codebooks, BLOCK]: each codebook's part of the background
    cdef float* ones
    cdef float* background_scores
    cdef vector[char] background_done

    def __init__(self, PackedMixtures model, frames, background=None, rows=None):
        self.frames = np.ascontiguousarray(frames, np.float32)
        self.rows = np.arange(len(frames), dtype=np.int32) if rows is None else rows
        if self.frames.shape[1] != model.dimension:
            raise ValueError(f"frames of {self.frames.shape[1]} values for Gaussians of {model.dimension}")
        super().__init__(self.rows.shape[0], model.state_codebook.shape[0])
        self.model, self.persistence = model, PERSISTENCE
        cdef int streams = model.streams.size(), blocks = (self.frame_count + BLOCK - 1) // BLOCK
        # An unshared codebook is used once, so one scratch copy serves them all and stays in cache.
        self.gaussians_kept = model.gaussians if model.tied else model.largest
        self.codebooks_kept = model.codebooks if model.tied else 1
        self.x = <float*>self.reserve(model.dimension * BLOCK)
        self.densities = <float*>self.reserve(streams * self.gaussians_kept * BLOCK)
        self.tops = <float*>self.reserve(streams * self.codebooks_kept * BLOCK)
        self.evaluated_in = <int*>self.reserve(model.codebooks)
        memset(self.evaluated_in, 0xff, 4 * model.codebooks)
        if background is not None:
            self.partial = <float*>self.reserve(streams * model.codebooks * BLOCK)
            self.background_scores = <float*>self.reserve(blocks * BLOCK)
            self.background_done.resize(blocks)
            ones = np.ones(model.codebooks, np.float32)
            self.buffers += [ones, *background]
            self.ones = <float*>address(ones)
            for weights in background:
                self.background_weights.push_back(<float*>address(weights))

    cdef int load(self, int block) except -1 nogil:
        cdef int lane, d, last = self.frame_count - 1
        cdef const float* frames[BLOCK]
        cdef const float* coming
        for lane in range(BLOCK):
            frames[lane] = &self.frames[self.rows[min(block * BLOCK + lane, last)], 0]
            coming = &self.frames[self.rows[min((block + 1) * BLOCK + lane, last)], 0]
            for d in range(0, self.model.dimension + 15, 16):
                __builtin_prefetch(coming + d)
        transpose_block(frames, self.model.dimension, self.x)
        return 0

    cdef inline float* rows_of(self, int stream, int codebook) noexcept nogil:
        cdef int first = self.model.codebook_start[codebook] if self.model.tied else 0
        return self.densities + (<size_t>stream * self.gaussians_kept + first) * BLOCK

    cdef inline float* top_of(self, int stream, int codebook) noexcept nogil:
        return self.tops + (stream * self.codebooks_kept + (codebook if self.model.tied else 0)) * BLOCK

    cdef inline bint wants_background(self) noexcept nogil:
        return self.partial != NULL and self.block >= 0 and not self.background_done[self.block]

    cdef void evaluate(self, int codebook) noexcept nogil:
        cdef int first = self.model.codebook_start[codebook], s
        cdef int count = self.model.codebook_start[codebook + 1] - first
        cdef float sums[BLOCK]
        cdef float* part
        cdef Stream* stream
        if self.model.tied and self.evaluated_in[codebook] == self.block:
            return
        self.evaluated_in[codebook] = self.block
        for s in range(<int>self.model.streams.size()):
            stream = &self.model.streams[s]
            kernels.log_densities(stream.terms + <size_t>2 * first * stream.dimension, stream.constants + first,
                                  count, stream.dimension, self.x + stream.column * BLOCK, self.rows_of(s, codebook))
            kernels.exponentiate(self.rows_of(s, codebook), count, self.top_of(s, codebook))
            if self.wants_background():
                part = self.partial + (s * self.model.codebooks + codebook) * BLOCK
                memset(part, 0, 4 * BLOCK)
                kernels.mix(self.background_weights[s] + first, self.rows_of(s, codebook), count, sums)
                kernels.add_log(sums, self.top_of(s, codebook), part)

    cdef void fill(self, int state) noexcept nogil:
        cdef int codebook = self.model.state_codebook[state], s
        cdef int count = self.model.codebook_start[codebook + 1] - self.model.codebook_start[codebook]
        cdef float sums[BLOCK]
        self.evaluate(codebook)
        if self.selected_share > 0:
            self.fill_users(codebook)
            return
        cdef float* row = new_row(self, state)
        memset(row, 0, 4 * BLOCK)
        for s in range(<int>self.model.streams.size()):
            kernels.mix(self.model.streams[s].weights + self.model.weight_start[state],
                        self.rows_of(s, codebook), count, sums)
            kernels.add_log(sums, self.top_of(s, codebook), row)

    cdef int expect_search(self, bint searching) except -1:
        """Each frame's scores then lie together, and few of a shared codebook's Gaussians are weighed."""
        if not self.model.crowded:
            return 0
        self.close_block()
        self.block, self.selected_share, self.step = -1, SELECTED_SHARE if searching else 0, 1
        if searching:
            if self.model.shared.empty():
                self.model.lay_out_by_gaussian()
            # An odd number of cache lines keeps the frames out of each other's cache sets.
            self.step = self.model.padded_states + LINE
            self.table = <float*>self.reserve(self.step * BLOCK)
        return 0

    cdef void fill_users(self, int codebook) noexcept nogil:
        cdef int streams = self.model.streams.size(), first = self.model.user_start[codebook], i, lane
        cdef int frames = min(<int>BLOCK, self.frame_count - self.block * BLOCK)
        cdef const SharedWeights* shared = &self.model.shared[codebook * streams]
        cdef float* out = self.table + self.filled
        cdef float tops[BLOCK]
        for lane in range(BLOCK):
            tops[lane] = -streams * logf(STREAM_SCALE)
        for i in range(streams):
            for lane in range(BLOCK):
                tops[lane] += self.top_of(i, codebook)[lane]
            kernels.mix_selected(shared + i, self.rows_of(i, codebook), &tops[0] if i == streams - 1 else NULL,
                                 i == 0, self.selected_share, frames, self.step, out)
        for i in range(self.model.user_start[codebook + 1] - first):
            self.place[self.model.users[first + i]] = self.filled + i
        self.filled += 2 * shared.pairs

    cdef void close_block(self) noexcept nogil:
        """Complete the background with the codebooks that the search did not ask for."""
        if not self.wants_background():
            return
        cdef int codebooks = self.model.codebooks, codebook, s
        cdef float sums[BLOCK]
        cdef float top[BLOCK]
        cdef float* out = self.background_scores + self.block * BLOCK
        for codebook in range(codebooks):
            if self.evaluated_in[codebook] != self.block:
                self.evaluate(codebook)
        memset(out, 0, 4 * BLOCK)
        for s in range(<int>self.model.streams.size()):
            kernels.exponentiate(self.partial + s * codebooks * BLOCK, codebooks, top)
            kernels.mix(self.ones, self.partial + s * codebooks * BLOCK, codebooks, sums)
            kernels.add_log(sums, top, out)
        self.background_done[self.block] = True

    def background(self):
        if self.partial == NULL:
            raise ValueError("this scorer was made without a background")
        cdef int block
        with nogil:
            self.close_block()
            for block in range(<int>self.background_done.size()):
                if not self.background_done[block]:
                    seek(self, block * BLOCK)
                    self.close_block()
        return np.array(<float[:self.frame_count]>self.background_scores)

    def accumulate(self, const int[::1] frames, const int[::1] states, const float[::1] posteriors,
                   sums, target=None, const float[::1] target_weights=None, const float[:, ::1] observed=None):
        """Share each (frame, state, posterior) out among the state's Gaussians. Frames must not decrease.

        `sums` has per stream the arrays (count, first, second, weight count or None), which grow. With
        `target`, per stream (means, precisions), returns per row of the frames the sums over Gaussians of
        share * precision and of share * precision * mean, each scaled by its state's `target_weights`.
        The moments are those of `observed`, if given, in place of the frames that were scored.
        """
        cdef vector[Sums] into = vector[Sums](len(sums))
        cdef int s
        for s, (count, first, second, weight_count) in enumerate(sums):
            into[s].count, into[s].first = <double*>address(count), <double*>address(first)
            into[s].second = <double*>address(second)
            if weight_count is not None:
                into[s].weight_count = <double*>address(weight_count)
            if target is not None:
                into[s].means = <double*>address(target[s][0])
                into[s].precisions = <double*>address(target[s][1])
        per_frame = np.zeros((2, self.frames.shape[0] if target is not None else 1, self.model.dimension))
        cdef double[:, :, ::1] out = per_frame
        cdef vector[int] pending
        cdef float lanes[BLOCK]
        cdef int start = 0, stop, i, state, kept, total = frames.shape[0]
        cdef bint has_target = target is not None
        cdef const float* values = &self.frames[0, 0] if observed is None else &observed[0, 0]
        with nogil:
            while start < total:
                seek(self, frames[start])
                stop = start
                pending.clear()
                while stop < total and frames[stop] // BLOCK == self.block:
                    pending.push_back(stop)
                    stop += 1
                while not pending.empty():
                    state, kept = states[pending[0]], 0
                    memset(lanes, 0, 4 * BLOCK)
                    for i in range(<int>pending.size()):
                        if states[pending[i]] == state:
                            lanes[frames[pending[i]] % BLOCK] += posteriors[pending[i]]
                        else:
                            pending[kept] = pending[i]
                            kept += 1
                    pending.resize(kept)
                    self.evaluate(self.model.state_codebook[state])
                    for s in range(<int>into.size()):
                        self.share_out(state, s, lanes, values, &into[s], target_weights[state] if has_target else 0,
                                       &out[0, 0, 0], &out[1, 0, 0])
                start = stop
        return per_frame if has_target else None

    cdef void share_out(self, int state, int s, const float* lanes, const float* values, Sums* into,
                        double target_weight, double* precision_sums, double* mean_sums) noexcept nogil:
        cdef Stream* stream = &self.model.streams[s]
        cdef int codebook = self.model.state_codebook[state], first = self.model.codebook_start[codebook]
        cdef int count = self.model.codebook_start[codebook + 1] - first, width = stream.dimension
        cdef const float* weights = stream.weights + self.model.weight_start[state]
        cdef const float* rows = self.rows_of(s, codebook)
        cdef float sums[BLOCK]
        cdef float scales[BLOCK]
        cdef float min_density[BLOCK]
        cdef int used[BLOCK]
        cdef int kept[BLOCK]
        cdef double shares[BLOCK]
        cdef const float* frames[BLOCK]
        cdef double term
        cdef size_t g, offset
        cdef int lane, k, d, i, used_count = 0, kept_count
        kernels.mix(weights, rows, count, sums)
        for lane in range(BLOCK):
            if lanes[lane] > 0:
                scales[lane], min_density[lane] = lanes[lane] / sums[lane], SMALLEST_SHARE * sums[lane]
                used[used_count] = lane
                used_count += 1
        for k in range(count):
            g, kept_count = first + k, 0
            for i in range(used_count):  # without a branch, which no processor could predict
                kept[kept_count] = lane = used[i]
                kept_count += weights[k] * rows[k * BLOCK + lane] >= min_density[lane]
            for i in range(kept_count):
                lane = kept[i]
                offset = <size_t>self.rows[self.block * BLOCK + lane] * self.model.dimension + stream.column
                shares[i], frames[i] = scales[lane] * weights[k] * rows[k * BLOCK + lane], values + offset
                into.count[g] += shares[i]
                if into.weight_count != NULL:
                    into.weight_count[self.model.weight_start[state] + k] += shares[i]
                if target_weight > 0:
                    for d in range(width):
                        term = target_weight * shares[i] * into.precisions[g * width + d]
                        precision_sums[offset + d] += term
                        mean_sums[offset + d] += term * into.means[g * width + d]
            if kept_count:
                kernels.add_moments(shares, frames, kept_count, width, into.first + g * width, into.second + g * width)
