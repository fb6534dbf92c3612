"""The inner loops of the sampler of single triples, which is in _triples/sampler.py.

A sample is a row of labels i, j, k, a, b, c. An argument `icb` holds the bytes of some of the icb rows, from
the cache line `first` on. Rows that lie outside it are skipped, to be served by another call.
"""
from cython cimport floating
from libc.math cimport sqrt
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t

from pointers cimport address_of
from triples cimport SPIN_BIT, Triples, bind_layout, jka_start, prefetch, icb_start

import numpy as np


cdef extern from "column_products.h" nogil:
    ctypedef struct RowTrio:
        const char* icb
        const char* jka[2]
        const char* roots
        int lines
    ctypedef void (*ColumnProducts)(const RowTrio*, const RowTrio*, double*) noexcept nogil
    ColumnProducts choose_column_products(int single, int widest)

cdef extern from "subnormals.h" nogil:
    unsigned flush_subnormals()
    void restore_subnormals(unsigned before)


cdef enum:
    LINE_BYTES = 64
    AHEAD = 3  # The number of tasks or samples between a prefetch and its use.
    MOST_TASKS = 512
    MOST_IN_A_GROUP = 64
    TASKS_OF_AN_ENTRY = 18  # There are six icb rows, and order 5 has three tasks for each.


cdef struct Task:  # The dot products of one icb row.
    RowTrio rows
    double distances, sign  # The first is d_x d_y of _triples/importance.py.
    double* importance  # Where the importance is added, or NULL for a task of the third order.
    double* numerators[2]  # Where the dot product with each jka row is added, or NULL.


cdef int[6][3] ORDERS = [[0, 1, 2], [1, 2, 0], [2, 0, 1], [0, 2, 1], [1, 0, 2], [2, 1, 0]]  # See sectors.py.


cdef inline Py_ssize_t pick(const double* weights, Py_ssize_t count, double point) noexcept nogil:
    """Return an index in proportion to its weight, given a uniform random point in [0, 1)."""
    cdef double rest = 0
    cdef Py_ssize_t n
    while count > 1 and not weights[count - 1]:  # Rounding must not pick one of these.
        count -= 1
    for n in range(count):
        rest += weights[n]
    rest *= point
    for n in range(count - 1):
        rest -= weights[n]
        if rest < 0:
            return n
    return count - 1


cdef class SampleKernel:
    """The kernel only reads its tables, so any number of threads may share it."""

    cdef object arrays  # This keeps alive all that the pointers point into.
    cdef Triples triples
    cdef bint closed_shell, single
    cdef int lanes
    cdef const char* jka
    cdef const uint8_t[:, ::1] roots
    cdef const double[::1] distances
    cdef ColumnProducts products

    def __init__(self, table, column_weights, int widest=8):
        """Bind to a TriplesRows, and to the weights w of the importance as [sector, column].

        `widest` is the most doubles that a SIMD vector may hold.
        """
        self.arrays, self.closed_shell, self.lanes = table, table.system.restricted, table.lanes
        bind_layout(&self.triples, table)
        self.jka, self.single = <char*>address_of(table.rows, table.dtype.name), table.dtype == np.float32
        self.roots = np.sqrt(column_weights).astype(table.dtype).view(np.uint8)
        self.distances = np.concatenate(table.distances())
        self.products = choose_column_products(self.single, widest)

    cdef inline double element(self, const char* row, Py_ssize_t e) noexcept nogil:
        return (<const float*>row)[e] if self.single else (<const double*>row)[e]

    def pick_columns(self, const int16_t[:, ::1] samples, const int64_t[::1] chosen, int64_t first,
                     const uint8_t[::1] icb, const double[:, ::1] weights, const double[::1] points,
                     int64_t[::1] columns):
        """Write to `columns` an e for each `chosen` sample, picked by weights[sector, e] row[i, c, b]_e²."""
        cdef double[::1] buffer = np.empty(weights.shape[1] + 1)
        cdef double* terms = &buffer[0]
        cdef const int16_t* labels
        cdef const char* row
        cdef const char* origin = <const char*>&icb[0] if icb.shape[0] else NULL
        cdef Py_ssize_t n, e, sector, length, place
        with nogil:
            for n in range(-AHEAD, chosen.shape[0]):
                if n + AHEAD < chosen.shape[0]:
                    labels = &samples[chosen[n + AHEAD], 0]
                    place = LINE_BYTES * (icb_start(&self.triples, labels[0], labels[5], labels[4]) - first)
                    if 0 <= place < icb.shape[0]:
                        for e in range(self.triples.lengths[self.sector(labels[0], labels[5], labels[4])]):
                            prefetch(origin + place + LINE_BYTES * e)
                if n < 0:
                    continue
                labels = &samples[chosen[n], 0]
                place = LINE_BYTES * (icb_start(&self.triples, labels[0], labels[5], labels[4]) - first)
                if 0 <= place < icb.shape[0]:
                    row, sector = origin + place, self.sector(labels[0], labels[5], labels[4])
                    length = self.lanes * self.triples.lengths[sector]
                    for e in range(length):
                        terms[e] = weights[sector, e] * self.element(row, e) * self.element(row, e)
                    columns[chosen[n]] = pick(terms, length, points[chosen[n]])

    def pick_jka_rows(self, const int64_t[:, ::1] starts, const double[:, ::1] weights,
                      const int64_t[::1] groups, const int64_t[::1] columns, const double[::1] points):
        """Return a member of each group, picked by weights[group, member] row_e² in the given column e."""
        if starts.shape[1] > MOST_IN_A_GROUP:
            raise ValueError("the groups are too large")
        result = np.empty(groups.shape[0], np.int64)
        cdef int64_t[::1] members = result
        cdef double terms[MOST_IN_A_GROUP]
        cdef double x
        cdef Py_ssize_t n, m, size = starts.shape[1], count = groups.shape[0], step = LINE_BYTES // self.lanes
        with nogil:
            for n in range(count):
                if n + 2 < count:
                    for m in range(0, size, 8):
                        prefetch(&starts[groups[n + 2], m])
                        prefetch(&weights[groups[n + 2], m])
                    for m in range(size):
                        prefetch(self.jka + LINE_BYTES * starts[groups[n + 1], m] + step * columns[n + 1])
                for m in range(size):
                    x = self.element(self.jka + LINE_BYTES * starts[groups[n], m], columns[n])
                    terms[m] = weights[groups[n], m] * x * x
                members[n] = pick(terms, size, points[n])
        return result

    cdef inline int sector(self, int p, int q, int r) noexcept nogil:
        return self.triples.sectors[p] ^ self.triples.sectors[q] ^ self.triples.sectors[r]

    cdef inline int add_tasks(self, const int16_t* labels, int i_place, int64_t first, const char* icb,
                              Py_ssize_t size, double* sums, Task* tasks) noexcept nogil:
        """Write a task for each icb row of the label at `i_place`, and return their number."""
        cdef const Triples* triples = &self.triples
        cdef int j_place = (i_place + 1) % 3, k_place = (i_place + 2) % 3, beta = triples.nholes // 2
        cdef int i = labels[i_place], j = labels[j_place], k = labels[k_place]
        cdef int count = 0, c_place, a_place, b_place, turn, a, b, c, sector, order
        cdef int partners[3]
        cdef Py_ssize_t place
        cdef Task* task
        for c_place in range(3):
            c = labels[3 + c_place]
            if (triples.sectors[i] ^ triples.sectors[c]) & SPIN_BIT:
                continue
            for turn in range(1, 3):
                a_place, b_place = (c_place + turn) % 3, (c_place + 3 - turn) % 3
                a, b = labels[3 + a_place], labels[3 + b_place]
                place, sector = LINE_BYTES * (icb_start(triples, i, c, b) - first), self.sector(i, c, b)
                if not 0 <= place < size:
                    continue
                task, count = tasks + count, count + 1
                task.rows.icb, task.rows.roots = icb + place, <const char*>&self.roots[sector, 0]
                task.rows.lines, task.importance, task.sign = triples.lengths[sector], sums, 1
                task.distances = ((self.distances[j] + self.distances[k] + self.distances[a])
                                  * (self.distances[i] + self.distances[c] + self.distances[b]))
                if not self.closed_shell:
                    task.rows.jka[0] = self.jka + LINE_BYTES * jka_start(triples, min(j, k), max(j, k), a)
                    task.rows.jka[1], task.sign = task.rows.jka[0], 1 if (turn == 1) == (j < k) else -1
                    task.numerators[0], task.numerators[1] = sums + 1, NULL
                    continue
                # The spin-free W pairs i with c, and j and k with a and b in either order.
                task.rows.jka[0] = self.jka + LINE_BYTES * jka_start(triples, j, k + beta, a)
                task.rows.jka[1] = self.jka + LINE_BYTES * jka_start(triples, k, j + beta, a)
                partners[c_place] = i_place
                for order in range(2):
                    partners[a_place] = k_place if order else j_place
                    partners[b_place] = j_place if order else k_place
                    # After the importance comes one numerator for each of the ORDERS of `partners`.
                    task.numerators[order] = (sums + 1 + partners[0]
                                              + 3 * (partners[1] != (partners[0] + 1) % 3))
        return count

    cdef inline int add_third_order(self, Task* tasks, int count, const char* icb, const char* third_jka,
                                    const char* third_icb, Py_ssize_t shift) noexcept nogil:
        """Add x · y₃ and x₃ · y to the tasks x · y, and return the new number of tasks.

        Their sums lie `shift` elements after those of x · y.
        """
        cdef int n, side, end = count
        cdef Task* task
        for n in range(count):
            task, end = tasks + end, end + 1
            task[0] = tasks[n]
            task.importance = NULL
            for side in range(1 + self.closed_shell):
                task.numerators[side] += shift
            if self.closed_shell:
                task[1], end = task[0], end + 1
                for side in range(2):
                    task[1].rows.jka[side] = third_jka + (task.rows.jka[side] - self.jka)
            else:  # An open shell's first task has room for a second jka row.
                tasks[n].rows.jka[1] = third_jka + (task.rows.jka[0] - self.jka)
                tasks[n].numerators[1] = task.numerators[0]
            task.rows.icb = third_icb + (task.rows.icb - icb)
        return end

    cdef inline void run(self, const Task* task, const Task* ahead) noexcept nogil:
        cdef double out[4]
        self.products(&task.rows, &ahead.rows, out)
        if task.importance:
            task.importance[0] += (out[2] + out[3] if self.closed_shell else out[2]) / sqrt(task.distances)
        task.numerators[0][0] += task.sign * out[0]
        if task.numerators[1]:
            task.numerators[1][0] += task.sign * out[1]

    cdef inline bint is_allowed(self, const int16_t* labels) noexcept nogil:
        """Return whether symmetry allows this triple, and for an open shell also spin and Pauli."""
        cdef const int32_t* sectors = self.triples.sectors
        cdef int n, sector = 0, spin = 0
        for n in range(3):
            if not self.closed_shell and (labels[n] == labels[ORDERS[n][1]]
                                          or labels[3 + n] == labels[3 + ORDERS[n][1]]):
                return False
            sector ^= sectors[labels[n]] ^ sectors[labels[3 + n]]
            spin += (sectors[labels[n]] & SPIN_BIT) - (sectors[labels[3 + n]] & SPIN_BIT)
        return not (sector or spin)

    def add_products(self, const int16_t[:, ::1] samples, const int64_t[::1] entries, int64_t first,
                     const uint8_t[::1] icb, const uint8_t[::1] third_jka, const uint8_t[::1] third_icb,
                     double[:, :, ::1] sums, const uint8_t[::1] stop):
        """Add to sums[entry] the dot products of one occupied label's icb rows, for each of the `entries`.

        An entry is 3 × sample + the place of that label. sums[entry, 0] has the importance and then W, for
        which a closed shell has six orders. If the third-order rows are not None, sums[entry, 1] gets W₃
        in the same places. A forbidden triple adds nothing.
        """
        if not icb.shape[0]:
            return
        cdef Task tasks[MOST_TASKS]
        cdef Py_ssize_t n = 0, entry, count = entries.shape[0]
        cdef int queued, task, added
        cdef bint has_third_order = third_jka is not None
        cdef unsigned before
        with nogil:
            before = flush_subnormals()
            while n < count and not stop[0]:
                queued = 0
                while n < count and queued + TASKS_OF_AN_ENTRY <= MOST_TASKS:
                    if n + 4 * AHEAD < count:
                        prefetch(&samples[entries[n + 4 * AHEAD] // 3, 0])
                    entry, n = entries[n], n + 1
                    if not self.is_allowed(&samples[entry // 3, 0]):
                        continue
                    added = self.add_tasks(&samples[entry // 3, 0], entry % 3, first, <const char*>&icb[0],
                                           icb.shape[0], &sums[entry, 0, 0], tasks + queued)
                    if has_third_order:
                        added = self.add_third_order(
                            tasks + queued, added, <const char*>&icb[0], <const char*>&third_jka[0],
                            <const char*>&third_icb[0], sums.shape[2])
                    queued += added
                for task in range(queued):
                    prefetch(tasks[min(task + 2 * AHEAD, queued - 1)].numerators[0])
                    self.run(tasks + task, tasks + min(task + AHEAD, queued - 1))
            restore_subnormals(before)


def disconnected_products(const int16_t[:, ::1] samples, int first_virtual, bint closed_shell,
                          const double[:, :, ::1] singles, const floating[:, ::1] doubles,
                          const int64_t[:, ::1] starts, const int64_t[:, ::1] pair_places):
    """Return Σ P(i/jk) P(a/bc) x_i^a y_jk^bc as [order, sample], from the tables of a Disconnected.

    A closed shell has six spin-free values, one for each of the ORDERS of ijk, and an open shell has one.
    """
    result = np.zeros((6 if closed_shell else 1, samples.shape[0]))
    cdef double[:, ::1] out = result
    cdef const int16_t* ijk
    cdef Py_ssize_t n, product, place
    cdef int turn, order, i, j, k, a, b, c
    cdef double x
    with nogil:
        for n in range(samples.shape[0]):
            ijk = &samples[n, 0]
            for turn in range(3):
                a, b = ijk[3 + turn] - first_virtual, ijk[3 + ORDERS[turn][1]] - first_virtual
                c = ijk[3 + ORDERS[turn][2]] - first_virtual
                for order in range(6 if closed_shell else 3):
                    i, j = ijk[ORDERS[order][turn]], ijk[ORDERS[order][ORDERS[turn][1]]]
                    k = ijk[ORDERS[order][ORDERS[turn][2]]]
                    place = starts[b, c] + (pair_places[j, k] if b >= c else pair_places[k, j])
                    for product in range(singles.shape[0]):
                        x = singles[product, a, i]
                        if x and closed_shell:
                            out[order, n] += x * doubles[product, place]
                        elif x:  # The table has j < k and b > c.
                            out[0, n] += (x if (j < k) == (b > c) else -x) * doubles[product, place]
    return result
