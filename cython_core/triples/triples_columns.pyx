"""The inner loops of the draws by columns. The estimator is in _triples/column_draws.py.

A draw is the labels i, j, k, a, b, c. `right` has the bytes of some right rows, from line `first` on.
"""
from libc.math cimport sqrt
from libc.stdint cimport int16_t, int64_t, uint8_t

from pointers cimport address_of
from triples cimport SPIN_BIT, Triples, bind_layout, left_start, prefetch, right_start

import numpy as np


cdef extern from "column_products.h" nogil:
    ctypedef struct RowTrio:
        const char* right
        const char* left[2]
        const char* roots
        int lines
    ctypedef void (*ColumnProducts)(const RowTrio*, const RowTrio*, double*) noexcept nogil
    ColumnProducts choose_column_products(int single, int widest)

cdef extern from "subnormals.h" nogil:
    unsigned flush_subnormals()
    void restore_subnormals(unsigned before)


cdef enum:
    LINE_BYTES = 64
    AHEAD = 3  # tasks, or draws, between a prefetch and its use
    MOST_TASKS = 512
    MOST_ITEMS = 64


cdef struct Task:
    RowTrio rows
    double distances, sign  # the product of those of its left and right rows
    double* sums
    int places[2]  # in `sums`, of the two dot products


cdef inline Py_ssize_t pick(const double* weights, Py_ssize_t count, double point) noexcept nogil:
    """An item in proportion to its weight, for a point in [0, 1)."""
    cdef double rest = 0
    cdef Py_ssize_t n
    while count > 1 and not weights[count - 1]:  # rounding must not pick one of these
        count -= 1
    for n in range(count):
        rest += weights[n]
    rest *= point
    for n in range(count - 1):
        rest -= weights[n]
        if rest < 0:
            return n
    return count - 1


cdef class ColumnKernel:
    """Read-only once made, so any number of threads may share it."""

    cdef object arrays  # keeps alive all that the pointers point into
    cdef Triples triples
    cdef bint closed_shell, single
    cdef int lanes
    cdef const char* left
    cdef const uint8_t[:, ::1] roots
    cdef const double[::1] distances
    cdef ColumnProducts products

    def __init__(self, table, column_weights, int widest=8):
        """`column_weights` is [sector, column]. `widest` caps the doubles in a vector."""
        self.arrays, self.closed_shell, self.lanes = table, table.system.restricted, table.lanes
        bind_layout(&self.triples, table)
        self.left, self.single = <char*>address_of(table.rows, table.dtype.name), table.dtype == np.float32
        self.roots = np.sqrt(column_weights).astype(table.dtype).view(np.uint8)
        self.distances = np.concatenate(table.distances())
        self.products = choose_column_products(self.single, widest)

    cdef inline double element(self, const char* row, Py_ssize_t e) noexcept nogil:
        return (<const float*>row)[e] if self.single else (<const double*>row)[e]

    def pick_columns(self, const int16_t[:, ::1] draws, const int64_t[::1] chosen, int64_t first,
                     const uint8_t[::1] right, const double[:, ::1] weights, const double[::1] points,
                     int64_t[::1] columns):
        """For the `chosen` draws whose row (i, c, b) is here, a column by weights[sector, e] row_e²."""
        cdef double[::1] spare = np.empty(weights.shape[1] + 1)
        cdef double* terms = &spare[0]
        cdef const int16_t* labels
        cdef const char* row
        cdef const char* origin = <const char*>&right[0] if right.shape[0] else NULL
        cdef Py_ssize_t n, e, sector, length, place
        with nogil:
            for n in range(-AHEAD, chosen.shape[0]):
                if n + AHEAD < chosen.shape[0]:
                    labels = &draws[chosen[n + AHEAD], 0]
                    place = LINE_BYTES * (right_start(&self.triples, labels[0], labels[5], labels[4]) - first)
                    if 0 <= place < right.shape[0]:
                        for e in range(self.triples.lengths[self.sector(labels[0], labels[5], labels[4])]):
                            prefetch(origin + place + LINE_BYTES * e)
                if n < 0:
                    continue
                labels = &draws[chosen[n], 0]
                place = LINE_BYTES * (right_start(&self.triples, labels[0], labels[5], labels[4]) - first)
                if 0 <= place < right.shape[0]:
                    row, sector = origin + place, self.sector(labels[0], labels[5], labels[4])
                    length = self.lanes * self.triples.lengths[sector]
                    for e in range(length):
                        terms[e] = weights[sector, e] * self.element(row, e) * self.element(row, e)
                    columns[chosen[n]] = pick(terms, length, points[chosen[n]])

    def pick_left_rows(self, const int64_t[:, ::1] starts, const double[:, ::1] weights,
                       const int64_t[::1] groups, const int64_t[::1] columns, const double[::1] points):
        """For each draw, a member of its group by weights[group, member] row_e²."""
        if starts.shape[1] > MOST_ITEMS:
            raise ValueError("the groups are too large")
        result = np.empty(groups.shape[0], np.int64)
        cdef int64_t[::1] members = result
        cdef double terms[MOST_ITEMS]
        cdef double x
        cdef Py_ssize_t n, m, size = starts.shape[1], count = groups.shape[0], step = LINE_BYTES // self.lanes
        with nogil:
            for n in range(count):
                if n + 2 < count:
                    for m in range(0, size, 8):
                        prefetch(&starts[groups[n + 2], m])
                        prefetch(&weights[groups[n + 2], m])
                    for m in range(size):
                        prefetch(self.left + LINE_BYTES * starts[groups[n + 1], m] + step * columns[n + 1])
                for m in range(size):
                    x = self.element(self.left + LINE_BYTES * starts[groups[n], m], columns[n])
                    terms[m] = weights[groups[n], m] * x * x
                members[n] = pick(terms, size, points[n])
        return result

    cdef inline int sector(self, int p, int q, int r) noexcept nogil:
        return self.triples.sectors[p] ^ self.triples.sectors[q] ^ self.triples.sectors[r]

    cdef inline int add_tasks(self, const int16_t* labels, int hole, int64_t first, const char* right,
                              Py_ssize_t size, double* sums, Task* tasks) noexcept nogil:
        """One for each right row of this hole that is here. Returns their number."""
        cdef const Triples* triples = &self.triples
        cdef int j_place = (hole + 1) % 3, k_place = (hole + 2) % 3, beta = triples.nholes // 2
        cdef int i = labels[hole], j = labels[j_place], k = labels[k_place]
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
                place, sector = LINE_BYTES * (right_start(triples, i, c, b) - first), self.sector(i, c, b)
                if not 0 <= place < size:
                    continue
                task, count = tasks + count, count + 1
                task.rows.right, task.rows.roots = right + place, <const char*>&self.roots[sector, 0]
                task.rows.lines, task.sums, task.sign = triples.lengths[sector], sums, 1
                task.distances = ((self.distances[j] + self.distances[k] + self.distances[a])
                                  * (self.distances[i] + self.distances[c] + self.distances[b]))
                if not self.closed_shell:
                    task.rows.left[0] = self.left + LINE_BYTES * left_start(triples, min(j, k), max(j, k), a)
                    task.rows.left[1], task.sign = task.rows.left[0], 1 if (turn == 1) == (j < k) else -1
                    continue
                task.rows.left[0] = self.left + LINE_BYTES * left_start(triples, j, k + beta, a)
                task.rows.left[1] = self.left + LINE_BYTES * left_start(triples, k, j + beta, a)
                partners[c_place] = hole
                for order in range(2):
                    partners[a_place] = k_place if order else j_place
                    partners[b_place] = j_place if order else k_place
                    task.places[order] = 1 + partners[0] + 3 * (partners[1] != (partners[0] + 1) % 3)
        return count

    cdef inline void run(self, const Task* task, const Task* ahead) noexcept nogil:
        cdef double out[4]
        self.products(&task.rows, &ahead.rows, out)
        if self.closed_shell:
            task.sums[0] += (out[2] + out[3]) / sqrt(task.distances)
            task.sums[task.places[0]] += out[0]
            task.sums[task.places[1]] += out[1]
        else:
            task.sums[0] += out[2] / sqrt(task.distances)
            task.sums[1] += task.sign * out[0]

    def add_products(self, const int16_t[:, ::1] draws, const int64_t[::1] entries, int64_t first,
                     const uint8_t[::1] right, double[:, ::1] sums, const uint8_t[::1] stop):
        """An entry is 3 × draw + the place of one of its holes. Add what the right rows of that hole give.

        sums[entry] has the importance, and then the shares of W: one for an open shell; for a closed shell
        six, by the hole that goes with a, and then by parity.
        """
        if not right.shape[0]:
            return
        cdef Task tasks[MOST_TASKS]
        cdef Py_ssize_t n = 0, entry, count = entries.shape[0]
        cdef int queued, task
        cdef unsigned before
        with nogil:
            before = flush_subnormals()
            while n < count and not stop[0]:
                queued = 0
                while n < count and queued + 6 <= MOST_TASKS:
                    if n + 4 * AHEAD < count:
                        prefetch(&draws[entries[n + 4 * AHEAD] // 3, 0])
                    entry, n = entries[n], n + 1
                    queued += self.add_tasks(&draws[entry // 3, 0], entry % 3, first, <const char*>&right[0],
                                             right.shape[0], &sums[entry, 0], tasks + queued)
                for task in range(queued):
                    prefetch(tasks[min(task + 2 * AHEAD, queued - 1)].sums)
                    self.run(tasks + task, tasks + min(task + AHEAD, queued - 1))
            restore_subnormals(before)
