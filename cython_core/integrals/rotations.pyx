"""One block of a two-index transformation, for rotation.py."""
from libc.stdint cimport int32_t

from blas cimport Gemm, multiply, routine_in

import numpy as np

cdef enum:
    STRIP = 48


def rotate_block(dgemm, const double[:, :] rows, const int32_t[:, ::1] square, const double[:, ::1] left,
                 const double[:, ::1] right, const Py_ssize_t[::1] widths, const int32_t[:, ::1] places,
                 double[:, ::1] out):
    """Transform one block of irreps of each packed matrix: out[n, pq] = Σ_μν left[p, μ] x[μ, ν] right[ν, q].

    rows      [n, pair μν]: the matrices x
    square    [μ, ν]: the column of `rows` that holds each element
    widths    [p]: only the q below this are computed; it must not fall with p
    places    [p, q]: the column of `out` to which each result is written
    """
    cdef Gemm gemm = <Gemm>routine_in(dgemm)
    cdef int height = square.shape[0], width = square.shape[1], ps = left.shape[0], qs = right.shape[1]
    cdef double[::1] x = np.empty(height * width), half = np.empty(ps * width), whole = np.empty(STRIP * qs)
    cdef const int32_t* sources = &square[0, 0]
    cdef const double* row
    cdef Py_ssize_t n, k, p, q, first, last
    with nogil:
        for n in range(rows.shape[0]):
            row = &rows[n, 0]
            for k in range(height * width):
                x[k] = row[sources[k]]
            multiply(gemm, ps, width, height, 1.0, &left[0, 0], height, False, &x[0], width, False,
                     0.0, &half[0], width)
            last = 0
            while last < ps:
                first, last = last, min(last + STRIP, ps)
                multiply(gemm, last - first, widths[last - 1], width, 1.0, &half[first * width], width, False,
                         &right[0, 0], qs, False, 0.0, &whole[0], qs)
                for p in range(first, last):
                    for q in range(widths[p]):
                        out[n, places[p, q]] = whole[(p - first) * qs + q]
