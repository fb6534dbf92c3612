"""Rows of repulsion integrals over symmetry-adapted functions. repulsion.py builds the tables."""
from libc.stdint cimport int32_t, int64_t

from pointers cimport address_of

import numpy as np


cdef extern from "hermite.h" nogil:
    enum:
        KET_LANES
        BRA_BLOCK
        BOYS_PER_UNIT
        MOST_DEGREE
    ctypedef struct ShellPair:
        int64_t degree, functions, first_column
    ctypedef struct Recursion:
        pass
    ctypedef struct HermiteTables:
        const Recursion* recursion
        const int32_t* sums
        Py_ssize_t sums_width
        const double* boys
        Py_ssize_t boys_points
        const ShellPair* kets
        Py_ssize_t nkets, ncolumns
        const double* bra_data
        const double* ket_data
    ctypedef void (*RepulsionRows)(
        const HermiteTables*, const ShellPair*, int64_t, double*, double*) noexcept nogil
    RepulsionRows choose_repulsion_rows(int widest)
    Py_ssize_t work_size(const ShellPair* bra, int ket_degree)
    int boys_limit(int degree)


LANES, FUNCTION_BLOCK, HIGHEST_DEGREE = KET_LANES, BRA_BLOCK, MOST_DEGREE


cdef struct Target:
    double* buffer
    const Py_ssize_t* offsets
    const Py_ssize_t* widths


def boys_grid(int degree):
    """Return the points T at which the Boys functions F_n(T) up to this degree are tabulated."""
    return np.arange(boys_limit(degree) * BOYS_PER_UNIT + 1) / <double>BOYS_PER_UNIT


cdef class RepulsionKernel:
    """The integral kernel for one RepulsionTables. It never changes, so threads may share it."""

    cdef object arrays  # keeps alive all that the pointers point into
    cdef HermiteTables hermite
    cdef RepulsionRows compute
    cdef const ShellPair* bras
    cdef int ket_degree
    cdef const Py_ssize_t[:, ::1] functions, adapted, numbers
    cdef const Py_ssize_t[::1] first_columns, column_ranks
    cdef const double[:, ::1] coefficients, column_factors
    cdef const int32_t[:, ::1] column_sources

    def __init__(self, tables, int widest=KET_LANES):
        self.arrays = tables
        self.compute = choose_repulsion_rows(widest)
        self.hermite.recursion = <Recursion*>address_of(tables.recursion, "int32")
        self.hermite.sums = <int32_t*>address_of(tables.sums, "int32")
        self.hermite.boys = <double*>address_of(tables.boys, "float64")
        self.hermite.sums_width, self.hermite.boys_points = tables.sums.shape[1], tables.boys.shape[1]
        self.hermite.kets = <ShellPair*>address_of(tables.kets, "int64")
        self.hermite.nkets, self.hermite.ncolumns = len(tables.kets), tables.ncolumns
        self.hermite.bra_data = <double*>address_of(tables.bra_data, "float64")
        self.hermite.ket_data = <double*>address_of(tables.ket_data, "float64")
        self.bras, self.ket_degree = <ShellPair*>address_of(tables.bras, "int64"), tables.kets[:, 0].max()
        self.functions, self.adapted, self.numbers = tables.functions, tables.adapted, tables.numbers
        self.first_columns, self.column_ranks = tables.first_columns, tables.column_ranks
        self.coefficients = tables.coefficients
        self.column_sources, self.column_factors = tables.column_sources, tables.column_factors

    def add_rows(self, const Py_ssize_t[::1] bras, const Py_ssize_t[::1] offsets,
                 const Py_ssize_t[::1] widths, double[::1] out):
        """Add the integrals of these shell pairs to the rows of the adapted pairs that hold them.

        A row starts at out[offsets[row]], and only its first widths[row] columns are computed.
        """
        cdef const ShellPair* bra
        cdef Py_ssize_t n, f, most_functions = 0, size = 0, rank, first
        for n in range(bras.shape[0]):
            most_functions = max(most_functions, self.bras[bras[n]].functions)
            size = max(size, work_size(self.bras + bras[n], self.ket_degree))
        cdef double[::1] rows = aligned(most_functions * self.hermite.ncolumns), work = aligned(size)
        cdef double[::1] reduced = np.empty(self.column_sources.shape[0])
        cdef Target target = Target(&out[0], &offsets[0], &widths[0])
        with nogil:
            for n in range(bras.shape[0]):
                bra = self.bras + bras[n]
                rank = self.highest_rank(bra, &target)
                if rank < 0:
                    continue
                self.compute(&self.hermite, bra, rank, &rows[0], &work[0])
                first = bra.first_column
                for f in range(bra.functions):
                    if self.functions[first + f, 0] >= 0:
                        self.distribute(self.functions[first + f, 0], self.functions[first + f, 1],
                                        &rows[f * self.hermite.ncolumns], &reduced[0], &target)

    cdef Py_ssize_t highest_rank(self, const ShellPair* bra, const Target* target) noexcept nogil:
        """Return the highest rank among the columns that the bra's rows need, or -1 if they need none."""
        cdef Py_ssize_t f, left, right, p, q, width, rank = -1
        for f in range(bra.first_column, bra.first_column + bra.functions):
            for left in range(self.first_columns.shape[0] if self.functions[f, 0] >= 0 else 0):
                for right in range(self.first_columns.shape[0]):
                    p, q = self.adapted[self.functions[f, 0], left], self.adapted[self.functions[f, 1], right]
                    width = target.widths[self.numbers[p, q]] if p >= 0 and q >= 0 else 0
                    if width:
                        rank = max(rank, self.column_ranks[self.first_columns[left ^ right] + width - 1])
        return rank

    cdef void distribute(self, Py_ssize_t mu, Py_ssize_t nu, const double* row, double* reduced,
                         const Target* target) noexcept nogil:
        """Add the row of two atomic functions to that of each pair of adapted functions that holds them."""
        cdef Py_ssize_t irrep, left, p, q, width, column, ready
        cdef double weight
        cdef double* out
        for irrep in range(self.first_columns.shape[0]):
            ready = 0
            for left in range(self.first_columns.shape[0]):
                p, q = self.adapted[mu, left], self.adapted[nu, left ^ irrep]
                if p < 0 or q < 0:
                    continue
                width = target.widths[self.numbers[p, q]]
                if width > ready:
                    self.adapt_columns(row, self.first_columns[irrep] + ready, width - ready, reduced + ready)
                    ready = width
                # The pair (ν, μ) is not visited, and gives the same again where p is q.
                weight = self.coefficients[mu, left] * self.coefficients[nu, left ^ irrep]
                weight *= (2.0 if p == q else 1.0) * (0.5 if mu == nu else 1.0)
                out = target.buffer + target.offsets[self.numbers[p, q]]
                for column in range(width):
                    out[column] += weight * reduced[column]

    cdef void adapt_columns(self, const double* row, Py_ssize_t first, Py_ssize_t count,
                            double* reduced) noexcept nogil:
        """Combine the atomic columns of `row` into `count` adapted columns, from `first` on."""
        cdef Py_ssize_t column, term, terms = self.column_sources.shape[1]
        cdef const int32_t* sources = &self.column_sources[first, 0]
        cdef const double* factors = &self.column_factors[first, 0]
        cdef double total
        for column in range(count):
            total = factors[0] * row[sources[0]]
            for term in range(1, terms):
                total += factors[term] * row[sources[term]]
            reduced[column] = total
            sources += terms
            factors += terms


def aligned(Py_ssize_t count):
    """Return an empty array of `count` doubles that starts on a cache line."""
    padded = np.empty(count + KET_LANES)
    return padded[-padded.ctypes.data // 8 % KET_LANES:][:count]
