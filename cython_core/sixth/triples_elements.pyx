"""Compute the triples amplitudes t₃⁽²⁾ at given indices, for the sampled terms of order 6.

A triple excitation is a row (i, j, k, a, b, c) of spin orbitals, numbered with the occupied ones first. The
formulas are in docs/internals/sixth-order.md.
"""
from pointers cimport address_of
from triples cimport (
    ROW_LANES, TripleRows, Triples, bind_triples, find_rows, triples_amplitude, triples_denominator,
)

import numpy as np


cdef class TriplesElements:
    """The tables for t₃⁽²⁾. They are only read, so any number of threads may share them."""

    cdef object arrays  # keeps alive all that the pointers point into
    cdef Triples triples
    cdef const double* third_order_rows
    cdef const double[:, ::1] singles
    cdef const double[:, :, :, ::1] doubles

    def __init__(self, table, third_order_rows, singles, doubles):
        """Bind `table`, the factors of t₃⁽²⁾, and `third_order_rows`, their corrections of the next order.

        `singles` is t₁⁽²⁾ as [i, a], and `doubles` is t₂⁽¹⁾ as [a, b, i, j].
        """
        self.singles, self.doubles = singles, doubles
        self.arrays = table, third_order_rows
        bind_triples(&self.triples, table, ROW_LANES)
        self.third_order_rows = <double*>address_of(third_order_rows, "float64")

    cdef inline double disconnected(self, const int* labels) noexcept nogil:
        """Return the disconnected triple P(i/jk) P(a/bc) t₁⁽²⁾_ia t₂⁽¹⁾_jkbc."""
        cdef int i = labels[0], j = labels[1], k = labels[2], first = self.triples.nholes
        cdef int a = labels[3] - first, b = labels[4] - first, c = labels[5] - first
        cdef int _hole_turn, _particle_turn
        cdef double total = 0
        for _hole_turn in range(3):
            for _particle_turn in range(3):
                if self.singles[i, a]:
                    total += self.singles[i, a] * self.doubles[b, c, j, k]
                a, b, c = b, c, a
            i, j, k = j, k, i
        return total

    def amplitudes(self, const Py_ssize_t[:, ::1] triples):
        """Return an array [4, n] for the excitations triples[n, 6].

        Its rows are t₃⁽²⁾, the part of t₃⁽³⁾ that comes from the doubles, the disconnected triple t₁⁽²⁾
        t₂⁽¹⁾, and the denominator D.
        """
        result = np.zeros((4, triples.shape[0]))
        cdef double[:, ::1] out = result
        cdef const double* rows = self.triples.rows
        cdef int labels[6]
        cdef TripleRows found
        cdef double denominator
        cdef Py_ssize_t n, slot
        with nogil:
            for n in range(triples.shape[0]):
                for slot in range(6):
                    labels[slot] = triples[n, slot]
                denominator = triples_denominator(&self.triples, labels)
                out[2, n], out[3, n] = self.disconnected(labels), denominator
                if find_rows(&self.triples, labels, &found):
                    out[0, n] = self.triples.products(rows, rows, &found.pairs) / denominator
                    out[1, n] = (self.triples.products(self.third_order_rows, rows, &found.pairs)
                                 + self.triples.products(rows, self.third_order_rows, &found.pairs))
                    out[1, n] /= denominator
        return result

    def slabs(self, const Py_ssize_t[:, ::1] triples, tuple slots, const Py_ssize_t[:, ::1] fillings):
        """Return slices of t₃⁽²⁾ as [n, m]: the indices triples[n], with those at `slots` set to fillings[m].

        For example, slots = (0, 1, 2) and a list of all ijk give t₃⁽²⁾[ijk] for the fixed abc of each row.
        """
        result = np.empty((triples.shape[0], fillings.shape[0]))
        cdef double[:, ::1] out = result
        cdef int labels[6]
        cdef int places[6]
        cdef Py_ssize_t n, m, slot, count = len(slots)
        for slot in range(count):
            places[slot] = slots[slot]
        with nogil:
            for n in range(triples.shape[0]):
                for slot in range(6):
                    labels[slot] = triples[n, slot]
                for m in range(fillings.shape[0]):
                    for slot in range(count):
                        labels[places[slot]] = fillings[m, slot]
                    out[n, m] = triples_amplitude(&self.triples, labels)
        return result
