# The spin orbitals that label a diagram's lines: their integrals, and the distribution that proposes new
# ones.
#
# Labels are numbered with the occupied spin orbitals first. A label's *space* is HOLE (occupied) or PARTICLE
# (virtual), and its *charge* encodes its spin and irrep. Labels of one space and charge are consecutive.
#
# New labels are proposed by an *importance* that imitates |<pq||rs>|, but can be sampled pair by pair:
#
#     G(p, r) G(q, s) + G(p, s) G(q, r).
#
# G(p, r) is zero unless p and r have the same spin, and the two pairs of a product must have the same
# *change*, which is the direct product of the pair's irreps. G is positive wherever these rules allow, so
# every diagram with a weight can be proposed. A *wildcard* stands for a label that is yet to be drawn from a
# given space. _metropolis/tables.py builds the tables.
from libc.math cimport fabs
from libc.stdint cimport int32_t
from random_stream cimport Stream, below, uniform

from diagram cimport HOLE, PARTICLE


cdef enum:
    IRREPS = 8
    CHARGES = 16  # A charge is 8 spin + irrep.


cdef struct Labels:
    int count, nholes, nirreps  # The numbers of spin orbitals, of occupied ones, and of irreps.
    const double* energies  # [p]
    const int32_t* charges  # [p]
    const int32_t* starts  # [space, charge]: the first such label. A last entry holds `count`.
    const int32_t* pairs  # [p, r]: the place of (p, r) among the pairs of its spin; 0 if their spins differ.
    # (pr|qs) = blocks[b][pairs[p, r] left[b] + pairs[q, s] right[b]], with b = 2 spin(p) + spin(q).
    const double* blocks[4]
    Py_ssize_t left[4]
    Py_ssize_t right[4]
    const double* diagonal  # [p, q]: <pq||pq>
    double negligible  # Integrals up to this size count as zero.
    # [x, y, change]: G(x, y). The last two values of x and y are the wildcards, which sum G over a space.
    const double* importance


cdef inline int spin_of(const Labels* labels, int p) noexcept nogil:
    return labels.charges[p] >> 3


cdef inline double coulomb(const Labels* labels, int p, int r, int q, int s) noexcept nogil:
    """Return the integral (pr|qs) over spin orbitals, in chemists' notation."""
    cdef int first = spin_of(labels, p), second = spin_of(labels, q), b = 2 * first + second
    cdef Py_ssize_t place = (
        labels.pairs[p * labels.count + r] * labels.left[b]
        + labels.pairs[q * labels.count + s] * labels.right[b]
    )
    return labels.blocks[b][place] * ((first == spin_of(labels, r)) & (second == spin_of(labels, s)))


cdef inline double integral(const Labels* labels, int p, int q, int r, int s) noexcept nogil:
    """Return <pq||rs> = (pr|qs) - (ps|qr).

    Rounding noise counts as zero. Otherwise an order that symmetry forbids would seem to exist.
    """
    cdef double value = coulomb(labels, p, r, q, s) - coulomb(labels, p, s, q, r)
    return value if fabs(value) > labels.negligible else 0.0


cdef inline int space_of_label(const Labels* labels, int p) noexcept nogil:
    return PARTICLE if p >= labels.nholes else HOLE


cdef inline int count_alike(const Labels* labels, int space, int charge) noexcept nogil:
    """Return the number of labels with this space and charge."""
    return labels.starts[space * CHARGES + charge + 1] - labels.starts[space * CHARGES + charge]


cdef inline int draw_alike(const Labels* labels, Stream* stream, int space, int charge) noexcept nogil:
    """Return a uniformly random label with this space and charge. There must be one."""
    return labels.starts[space * CHARGES + charge] + below(stream, count_alike(labels, space, charge))


cdef inline int draw_other(const Labels* labels, Stream* stream, int p) noexcept nogil:
    """Return a uniformly random other label with p's space and charge, or -1 if there is none."""
    cdef int space = space_of_label(labels, p), others = count_alike(labels, space, labels.charges[p]) - 1
    if others == 0:
        return -1
    cdef int other = labels.starts[space * CHARGES + labels.charges[p]] + below(stream, others)
    return other + (other >= p)


cdef inline int wildcard(const Labels* labels, int space) noexcept nogil:
    return labels.count + space


cdef inline const double* importance_of(const Labels* labels, int x, int y) noexcept nogil:
    """Return G(x, y) as an array over the change of irrep. x and y may be wildcards."""
    return labels.importance + (x * (labels.count + 2) + y) * labels.nirreps


cdef inline int pick(
    Stream* stream, const double* weights, int stride, int count, double total
) noexcept nogil:
    """Return a random k < count, with the probability weights[k * stride] / total."""
    cdef double rest = uniform(stream) * total
    cdef int index, chosen = 0
    for index in range(count - 1):
        rest -= weights[index * stride]
        chosen += rest >= 0
    # Rounding can carry the search on to a weight of zero at the end.
    while chosen > 0 and weights[chosen * stride] == 0:
        chosen -= 1
    return chosen


cdef inline int draw_partner(
    const Labels* labels, Stream* stream, int p, int space, int change
) noexcept nogil:
    """Return a label y of the space, with this change of irrep from p, in proportion to G(p, y).

    The sum of G over those labels must not be zero.
    """
    cdef int charge = labels.charges[p] ^ change, start = labels.starts[space * CHARGES + charge]
    return start + pick(
        stream,
        importance_of(labels, p, start) + change,
        labels.nirreps,
        count_alike(labels, space, charge),
        importance_of(labels, p, wildcard(labels, space))[change],
    )


cdef inline void fill_pair(const Labels* labels, Stream* stream, int* x, int* y, int change) noexcept nogil:
    """Replace any wildcards in x[0] and y[0] by labels, drawn in proportion to G(x, y).

    If both are wildcards, x must be the hole.
    """
    if x[0] >= labels.count and y[0] >= labels.count:
        x[0] = pick(
            stream,
            importance_of(labels, y[0], 0) + change,
            labels.nirreps,
            labels.nholes,
            importance_of(labels, x[0], y[0])[change],
        )
    if x[0] >= labels.count:
        x[0] = draw_partner(labels, stream, y[0], x[0] - labels.count, change)
    elif y[0] >= labels.count:
        y[0] = draw_partner(labels, stream, x[0], y[0] - labels.count, change)


cdef inline double importance_terms(const Labels* labels, const int* legs, double* terms) noexcept nogil:
    """Return the importance of the vertex with the labels legs[4], summed over any wildcards among them.

    Its terms are written to terms[exchange, change], where `exchange` is 0 for G(p, r) G(q, s) and 1 for the
    other product.
    """
    cdef const double* one
    cdef const double* other
    cdef double total = 0
    cdef int exchange, change
    for exchange in range(2):
        one = importance_of(labels, legs[0], legs[2 + exchange])
        other = importance_of(labels, legs[1], legs[3 - exchange])
        for change in range(labels.nirreps):
            terms[exchange * labels.nirreps + change] = one[change] * other[change]
            total += one[change] * other[change]
    return total


cdef inline bint fill_vertex(const Labels* labels, Stream* stream, int* legs) noexcept nogil:
    """Replace the wildcards in legs[4] by labels, drawn in proportion to the vertex's importance.

    Return False if no labels conserve spin and irrep.
    """
    cdef double[2 * IRREPS] terms
    cdef double total = importance_terms(labels, legs, terms)
    if total == 0:
        return False
    cdef int term = pick(stream, terms, 1, 2 * labels.nirreps, total)
    cdef int exchange = term >= labels.nirreps, change = term & (labels.nirreps - 1)
    fill_pair(labels, stream, &legs[0], &legs[2 + exchange], change)
    fill_pair(labels, stream, &legs[1], &legs[3 - exchange], change)
    return True


cdef inline double fill_chance(const Labels* labels, const int* wild, const int* legs) noexcept nogil:
    """Return the probability that `fill_vertex` turns wild[4] into legs[4]."""
    cdef double[2 * IRREPS] terms
    return importance_terms(labels, legs, terms) / importance_terms(labels, wild, terms)
