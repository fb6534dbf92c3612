"""Copies between layouts of the integrals, for by_rows.py and the modules of pair_matrix/."""
from cython cimport floating
from libc.string cimport memcpy, memset


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void*)

ctypedef fused target_type:
    float
    double

cdef enum:
    ROWS_TOGETHER = 8
    LOOKAHEAD = 24


def move_columns(const floating[:, :] matrix, const Py_ssize_t[::1] rows, const Py_ssize_t[::1] sources,
                 target_type[:, ::1] out, const Py_ssize_t[::1] places, const Py_ssize_t[::1] targets):
    """Set out[places[n], targets[k]] = matrix[rows[n], sources[k]]. `matrix` must have contiguous rows."""
    cdef Py_ssize_t n, k
    cdef const floating* row
    cdef target_type* target
    with nogil:
        for n in range(places.shape[0] if sources.shape[0] else 0):
            row, target = &matrix[rows[n], 0], &out[places[n], 0]
            for k in range(sources.shape[0]):
                target[targets[k]] = row[sources[k]]


def fold_pairs(const floating[:, :, :] x, const Py_ssize_t[:] p, const Py_ssize_t[:] q, int sign,
               double factor, floating[:, ::1] out):
    """Set out[n, k] = factor (x[n, p, q] + sign x[n, q, p]), for the pairs p[k] and q[k].

    Where p = q the factor is ½. The sign 0 gives x[n, p, q] alone.
    """
    cdef Py_ssize_t n, k
    cdef floating direct, weight = factor, half = 0.5, turn = sign
    with nogil:
        for n in range(x.shape[0]):
            for k in range(p.shape[0]):
                direct = x[n, p[k], q[k]]
                if sign:
                    direct = (half if p[k] == q[k] else weight) * (direct + turn * x[n, q[k], p[k]])
                out[n, k] = direct


def add_unfolded(const floating[:, ::1] part, const Py_ssize_t[:] p, const Py_ssize_t[:] q, int sign,
                 floating[:, :, :] out):
    """Add part[n, k] to out[n, p[k], q[k]]. Where p ≠ q, also add `sign` times it to out[n, q, p]."""
    cdef Py_ssize_t n, k
    cdef floating turn = sign
    with nogil:
        for n in range(part.shape[0]):
            for k in range(p.shape[0]):
                out[n, p[k], q[k]] += part[n, k]
                if sign and p[k] != q[k]:
                    out[n, q[k], p[k]] += turn * part[n, k]


def complete_rows(const double[::1] triangle, const Py_ssize_t[::1] offsets, const Py_ssize_t[::1] widths,
                  Py_ssize_t first, double[:, ::1] out):
    """Write whole rows of a symmetric matrix, from the row `first` on, to out[row, column].

    Row r is stored at triangle[offsets[r]:], and its widths[r] columns reach the diagonal or past it. The
    later columns are read from the later rows. A row of width 0 is absent, and its elements are not written.
    """
    cdef Py_ssize_t group, n, column, last = 0, count = out.shape[1]
    with nogil:
        while last < out.shape[0]:
            group, last = last, min(last + ROWS_TOGETHER, out.shape[0])
            for column in range(widths[first + group], count):
                if column + LOOKAHEAD < count:
                    prefetch(&triangle[offsets[column + LOOKAHEAD] + first + group])
                    prefetch(&triangle[offsets[column + LOOKAHEAD] + first + last - 1])
                for n in range(group, min(last, widths[column] - first)):
                    out[n, column] = triangle[offsets[column] + first + n]
            for n in range(group, last):
                memcpy(&out[n, 0], &triangle[offsets[first + n]], widths[first + n] * sizeof(double))


def crossed_pairs(const floating[::1] triangle, const Py_ssize_t[:, ::1] row_starts,
                  const Py_ssize_t[:, ::1] places, const Py_ssize_t[:, ::1] irreps, Py_ssize_t irrep,
                  const Py_ssize_t[::1] starts, const Py_ssize_t[::1] partners, Py_ssize_t first,
                  Py_ssize_t lowest, Py_ssize_t highest, floating[:, :, ::1] out):
    """Write a tile of V± of ladder.py: out[0 or 1, cd, ab] = (ac|bd) ± (ad|bc), for pairs of one irrep.

    The tile covers lowest ≤ c < highest and the a from `first` on. An element is 0 where c > a, and is halved
    once for each of a = b, c = d and a = c.

    triangle      the integrals; (ac|bd) is at row_starts[a − first, c] + places[b, d]
    irreps        [p, q]: the irrep of each pair
    starts        [a]: the number of the first pair ab of this irrep
    partners      [pair ab]: its orbital b
    """
    cdef Py_ssize_t a, c, d, k, count, column
    cdef const floating* row_c
    cdef const floating* row_d
    cdef const Py_ssize_t* with_c
    cdef const Py_ssize_t* with_d
    cdef const Py_ssize_t* b
    cdef floating* plus
    cdef floating* minus
    cdef floating direct, exchange, weight
    with nogil:
        for a in range(first, first + row_starts.shape[0]):
            count, column = starts[a + 1] - starts[a], starts[a] - starts[first]
            # With c innermost, the cache lines of row d serve several c.
            for d in range(highest if count else 0):
                for c in range(max(lowest, d), highest):
                    if irreps[d, c] != irrep:
                        continue
                    plus = &out[0, places[d, c] - starts[lowest], column]
                    minus = &out[1, places[d, c] - starts[lowest], column]
                    if c > a:
                        memset(plus, 0, count * sizeof(floating))
                        memset(minus, 0, count * sizeof(floating))
                        continue
                    row_c, with_c = &triangle[row_starts[a - first, c]], &places[c, 0]
                    row_d, with_d = &triangle[row_starts[a - first, d]], &places[d, 0]
                    b, weight = &partners[starts[a]], (0.5 if c == d else 1.0) * (0.5 if c == a else 1.0)
                    for k in range(count):
                        direct, exchange = weight * row_c[with_d[b[k]]], weight * row_d[with_c[b[k]]]
                        plus[k], minus[k] = direct + exchange, direct - exchange
                    if irrep == 0:
                        plus[count - 1], minus[count - 1] = 0.5 * plus[count - 1], 0.0


def crossed_mixed_pairs(const floating[::1] triangle, const Py_ssize_t[:, ::1] row_starts,
                        const Py_ssize_t[:, ::1] places, const Py_ssize_t[::1] starts,
                        const Py_ssize_t[::1] partners, Py_ssize_t first, Py_ssize_t lowest,
                        Py_ssize_t highest, floating[:, ::1] out):
    """Write the tile out[cd, ab] = (ac|bd) between unlike spins. It is halved for a = c, and 0 for c > a.

    `places` numbers the pairs bd of the second spin. The other arguments are those of `crossed_pairs`.
    """
    cdef Py_ssize_t a, c, cd, k, count
    cdef const floating* row
    cdef const Py_ssize_t* with_d
    cdef const Py_ssize_t* b
    cdef floating* target
    cdef floating weight
    with nogil:
        for a in range(first, first + row_starts.shape[0]):
            count = starts[a + 1] - starts[a]
            for c in range(lowest, highest if count else lowest):
                for cd in range(starts[c], starts[c + 1]):
                    target = &out[cd - starts[lowest], starts[a] - starts[first]]
                    if c > a:
                        memset(target, 0, count * sizeof(floating))
                        continue
                    row, with_d = &triangle[row_starts[a - first, c]], &places[partners[cd], 0]
                    b, weight = &partners[starts[a]], 0.5 if c == a else 1.0
                    for k in range(count):
                        target[k] = weight * row[with_d[b[k]]]
