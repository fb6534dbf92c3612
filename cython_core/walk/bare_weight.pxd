# The weight of a bare Hugenholtz diagram, in which every vertex is an integral <pq||rs>:
#
#     w = (-1)^(holes + loops) Π_vertices <pq||rs> / Π_cuts (Σ ε_hole - Σ ε_particle).
#
# A cut is a horizontal line between two neighbouring vertices, and its sums run over the lines that cross it
# (arXiv:2203.12666, section "MPn theory and matrix encoding of Hugenholtz diagrams"). The sign factor is left
# to `is_odd` in diagram.pxd. The readable twin is diagmc_psi4/_theory/weight.py.
from libc.stdint cimport uint32_t

from diagram cimport Diagram, lines_at, read_legs
from labels cimport Labels, integral


cdef inline double energy_step(const Labels* labels, const int* legs) noexcept nogil:
    """Return the change in Σ ε_hole - Σ ε_particle from the cut above a vertex to the cut below it."""
    cdef const double* energies = labels.energies
    return energies[legs[0]] + energies[legs[1]] - energies[legs[2]] - energies[legs[3]]


cdef inline double bare_weight(const Labels* labels, const Diagram* diagram) noexcept nogil:
    """Return w without its sign factor, or 0 if some cut crosses no line."""
    cdef double numerator = 1, denominator = 1, gap = 0
    cdef uint32_t crossing = 0  # The bit set of the lines that cross the cut above vertex v.
    cdef int[4] legs
    cdef int v
    for v in range(diagram.order):
        if v:
            if not crossing:
                return 0
            denominator *= gap
        read_legs(diagram, v, legs)
        numerator *= integral(labels, legs[0], legs[1], legs[2], legs[3])
        if numerator == 0:
            return 0
        gap += energy_step(labels, legs)
        crossing ^= lines_at(&diagram.vertices[v])
    return numerator / denominator
