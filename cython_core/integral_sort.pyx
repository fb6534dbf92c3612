"""Sorts a stream of labelled integrals into rows of the pair matrix."""
from libc.stdint cimport int16_t, int32_t


cdef struct Block:
    Py_ssize_t first_row, height, width, offset


def sort_integrals(const int32_t[:] counts, const int16_t[:, :, :] labels, const double[:, :] values,
                   const Py_ssize_t[::1] irreps, const Py_ssize_t[:, ::1] places,
                   const Py_ssize_t[:, ::1] layout, double[::1] out):
    """Write each (pq|rs) to row pq and to row rs, where `out` holds that row.

    layout[irrep] is (first row, height, width, offset) of that irrep's block in `out`.
    Returns False at the first record that cannot be a list of integrals.
    """
    cdef size_t norb = irreps.shape[0], p, q, r, s, row
    cdef Py_ssize_t record, n, left, right
    cdef const Block* block
    with nogil:
        for record in range(counts.shape[0]):
            if not 0 <= counts[record] <= values.shape[1]:
                with gil:
                    return False
            for n in range(counts[record]):
                p, q = labels[record, n, 0], labels[record, n, 1]
                r, s = labels[record, n, 2], labels[record, n, 3]
                if max(p, q, r, s) >= norb or irreps[p] ^ irreps[q] ^ irreps[r] ^ irreps[s]:
                    with gil:
                        return False
                block = <const Block*>&layout[irreps[p] ^ irreps[q], 0]
                left, right = places[p, q], places[r, s]
                # Unsigned, so that a row before the first is out of range too.
                row = left - block.first_row
                if row < <size_t>block.height:
                    out[block.offset + row * block.width + right] = values[record, n]
                row = right - block.first_row
                if row < <size_t>block.height:
                    out[block.offset + row * block.width + left] = values[record, n]
    return True
