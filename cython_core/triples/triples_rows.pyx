"""Fill the jka and icb rows of _triples/rows.py, and sum their squares for the importance.

Row [q, r] starts at the cache line starts[q, r] of `rows`, and does not exist if that is negative. It is
lengths[sectors[q, r]] lines long.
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
    LANES = 8  # So many sums run side by side, which lets the compiler use vectors.


def pack(real[::1] rows, const int64_t[:, :] starts, const int64_t[:, :] sectors, const int32_t[::1] lengths,
         const int64_t[:, :, ::1] columns, int part, const source_real[:, :, :] source):
    """Copy source[q, r, :] to the virtual columns (part 0), or to the occupied ones and pad (part 1)."""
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
    """Return Σ_e weights[sector, e] row_e², as [q, r]."""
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
    """Add weights[q, r] row_e² to out[groups[q, r], e], for every row."""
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
