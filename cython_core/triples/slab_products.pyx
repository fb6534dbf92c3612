"""Compute grids of dot products between jka and icb rows, which _triples/slabs.py lists."""
from cython cimport floating
from libc.stdint cimport int64_t, uint8_t


cdef extern from "grid_products.h" nogil:
    enum:
        FEW_ROWS
    ctypedef struct FewRows:
        int count
        const char* row[FEW_ROWS]
        char* out[FEW_ROWS]
        double sign[FEW_ROWS]
    ctypedef void (*GridProducts)(const FewRows*, const char*, ptrdiff_t, int, int) noexcept nogil
    GridProducts choose_grid_products(int widest, bint single)


# A grid adds sign × many[p, q] · few[p] to out[p, q]. These are its fields: the start of each of the three
# arrays with its steps in p and q, all counted in elements, then the ranges of p and q and the rows' length.
cdef enum:
    MANY, MANY_P, MANY_Q, FEW, FEW_P, FEW_Q, OUT, OUT_P, HEIGHT, WIDTH, LENGTH, SIGN


def add_grids(const floating[::1] many, const floating[::1] few, const int64_t[:, ::1] grids,
              floating[::1] out, const uint8_t[::1] stop, int widest=8):
    """Add each of grids[n, field] to `out`. All rows must start on cache lines.

    Consecutive grids with the same rows of `many` read those only once.
    """
    cdef GridProducts products = choose_grid_products(widest, floating is float)
    cdef const int64_t* grid
    cdef const int64_t* own
    cdef FewRows rows
    cdef Py_ssize_t first = 0, count, n, p, size = sizeof(floating)
    cdef bint streamed, last
    with nogil:
        while first < grids.shape[0] and not stop[0]:
            grid, count, rows.count = &grids[first, 0], 1, 0
            while first + count < grids.shape[0] and alike(grid, &grids[first + count, 0]):
                count += 1
            streamed = grid[MANY_P] != 0
            for n in range(FEW_ROWS):
                rows.row[n] = <const char*>&few[grid[FEW]]
            for p in range(grid[HEIGHT]):
                for n in range(count):
                    own = &grids[first + n, 0]
                    rows.row[rows.count] = <const char*>&few[own[FEW] + p * own[FEW_P]]
                    rows.out[rows.count] = <char*>&out[own[OUT] + p * own[OUT_P]]
                    rows.sign[rows.count] = own[SIGN]
                    rows.count += 1
                    last = n + 1 == count and (streamed or p + 1 == grid[HEIGHT])
                    if last or rows.count == FEW_ROWS:
                        products(&rows, <const char*>&many[grid[MANY] + p * grid[MANY_P]],
                                 size * grid[MANY_Q], grid[WIDTH], size * grid[LENGTH])
                        rows.count = 0
            first += count


cdef inline bint alike(const int64_t* one, const int64_t* other) noexcept nogil:
    return (one[MANY] == other[MANY] and one[MANY_P] == other[MANY_P] and one[MANY_Q] == other[MANY_Q]
            and one[HEIGHT] == other[HEIGHT] and one[WIDTH] == other[WIDTH] and one[LENGTH] == other[LENGTH])
