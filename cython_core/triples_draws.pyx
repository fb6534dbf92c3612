"""Guided draws of triples, and slabs of their amplitudes. The estimators are in triples_samplers.py."""
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from random_stream cimport Stream, below, open_stream, uniform
from triples cimport (
    ROW_LANES, TripleRows, Triples, address_of, bind_triples, find_rows, left_index, triples_amplitude,
    triples_denominator,
)

import numpy as np


cdef struct Lottery:
    const int64_t* items
    const double* edges
    const int64_t* shortcuts
    Py_ssize_t nitems, nshortcuts


cdef int bind_lottery(Lottery* lottery, source) except -1:
    lottery.items = <int64_t*>address_of(source.items, "int64")
    lottery.edges = <double*>address_of(source.edges, "float64")
    lottery.shortcuts = <int64_t*>address_of(source.shortcuts, "int64")
    lottery.nitems, lottery.nshortcuts = len(source.items), len(source.shortcuts)
    return 0


cdef inline int64_t item_at(const Lottery* lottery, double point) noexcept nogil:
    cdef Py_ssize_t shortcut = min(<Py_ssize_t>(point * lottery.nshortcuts), lottery.nshortcuts - 1)
    cdef Py_ssize_t place = lottery.shortcuts[shortcut]
    while place + 1 < lottery.nitems and lottery.edges[place + 1] <= point:
        place += 1
    return lottery.items[place]


cdef inline void shuffle_three(Stream* stream, int* labels) noexcept nogil:
    cdef int last, other
    for last in range(2, 0, -1):
        other = below(stream, last + 1)
        labels[last], labels[other] = labels[other], labels[last]


cdef class TriplesKernel:
    """Read-only once made, so any number of threads may share it."""

    cdef object arrays  # keeps alive all that the pointers point into
    cdef Triples triples
    cdef Lottery left, right
    cdef const double* left_weights
    cdef const double* right_weights
    cdef const double* sector_edges
    cdef double total
    cdef const double* third_order_rows
    cdef const double* singles

    def __init__(self, table, guide, third_order_rows=None, singles=None, int widest=ROW_LANES):
        """Order 5 needs `third_order_rows` and `singles`. `widest` caps the doubles in a vector."""
        self.arrays = table, guide, third_order_rows, singles
        bind_triples(&self.triples, table, widest)
        bind_lottery(&self.left, guide.left)
        bind_lottery(&self.right, guide.right)
        self.left_weights = <double*>address_of(guide.left_weights, "float64")
        self.right_weights = <double*>address_of(guide.right_weights, "float64")
        self.sector_edges = <double*>address_of(guide.sector_edges, "float64")
        self.total = guide.total
        if third_order_rows is not None:
            self.third_order_rows = <double*>address_of(third_order_rows, "float64")
            self.singles = <double*>address_of(singles, "float64")

    cdef inline void draw(self, Stream* stream, int* labels) noexcept nogil:
        """A left row, then a right row of its sector."""
        cdef int nholes = self.triples.nholes, nparticles = self.triples.nparticles
        cdef int64_t row = item_at(&self.left, uniform(stream))
        labels[1], labels[2] = row // nparticles // nholes, row // nparticles % nholes
        labels[3] = nholes + row % nparticles
        cdef const int32_t* sectors = self.triples.sectors
        cdef int sector = sectors[labels[1]] ^ sectors[labels[2]] ^ sectors[labels[3]]
        cdef const double* edges = self.sector_edges + sector
        row = item_at(&self.right, edges[0] + uniform(stream) * (edges[1] - edges[0]))
        labels[0] = row // nparticles // nparticles
        labels[4], labels[5] = nholes + row % nparticles, nholes + row // nparticles % nparticles

    cdef inline double probability(self, const TripleRows* found) noexcept nogil:
        """Of drawing this triple, through any of its pairs of rows."""
        cdef double weight = 0
        cdef int n
        for n in range(found.pairs.count):
            weight += self.left_weights[found.left_index[n]] * self.right_weights[found.right_index[n]]
        return weight / self.total

    cdef inline double disconnected(self, const int* labels) noexcept nogil:
        """P(i/jk) P(a/bc) s_ia t_jkbc. The doubles are read from the left rows."""
        cdef const Triples* triples = &self.triples
        cdef int i = labels[0], j = labels[1], k = labels[2], a = labels[3], b = labels[4], c = labels[5]
        cdef int _hole_turn, _particle_turn
        cdef Py_ssize_t start
        cdef double total = 0
        for _hole_turn in range(3):
            for _particle_turn in range(3):
                if triples.sectors[i] == triples.sectors[a]:
                    start = <Py_ssize_t>triples.left[left_index(triples, j, k, b)] * ROW_LANES
                    total += (self.singles[i * triples.nparticles + a - triples.nholes]
                              * triples.rows[start + triples.places[c - triples.nholes]])
                a, b, c = b, c, a
            i, j, k = j, k, i
        return total

    cdef inline void energies(self, const int* labels, const TripleRows* found, double* out) noexcept nogil:
        """This triple's share of order 4, and of the part of order 5 that is linear in the triples."""
        cdef const double* rows = self.triples.rows
        cdef double numerator = self.triples.products(rows, rows, &found.pairs)
        cdef double amplitude = numerator / triples_denominator(&self.triples, labels)
        out[0], out[1] = numerator * amplitude, 0
        if self.third_order_rows:
            # V takes s, and one t of t²/2, to triples with no line between them: together D s t.
            out[1] = 2 * numerator * self.disconnected(labels) + 2 * amplitude * (
                self.triples.products(self.third_order_rows, rows, &found.pairs)
                + self.triples.products(rows, self.third_order_rows, &found.pairs))

    def shares(self, const Py_ssize_t[:, ::1] triples):
        """For each row of labels: its share of orders 4 and 5, and the probability of drawing it."""
        result = np.zeros((triples.shape[0], 3))
        cdef double[:, ::1] out = result
        cdef int labels[6]
        cdef TripleRows found
        cdef Py_ssize_t n, slot
        for n in range(triples.shape[0]):
            for slot in range(6):
                labels[slot] = triples[n, slot]
            if find_rows(&self.triples, labels, &found):
                self.energies(labels, &found, &out[n, 0])
                out[n, 2] = self.probability(&found)
        return result

    def sums(self, uint64_t[::1] state, int64_t steps, const uint8_t[::1] stop):
        """Σx, Σ|x| and Σx² of x = share / probability, as [3, order]. Moves `state` on."""
        result = np.zeros((3, 2))
        cdef double[:, ::1] sums = result
        cdef Stream stream = open_stream(&state[0])
        cdef int labels[6]
        cdef double shares[2]
        cdef TripleRows found
        cdef double probability, value
        cdef int64_t _step
        cdef int term
        with nogil:
            for _step in range(steps):
                if stop[0]:
                    break
                self.draw(&stream, labels)
                if find_rows(&self.triples, labels, &found):
                    probability = self.probability(&found)
                    self.energies(labels, &found, shares)
                    for term in range(2):
                        value = shares[term] / probability
                        sums[0, term] += value
                        sums[1, term] += fabs(value)
                        sums[2, term] += value * value
        state[0], state[1], state[2], state[3] = stream.a, stream.b, stream.c, stream.counter
        return result

    def resample(self, const uint64_t[::1] state, Py_ssize_t count, int candidates, const uint8_t[::1] stop):
        """`count` triples, labels in random order, and weights: E[weight f(triple)] = Σ t² f.

        Each is picked from `candidates` draws in proportion to t² / probability.
        """
        picked, mean_weights = np.zeros((count, 6), np.intp), np.zeros(count)
        cdef Py_ssize_t[:, ::1] triples = picked
        cdef double[::1] weights = mean_weights
        cdef Stream stream = open_stream(&state[0])
        cdef int labels[6]
        cdef TripleRows found
        cdef double amplitude, weight
        cdef Py_ssize_t n
        cdef int slot, _candidate
        with nogil:
            for n in range(count):
                if stop[0]:
                    break
                for _candidate in range(candidates):
                    self.draw(&stream, labels)
                    if not find_rows(&self.triples, labels, &found):
                        continue
                    amplitude = (self.triples.products(self.triples.rows, self.triples.rows, &found.pairs)
                                 / triples_denominator(&self.triples, labels))
                    weight = amplitude * amplitude / (self.probability(&found) * candidates)
                    weights[n] += weight
                    # Always shuffled, so that rounding noise in a weight cannot shift the random stream.
                    shuffle_three(&stream, labels)
                    shuffle_three(&stream, labels + 3)
                    if uniform(&stream) * weights[n] < weight:
                        for slot in range(6):
                            triples[n, slot] = labels[slot]
        return picked, mean_weights

    def slabs(self, const Py_ssize_t[:, ::1] triples, int first, int second, const Py_ssize_t[:, ::1] pairs,
              const uint8_t[::1] stop):
        """out[n, p]: the amplitude of triples[n] with pairs[p] in its slots `first` and `second`."""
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
