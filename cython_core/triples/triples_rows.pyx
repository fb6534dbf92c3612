"""Fills the rows of _triples/rows.py, and sums their squares.

Row [q, r] starts at line starts[q, r] of `rows`, unless that is negative. Its sector gives its length.
"""
from libc.stdint cimport int32_t, int64_t

import numpy as np

ctypedef fused real:
    float
    double

ctypedef fused source_real:
    float
    double


cdef enum:
    LINE_BYTES = 64
    LANES = 8  # sums that run side by side, so that the compiler may use vectors


def pack(real[::1] rows, const int64_t[:, :] starts, const int64_t[:, :] sectors, const int32_t[::1] lengths,
         const int64_t[:, :, ::1] columns, int part, const source_real[:, :, :] source):
    """Copy the particle columns (part 0), or the hole columns and the zeros after them (part 1)."""
    cdef Py_ssize_t q, r, e, sector, count, lanes = LINE_BYTES // sizeof(real)
    cdef Py_ssize_t step = source.strides[2] // <Py_ssize_t>sizeof(source_real)
    cdef const source_real* values
    cdef real* row
    with nogil:
        for q in range(starts.shape[0]):
            for r in range(starts.shape[1]):
                sector = sectors[q, r]
                if starts[q, r] < 0 or not lengths[sector]:
                    continue
                row = &rows[starts[q, r] * lanes] + part * columns[1, 0, sector]
                count = columns[1, part, sector]
                if count:
                    values = &source[q, r, columns[0, part, sector]]
                    for e in range(count):
                        row[e] = <real>values[e * step]
                if part:
                    for e in range(count, lengths[sector] * lanes - columns[1, 0, sector]):
                        row[e] = 0


def row_squares(const real[::1] rows, const int64_t[:, :] starts, const int64_t[:, :] sectors,
                const int32_t[::1] lengths, const real[:, ::1] weights):
    """out[q, r] = Σ_e weights[sector, e] row_e²."""
    result = np.zeros((starts.shape[0], starts.shape[1]))
    cdef double[:, ::1] out = result
    cdef Py_ssize_t q, r, _piece, lane, lanes = LINE_BYTES // sizeof(real)
    cdef const real* row
    cdef const real* weight
    cdef real sums[LANES]
    with nogil:
        for q in range(starts.shape[0]):
            for r in range(starts.shape[1]):
                if starts[q, r] < 0 or not lengths[sectors[q, r]]:
                    continue
                row, weight = &rows[starts[q, r] * lanes], &weights[sectors[q, r], 0]
                for lane in range(LANES):
                    sums[lane] = 0
                for _piece in range(lengths[sectors[q, r]] * lanes // LANES):
                    for lane in range(LANES):
                        sums[lane] += weight[lane] * row[lane] * row[lane]
                    row, weight = row + LANES, weight + LANES
                for lane in range(LANES):
                    out[q, r] += sums[lane]
    return result


def add_column_squares(const real[::1] rows, const int64_t[:, :] starts, const int64_t[:, :] sectors,
                       const int32_t[::1] lengths, const double[:, :] weights, const int64_t[:, :] groups,
                       double[:, ::1] out):
    """out[groups[q, r], e] += weights[q, r] row_e²."""
    cdef Py_ssize_t q, r, e, lanes = LINE_BYTES // sizeof(real)
    cdef const real* row
    cdef double* sums
    cdef double weight
    with nogil:
        for q in range(starts.shape[0]):
            for r in range(starts.shape[1]):
                if starts[q, r] < 0 or not lengths[sectors[q, r]]:
                    continue
                row, sums, weight = &rows[starts[q, r] * lanes], &out[groups[q, r], 0], weights[q, r]
                for e in range(lengths[sectors[q, r]] * lanes):
                    sums[e] += weight * row[e] * row[e]
