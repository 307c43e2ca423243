"""The inner loops of structural MAP. The equations are Shinoda and Lee's."""

from libc.math cimport sqrt

import numpy as np


def normalised_sums(pool, stats):
    """Per Gaussian seen: the count, then the sums of y and of y², for y = (x - μ)/σ (eq. 1)."""
    cdef const double[:, ::1] means = pool.means.take(stats.seen, axis=0).astype(np.float64, copy=False)
    cdef const double[:, ::1] variances = pool.variances.take(stats.seen, axis=0).astype(np.float64, copy=False)
    cdef const double[:, ::1] first = np.ascontiguousarray(stats.first, np.float64)
    cdef const double[:, ::1] second = np.ascontiguousarray(stats.second, np.float64)
    cdef const double[::1] count = np.ascontiguousarray(stats.count, np.float64)
    cdef Py_ssize_t size = means.shape[1], row, d
    cdef double mean, precision
    if not stats.first.shape == stats.second.shape == (len(count), size) or len(count) != len(means):
        raise ValueError("these statistics are not of this pool's Gaussians")
    sums = np.empty((len(count), 1 + 2 * size))
    cdef double[:, ::1] out = sums
    with nogil:
        for row in range(count.shape[0]):
            out[row, 0] = count[row]
            for d in range(size):
                mean, precision = means[row, d], 1 / variances[row, d]
                out[row, 1 + d] = (first[row, d] - count[row] * mean) * sqrt(precision)
                out[row, 1 + size + d] = precision * max(
                    second[row, d] - mean * (2 * first[row, d] - count[row] * mean), 0.0)
    return sums


def mismatches(const double[:, ::1] sums, const int[::1] parents, const double[::1] tau, const double[::1] xi):
    """Each row's ν and η, with those of its parent as the prior. A parent is an earlier row, or -1 for none.

    Eqs. 9 and 10 are multiplied out, so that a node without data needs no division by its count.
    """
    cdef Py_ssize_t size = sums.shape[1] // 2, row, d
    cdef double count, first, shift, prior, scatter, per_shift, per_scale
    if not len(sums) == len(parents) == len(tau) == len(xi) or (
            (np.asarray(parents) < -1) | (np.asarray(parents) >= np.arange(len(parents)))).any():
        raise ValueError("each row needs its priors, and a parent that comes before it")
    # The extra first row is the prior of those without a parent.
    all_shifts, all_scales = np.zeros((1 + len(sums), size)), np.ones((1 + len(sums), size))
    cdef double[:, ::1] shifts = all_shifts, scales = all_scales
    with nogil:
        for row in range(sums.shape[0]):
            count = sums[row, 0]
            per_shift, per_scale = 1 / (count + tau[row]), 1 / (count + xi[row])
            for d in range(size):
                first, prior = sums[row, 1 + d], shifts[parents[row] + 1, d]
                shifts[row + 1, d] = shift = (first + tau[row] * prior) * per_shift
                scatter = (sums[row, 1 + size + d] - shift * (2 * first - count * shift)
                           + tau[row] * (shift - prior) * (shift - prior))
                scales[row + 1, d] = (xi[row] * scales[parents[row] + 1, d] + scatter) * per_scale
    return all_shifts[1:], all_scales[1:]
