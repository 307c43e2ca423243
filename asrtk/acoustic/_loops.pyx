"""Loops over the Gaussians and their weights. The rows are short, so NumPy would spend its time between them."""

from cython cimport floating

import numpy as np

from asrtk.base.arrays import within


def scaled_weights(mixtures, const floating[::1] weights, const float[::1] factors, const double[::1] totals):
    """Each weight times its Gaussian's factor, brought to a sum of `totals` in each state."""
    cdef const int[::1] codebook_start = mixtures.codebook_start, state_codebook = mixtures.state_codebook
    cdef Py_ssize_t state, k, size, at = 0
    cdef const float* factor
    cdef floating partial[8]
    cdef floating scale
    if (len(weights), len(factors), len(totals)) != (
            mixtures.weight_start[len(state_codebook)], len(mixtures.pools[0]), len(state_codebook)):
        raise ValueError("the weights, factors and totals are not those of these mixtures")
    result = np.empty(len(weights), np.float32 if floating is float else np.float64)
    cdef floating[::1] out = result
    cdef int lane
    with nogil:
        for state in range(state_codebook.shape[0]):
            factor = &factors[codebook_start[state_codebook[state]]]
            size = codebook_start[state_codebook[state] + 1] - codebook_start[state_codebook[state]]
            for k in range(size):
                out[at + k] = weights[at + k] * factor[k]
            # Several sums, since the compiler may not reorder one.
            for lane in range(8):
                partial[lane] = 0
            for k in range(size // 8):
                for lane in range(8):
                    partial[lane] += out[at + 8 * k + lane]
            for k in range(size // 8 * 8, size):
                partial[0] += out[at + k]
            for lane in range(1, 8):
                partial[0] += partial[lane]
            scale = totals[state] / partial[0]
            for k in range(size):
                out[at + k] *= scale
            at += size
    return result


def expected_counts(mixtures, const floating[::1] weights, const double[::1] occupancy):
    """The frames that each Gaussian would get if the weights shared out each state's `occupancy`."""
    cdef const int[::1] codebook_start = mixtures.codebook_start, state_codebook = mixtures.state_codebook
    cdef Py_ssize_t state, k, first, size, at = 0
    cdef double frames
    if (len(weights), len(occupancy)) != (mixtures.weight_start[len(state_codebook)], len(state_codebook)):
        raise ValueError("the weights and occupancy are not those of these mixtures")
    counts = np.zeros(len(mixtures.pools[0]))
    cdef double[::1] out = counts
    with nogil:
        for state in range(state_codebook.shape[0]):
            first, frames = codebook_start[state_codebook[state]], occupancy[state]
            size = codebook_start[state_codebook[state] + 1] - first
            if frames != 0:
                for k in range(size):
                    out[first + k] += frames * weights[at + k]
            at += size
    return counts


def moments_by(groups, const floating[:, :] frames, rows, Py_ssize_t count, shares=None):
    """Per group, the sums of (1, x, x²) over its `rows` of the frames, each weighted by its share."""
    cdef const Py_ssize_t[::1] group = np.ascontiguousarray(groups, np.intp)
    cdef const Py_ssize_t[::1] row = np.ascontiguousarray(rows, np.intp)
    cdef const double[::1] share = np.ones(len(rows)) if shares is None else shares.astype(np.float64)
    cdef Py_ssize_t size = frames.shape[1], i, d
    cdef double value
    if not (len(group) == len(row) == len(share) and within(groups, count) and within(rows, len(frames))):
        raise ValueError(f"each row needs a frame, a share and a group below {count}")
    moments = np.zeros((count, 1 + 2 * size))
    cdef double[:, ::1] out = moments
    with nogil:
        for i in range(row.shape[0]):
            out[group[i], 0] += share[i]
            for d in range(size):
                value = frames[row[i], d]
                out[group[i], 1 + d] += share[i] * value
                out[group[i], 1 + size + d] += share[i] * value * value
    return moments


def merged_places(first, second):
    """The union of two sorted arrays of distinct indices, and where in it the entries of each are."""
    cdef const long long[::1] left = np.ascontiguousarray(first, np.longlong)
    cdef const long long[::1] right = np.ascontiguousarray(second, np.longlong)
    union = np.empty(len(left) + len(right), np.longlong)
    places = np.empty(len(left), np.intp), np.empty(len(right), np.intp)
    cdef long long[::1] out = union
    cdef Py_ssize_t[::1] left_places = places[0], right_places = places[1]
    cdef Py_ssize_t i = 0, j = 0, count = 0
    cdef long long low
    with nogil:
        while i < left.shape[0] and j < right.shape[0]:  # without a branch, which no processor could predict
            out[count] = low = min(left[i], right[j])
            left_places[i] = right_places[j] = count
            i, j, count = i + (left[i] == low), j + (right[j] == low), count + 1
        while i < left.shape[0]:
            out[count], left_places[i] = left[i], count
            i, count = i + 1, count + 1
        while j < right.shape[0]:
            out[count], right_places[j] = right[j], count
            j, count = j + 1, count + 1
    return union[:count].astype(np.result_type(first, second)), *places


def add_rows(double[:, ::1] sums, places, values):
    """Add each row of `values` to the row of `sums` at its place."""
    cdef const Py_ssize_t[::1] place = np.ascontiguousarray(places, np.intp)
    cdef const double[:, ::1] rows = np.ascontiguousarray(values, np.float64)
    cdef Py_ssize_t row, d
    if (len(place), sums.shape[1]) != values.shape or not within(places, len(sums)):
        raise ValueError(f"each row needs {sums.shape[1]} values, and a place below {len(sums)}")
    with nogil:
        for row in range(rows.shape[0]):
            for d in range(rows.shape[1]):
                sums[place[row], d] += rows[row, d]


def sum_by(groups, values, Py_ssize_t count):
    """Add up the rows of `values` that share a group."""
    sums = np.zeros((count, values.shape[1]))
    add_rows(sums, groups, values)
    return sums
