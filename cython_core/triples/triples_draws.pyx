"""Draws of triples, and slabs of their amplitudes. The estimators are in _triples/samplers.py."""
from libc.math cimport fabs
from libc.stdint cimport int16_t, int64_t, uint8_t, uint64_t

from pointers cimport address_of
from random_stream cimport Stream, below, open_stream, uniform
from triples cimport (
    ROW_LANES, RowPairs, TripleRows, Triples, bind_triples, find_rows, left_start, prefetch, prefetch_rows,
    triples_amplitude, triples_denominator,
)

import numpy as np

LANES = ROW_LANES


cdef extern from "draw_products.h" nogil:
    ctypedef void (*DrawProducts)(
        const double*, const double*, const RowPairs*, const RowPairs*, double*) noexcept nogil
    DrawProducts choose_draw_products(int widest, bint single)


# A draw is a chain of reads from main memory. Taking several through each link at once hides their latency.
cdef enum:
    BATCH = 8


cdef struct Draw:
    int labels[6]
    TripleRows found
    double probability  # 0 where the labels are no triple


cdef RowPairs NO_ROWS
NO_ROWS.count = 0


cdef struct WeightedDraw:
    const int16_t* items  # four to an item
    const double* edges
    const int64_t* shortcuts
    Py_ssize_t nitems, nshortcuts


cdef int bind_draw(WeightedDraw* table, source, labels) except -1:
    table.items = <int16_t*>address_of(labels, "int16")
    table.edges = <double*>address_of(source.edges, "float64")
    table.shortcuts = <int64_t*>address_of(source.shortcuts, "int64")
    table.nitems, table.nshortcuts = len(labels), len(source.shortcuts)
    return 0


cdef inline void items_at(
    const WeightedDraw* table, const double* points, const int16_t** items
) noexcept nogil:
    cdef Py_ssize_t places[BATCH]
    cdef Py_ssize_t shortcut
    cdef int n
    for n in range(BATCH):
        shortcut = min(<Py_ssize_t>(points[n] * table.nshortcuts), table.nshortcuts - 1)
        places[n] = table.shortcuts[shortcut]
        prefetch(table.edges + places[n])
        prefetch(table.items + 4 * places[n])
    for n in range(BATCH):
        while places[n] + 1 < table.nitems and table.edges[places[n] + 1] <= points[n]:
            places[n] += 1
        items[n] = table.items + 4 * places[n]


cdef inline void shuffle_three(Stream* stream, int* labels) noexcept nogil:
    cdef int last, other
    for last in range(2, 0, -1):
        other = below(stream, last + 1)
        labels[last], labels[other] = labels[other], labels[last]


cdef class TriplesKernel:
    """Read-only once made, so any number of threads may share it."""

    cdef object arrays  # keeps alive all that the pointers point into
    cdef Triples triples
    cdef WeightedDraw left, right
    cdef const double* left_weights
    cdef const double* right_weights
    cdef const double* sector_edges
    cdef double total
    cdef const double* third_order_rows
    cdef const double* singles
    cdef DrawProducts both_products

    def __init__(self, table, importance, third_order_rows=None, singles=None, int widest=ROW_LANES):
        """Order 5 needs `third_order_rows` and `singles`. `widest` caps the doubles in a vector."""
        self.arrays = table, importance, third_order_rows, singles
        bind_triples(&self.triples, table, widest)
        self.both_products = choose_draw_products(widest, self.triples.single)
        bind_draw(&self.left, importance.left, importance.left_labels)
        bind_draw(&self.right, importance.right, importance.right_labels)
        self.left_weights = <double*>address_of(importance.left_weights, "float64")
        self.right_weights = <double*>address_of(importance.right_weights, "float64")
        self.sector_edges = <double*>address_of(importance.sector_edges, "float64")
        self.total = importance.total
        if third_order_rows is not None:
            self.third_order_rows = <double*>address_of(third_order_rows, table.dtype.name)
            self.singles = <double*>address_of(singles, "float64")

    cdef void draw_batch(self, Stream* stream, Draw* draws) noexcept nogil:
        """For each, a left row and then a right row of its sector."""
        cdef const Triples* triples = &self.triples
        cdef double points[BATCH]
        cdef const int16_t* items[BATCH]
        cdef const double* edges
        cdef int* labels
        cdef int n
        for n in range(BATCH):
            points[n] = uniform(stream)
        items_at(&self.left, points, items)
        for n in range(BATCH):
            labels = draws[n].labels
            labels[1], labels[2], labels[3] = items[n][0], items[n][1], triples.nholes + items[n][2]
            edges = self.sector_edges + (
                triples.sectors[labels[1]] ^ triples.sectors[labels[2]] ^ triples.sectors[labels[3]])
            points[n] = edges[0] + uniform(stream) * (edges[1] - edges[0])
        items_at(&self.right, points, items)
        for n in range(BATCH):
            labels = draws[n].labels
            labels[0] = items[n][0]
            labels[5], labels[4] = triples.nholes + items[n][1], triples.nholes + items[n][2]
            draws[n].probability = 0
            if find_rows(triples, labels, &draws[n].found):
                draws[n].probability = self.probability(&draws[n].found)

    cdef inline Draw* next_draw(self, Stream* stream, Draw* draws, int64_t step) noexcept nogil:
        """Steps must count up from 0. NULL where the draw is no triple."""
        cdef int n = step % BATCH
        if n == 0:
            self.draw_batch(stream, draws)
        return &draws[n] if draws[n].probability else NULL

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
        cdef int place
        cdef const double* row
        cdef double doubles, total = 0
        for _hole_turn in range(3):
            for _particle_turn in range(3):
                if triples.sectors[i] == triples.sectors[a]:
                    row = triples.rows + left_start(triples, j, k, b) * ROW_LANES
                    place = triples.places[c - triples.nholes]
                    doubles = (<const float*>row)[place] if triples.single else row[place]
                    total += self.singles[i * triples.nparticles + a - triples.nholes] * doubles
                a, b, c = b, c, a
            i, j, k = j, k, i
        return total

    cdef inline void energies(self, const int* labels, const RowPairs* pairs, const RowPairs* following,
                              double* out) noexcept nogil:
        """This triple's share of order 4, and of the part of order 5 that is linear in the triples."""
        cdef const double* rows = self.triples.rows
        cdef const double* third = self.third_order_rows
        cdef double numerators[2]
        self.both_products(rows, third if third else rows, pairs, following, numerators)
        cdef double amplitude = numerators[0] / triples_denominator(&self.triples, labels)
        out[0], out[1] = numerators[0] * amplitude, 0
        if third:
            # V takes s, and one t of t²/2, to triples with no line between them: together D s t.
            out[1] = 2 * numerators[0] * self.disconnected(labels) + 2 * amplitude * numerators[1]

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
                self.energies(labels, &found.pairs, &NO_ROWS, &out[n, 0])
                out[n, 2] = self.probability(&found)
        return result

    def draws(self, uint64_t[::1] state, Py_ssize_t count):
        """Labels, and one over their probability or 0 if they are no triple. Moves `state` on."""
        all_labels, all_inverses = np.zeros((count, 6), np.int16), np.zeros(count)
        cdef int16_t[:, ::1] labels = all_labels
        cdef double[::1] inverses = all_inverses
        cdef Stream stream = open_stream(&state[0])
        cdef Draw draws[BATCH]
        cdef Py_ssize_t n, slot
        with nogil:
            for n in range(count):
                if n % BATCH == 0:
                    self.draw_batch(&stream, draws)
                for slot in range(6):
                    labels[n, slot] = draws[n % BATCH].labels[slot]
                if draws[n % BATCH].probability:
                    inverses[n] = 1 / draws[n % BATCH].probability
        state[0], state[1], state[2], state[3] = stream.a, stream.b, stream.c, stream.counter
        return all_labels, all_inverses

    def add_segment(self, const int16_t[:, ::1] triples, const Py_ssize_t[::1] chosen, int64_t first,
                    const double[::1] right, const double[::1] third_order_right, double[:, ::1] numerators,
                    const uint8_t[::1] stop):
        """For the `chosen` triples, add both orders' dot products with the right rows from `first` on."""
        cdef int64_t end = first + right.shape[0] // ROW_LANES
        cdef bint both = third_order_right is not None
        cdef const double* rows = self.triples.rows
        cdef RowPairs found[2]
        cdef RowPairs* here
        cdef Py_ssize_t n
        with nogil:
            # Each triple's rows are fetched while those of the one before are multiplied.
            for n in range(chosen.shape[0] + 1):
                if stop[0]:
                    break
                if n < chosen.shape[0]:
                    here = &found[n % 2]
                    self.rows_within(&triples[chosen[n], 0], first, end, here)
                    prefetch_rows(rows, &right[0], here)
                    if both:
                        prefetch_rows(self.third_order_rows, &third_order_right[0], here)
                if n:
                    here = &found[(n - 1) % 2]
                    numerators[chosen[n - 1], 0] += self.triples.products(rows, &right[0], here)
                    if both:
                        numerators[chosen[n - 1], 1] += (
                            self.triples.products(self.third_order_rows, &right[0], here)
                            + self.triples.products(rows, &third_order_right[0], here))

    cdef inline void rows_within(self, const int16_t* triple, int64_t first, int64_t end,
                                 RowPairs* here) noexcept nogil:
        """The pairs whose right row is in these lines, counted from the first."""
        cdef int labels[6]
        cdef int slot, pair
        cdef TripleRows found
        for slot in range(6):
            labels[slot] = triple[slot]
        here.count = 0
        if not find_rows(&self.triples, labels, &found):
            return
        for pair in range(found.pairs.count):
            if first <= found.pairs.right[pair] < end:
                here.left[here.count] = found.pairs.left[pair]
                here.right[here.count] = found.pairs.right[pair] - first
                here.length[here.count] = found.pairs.length[pair]
                here.sign[here.count] = found.pairs.sign[pair]
                here.count += 1

    def products(self, const int16_t[:, ::1] triples):
        """For each row of labels, the amplitude of s t. Reads only left rows."""
        result = np.zeros(triples.shape[0])
        cdef double[::1] out = result
        cdef int labels[6]
        cdef TripleRows found
        cdef Py_ssize_t n, slot
        with nogil:
            for n in range(triples.shape[0]):
                for slot in range(6):
                    labels[slot] = triples[n, slot]
                if find_rows(&self.triples, labels, &found):
                    out[n] = self.disconnected(labels)
        return result

    def totals(self, const Py_ssize_t[:, ::1] starts, const uint8_t[::1] stop):
        """For each row of labels i, j, k, a: the shares of orders 4 and 5, summed over all c > b > a."""
        result = np.zeros((starts.shape[0], 2))
        cdef double[:, ::1] out = result
        cdef int labels[6]
        cdef int end = self.triples.nholes + self.triples.nparticles, b, c
        cdef double shares[2]
        cdef TripleRows found
        cdef Py_ssize_t n, slot
        with nogil:
            for n in range(starts.shape[0]):
                if stop[0]:
                    break
                for slot in range(4):
                    labels[slot] = starts[n, slot]
                for b in range(labels[3] + 1, end):
                    for c in range(b + 1, end):
                        labels[4], labels[5] = b, c
                        if find_rows(&self.triples, labels, &found):
                            self.energies(labels, &found.pairs, &NO_ROWS, shares)
                            out[n, 0] += shares[0]
                            out[n, 1] += shares[1]
        return result

    def sums(self, uint64_t[::1] state, int64_t steps, const uint8_t[::1] stop):
        """Σx, Σ|x| and Σx² of x = share / probability, as [3, order]. Moves `state` on."""
        result = np.zeros((3, 2))
        cdef double[:, ::1] sums = result
        cdef Stream stream = open_stream(&state[0])
        cdef Draw draws[BATCH]
        cdef Draw* draw
        cdef double shares[2]
        cdef double value
        cdef int64_t step
        cdef int term
        cdef Draw held  # until the next triple is known, whose rows are then fetched
        held.probability = 0
        with nogil:
            for step in range(steps + 1):
                if stop[0]:
                    break
                draw = self.next_draw(&stream, draws, step) if step < steps else NULL
                if held.probability and (draw or step == steps):
                    self.energies(held.labels, &held.found.pairs, &draw.found.pairs if draw else &NO_ROWS,
                                  shares)
                    for term in range(2):
                        value = shares[term] / held.probability
                        sums[0, term] += value
                        sums[1, term] += fabs(value)
                        sums[2, term] += value * value
                if draw:
                    held = draw[0]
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
        cdef Draw draws[BATCH]
        cdef Draw* draw
        cdef const double* rows = self.triples.rows
        cdef double amplitude, weight
        cdef Py_ssize_t n
        cdef int slot, candidate, following
        with nogil:
            for n in range(count):
                if stop[0]:
                    break
                for candidate in range(candidates):
                    draw = self.next_draw(&stream, draws, candidate)
                    following = (candidate + 1) % BATCH
                    if following and draws[following].probability:
                        prefetch_rows(rows, rows, &draws[following].found.pairs)
                    if not draw:
                        continue
                    amplitude = (self.triples.products(rows, rows, &draw.found.pairs)
                                 / triples_denominator(&self.triples, draw.labels))
                    weight = amplitude * amplitude / (draw.probability * candidates)
                    weights[n] += weight
                    # Always shuffled, so that rounding noise in a weight cannot shift the random stream.
                    shuffle_three(&stream, draw.labels)
                    shuffle_three(&stream, draw.labels + 3)
                    if uniform(&stream) * weights[n] < weight:
                        for slot in range(6):
                            triples[n, slot] = draw.labels[slot]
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
