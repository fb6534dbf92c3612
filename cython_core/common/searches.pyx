"""The search through cumulative probabilities by which _base/weighted_draw.py samples items."""
from libc.stdint cimport int64_t

import numpy as np


cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)


cdef enum:
    AHEAD = 16


def places_of(const double[::1] edges, const int64_t[::1] shortcuts, const double[::1] points):
    """Return, for each point in [0, 1], the last item whose lower edge is not above it.

    edges        [item + 1]: the cumulative probabilities
    shortcuts    [k]: the item at the point k / len(shortcuts), which narrows each bisection
    """
    result = np.empty(points.shape[0], np.int64)
    cdef int64_t[::1] places = result
    cdef Py_ssize_t n, low, high, middle, shortcut, count = shortcuts.shape[0], last = edges.shape[0] - 2
    with nogil:
        for n in range(points.shape[0]):
            places[n] = min(shortcuts[min(<Py_ssize_t>(points[n] * count), count - 1)], last)
        for n in range(points.shape[0]):
            if n + AHEAD < points.shape[0]:
                prefetch(&edges[0] + places[n + AHEAD])
                prefetch(&shortcuts[0] + <Py_ssize_t>(points[n + AHEAD] * count))
            shortcut = <Py_ssize_t>(points[n] * count) + 1
            low, high = places[n], min(shortcuts[shortcut], last) if shortcut < count else last
            while low < high:
                middle = (low + high + 1) // 2
                if edges[middle] <= points[n]:
                    low = middle
                else:
                    high = middle - 1
            places[n] = low
    return result
