"""Compute the triples of order 5 one amplitude at a time, for exact sums and for small slabs.

The formulas are in _triples/fifth_order.py. Labels are spin orbitals, numbered with the occupied ones first.
"""
from libc.stdint cimport uint8_t

from pointers cimport address_of
from triples cimport (
    ROW_LANES, RowPairs, TripleRows, Triples, bind_triples, find_rows, jka_start, triples_amplitude,
    triples_denominator,
)

import numpy as np


cdef extern from "numerator_products.h" nogil:
    ctypedef void (*NumeratorProducts)(const double*, const double*, const RowPairs*, double*) noexcept nogil
    NumeratorProducts choose_numerator_products(int widest, bint single)


cdef class AmplitudeKernel:
    """The kernel only reads its tables, so any number of threads may share it. The rows must be in memory."""

    cdef object arrays  # This keeps alive all that the pointers point into.
    cdef Triples triples
    cdef const double* third_order_rows
    cdef const double* singles
    cdef NumeratorProducts numerators

    def __init__(self, table, third_order_rows, singles, int widest=ROW_LANES):
        """Bind to a TriplesRows, to the third-order rows in the same layout, and to t₁⁽²⁾ as [i, a].

        `widest` is the most doubles that a SIMD vector may hold.
        """
        self.arrays = table, third_order_rows, singles
        bind_triples(&self.triples, table, widest)
        self.numerators = choose_numerator_products(widest, self.triples.single)
        self.third_order_rows = <double*>address_of(third_order_rows, table.dtype.name)
        self.singles = <double*>address_of(singles, "float64")

    cdef inline double disconnected(self, const int* labels) noexcept nogil:
        """Return S = P(i/jk) P(a/bc) t₁⁽²⁾_ia t₂⁽¹⁾_jkbc. The doubles are read from the jka rows."""
        cdef const Triples* triples = &self.triples
        cdef int i = labels[0], j = labels[1], k = labels[2], a = labels[3], b = labels[4], c = labels[5]
        cdef int _occupied_turn, _virtual_turn
        cdef int place
        cdef const double* row
        cdef double doubles, total = 0
        for _occupied_turn in range(3):
            for _virtual_turn in range(3):
                if triples.sectors[i] == triples.sectors[a]:
                    row = triples.rows + jka_start(triples, j, k, b) * ROW_LANES
                    place = triples.places[c - triples.nholes]
                    doubles = (<const float*>row)[place] if triples.single else row[place]
                    total += self.singles[i * triples.nparticles + a - triples.nholes] * doubles
                a, b, c = b, c, a
            i, j, k = j, k, i
        return total

    cdef inline void add_energies(self, const int* labels, const RowPairs* pairs, double* out) noexcept nogil:
        """Add this triple's W²/D to out[0], and its 2 W (S + W₃/D) to out[1]."""
        cdef double numerators[2]
        self.numerators(self.triples.rows, self.third_order_rows, pairs, numerators)
        cdef double amplitude = numerators[0] / triples_denominator(&self.triples, labels)
        out[0] += numerators[0] * amplitude
        out[1] += 2 * numerators[0] * self.disconnected(labels) + 2 * amplitude * numerators[1]

    def totals(self, const Py_ssize_t[:, ::1] ijka, const uint8_t[::1] stop):
        """Return the energies of orders 4 and 5 as [n, 2], summed over all c > b > a for each ijka[n, 4]."""
        result = np.zeros((ijka.shape[0], 2))
        cdef double[:, ::1] out = result
        cdef int labels[6]
        cdef int end = self.triples.nholes + self.triples.nparticles, b, c
        cdef TripleRows found
        cdef Py_ssize_t n, slot
        with nogil:
            for n in range(ijka.shape[0]):
                if stop[0]:
                    break
                for slot in range(4):
                    labels[slot] = ijka[n, slot]
                for b in range(labels[3] + 1, end):
                    for c in range(b + 1, end):
                        labels[4], labels[5] = b, c
                        if find_rows(&self.triples, labels, &found):
                            self.add_energies(labels, &found.pairs, &out[n, 0])
        return result

    def slabs(self, const Py_ssize_t[:, ::1] triples, int first, int second, const Py_ssize_t[:, ::1] pairs,
              const uint8_t[::1] stop):
        """Return t₃⁽²⁾ as [n, p], for triples[n] with pairs[p] in the slots `first` and `second`."""
        result = np.zeros((triples.shape[0], pairs.shape[0]))
        cdef double[:, ::1] out = result
        cdef int labels[6]
        cdef Py_ssize_t n, p, slot
        with nogil:
            for n in range(triples.shape[0]):
                if stop[0]:
                    break
                for slot in range(6):
                    labels[slot] = triples[n, slot]
                for p in range(pairs.shape[0]):
                    labels[first], labels[second] = pairs[p, 0], pairs[p, 1]
                    out[n, p] = triples_amplitude(&self.triples, labels)
        return result
