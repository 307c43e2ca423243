"""The inner loop of constrained MLLR."""

from libc.math cimport sqrt
from libcpp.vector cimport vector


def sweep(double[:, ::1] matrix, double[:, ::1] cofactors, const double[:, :, ::1] inverses,
          const double[:, ::1] unconstrained, double frames):
    """Update each row of [A b] in turn, and with it the transposed inverse of A in `cofactors`.

    `inverses` are those of the rows' symmetric second-order sums.
    """
    cdef int size = matrix.shape[0], row, i, j
    cdef vector[double] cofactor_row = vector[double](size), change = vector[double](size + 1)
    cdef double a, b, step, factor
    with nogil:
        for row in range(size):
            change.assign(size + 1, 0)
            for i in range(size):
                cofactor_row[i] = factor = cofactors[row, i]
                for j in range(size + 1):
                    change[j] += factor * inverses[row, i, j]
            a = b = 0
            for i in range(size):
                a, b = a + cofactor_row[i] * change[i], b + cofactor_row[i] * unconstrained[row, i]
            # Of the quadratic's two roots, this one keeps the determinant's sign.
            step = (sqrt(b * b + 4 * a * frames) - b) / (2 * a)
            for j in range(size + 1):
                a = unconstrained[row, j] + step * change[j]
                change[j], matrix[row, j] = a - matrix[row, j], a
            b = 1
            for j in range(size):
                b += cofactor_row[j] * change[j]
            for i in range(size):
                factor = 0
                for j in range(size):
                    factor += cofactors[i, j] * change[j]
                factor /= b
                for j in range(size):
                    cofactors[i, j] -= factor * cofactor_row[j]
