# Spin-orbital labels: their integrals, and the importance from which a walk draws them.
#
# It models |<pq||rs>| as G(p,r) G(q,s) + G(p,s) G(q,r), where each G keeps spin and both change the
# irrep alike. G is positive wherever those rules allow, so nothing that has weight is out of reach.
from libc.math cimport fabs
from libc.stdint cimport int32_t
from random_stream cimport Stream, below, uniform

from diagram cimport HOLE, PARTICLE


cdef enum:
    IRREPS = 8
    CHARGES = 16  # A charge is 8 spin + irrep.


cdef struct Labels:
    int count, nholes, nirreps
    const double* energies
    const int32_t* charges
    const int32_t* starts  # [space, charge]: where each run of like labels begins; then the end.
    const int32_t* pairs  # [p, r]: the place of (p, r) among the pairs of its spin; 0 if their spins differ.
    # (pr|qs) = blocks[b][pairs[p, r] left[b] + pairs[q, s] right[b]], with b = 2 spin(p) + spin(q).
    const double* blocks[4]
    Py_ssize_t left[4]
    Py_ssize_t right[4]
    const double* diagonal  # [p, q]: <pq||pq>
    double negligible
    # [x, y, change of irrep]: Σ G. After the labels come two wildcards: any hole, and any particle.
    const double* importance


cdef inline int spin_of(const Labels* labels, int p) noexcept nogil:
    return labels.charges[p] >> 3


cdef inline double coulomb(const Labels* labels, int p, int r, int q, int s) noexcept nogil:
    """(pr|qs)."""
    cdef int first = spin_of(labels, p), second = spin_of(labels, q), b = 2 * first + second
    cdef Py_ssize_t place = (
        labels.pairs[p * labels.count + r] * labels.left[b]
        + labels.pairs[q * labels.count + s] * labels.right[b]
    )
    return labels.blocks[b][place] * ((first == spin_of(labels, r)) & (second == spin_of(labels, s)))


cdef inline double integral(const Labels* labels, int p, int q, int r, int s) noexcept nogil:
    """<pq||rs>. Rounding noise counts as zero, or an order that symmetry forbids would seem to exist."""
    cdef double value = coulomb(labels, p, r, q, s) - coulomb(labels, p, s, q, r)
    return value if fabs(value) > labels.negligible else 0.0


cdef inline int space_of_label(const Labels* labels, int p) noexcept nogil:
    return PARTICLE if p >= labels.nholes else HOLE


cdef inline int count_alike(const Labels* labels, int space, int charge) noexcept nogil:
    return labels.starts[space * CHARGES + charge + 1] - labels.starts[space * CHARGES + charge]


cdef inline int draw_alike(const Labels* labels, Stream* stream, int space, int charge) noexcept nogil:
    """Any label of this space and charge. There must be one."""
    return labels.starts[space * CHARGES + charge] + below(stream, count_alike(labels, space, charge))


cdef inline int draw_other(const Labels* labels, Stream* stream, int p) noexcept nogil:
    """Another label of p's space and charge, or -1 if there is none."""
    cdef int space = space_of_label(labels, p), others = count_alike(labels, space, labels.charges[p]) - 1
    if others == 0:
        return -1
    cdef int other = labels.starts[space * CHARGES + labels.charges[p]] + below(stream, others)
    return other + (other >= p)


cdef inline int wildcard(const Labels* labels, int space) noexcept nogil:
    return labels.count + space


cdef inline const double* importance_of(const Labels* labels, int x, int y) noexcept nogil:
    return labels.importance + (x * (labels.count + 2) + y) * labels.nirreps


cdef inline int pick(
    Stream* stream, const double* weights, int stride, int count, double total
) noexcept nogil:
    """An index in proportion to its weight."""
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
    """A label y in proportion to G(p, y). The sum over the space must not be zero."""
    cdef int charge = labels.charges[p] ^ change, start = labels.starts[space * CHARGES + charge]
    return start + pick(
        stream,
        importance_of(labels, p, start) + change,
        labels.nirreps,
        count_alike(labels, space, charge),
        importance_of(labels, p, wildcard(labels, space))[change],
    )


cdef inline void fill_pair(const Labels* labels, Stream* stream, int* x, int* y, int change) noexcept nogil:
    """Turn wildcards into labels, in proportion to G. If both are wild, x is the hole."""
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
    """The importance of a vertex, summed over its wildcards. Its terms are left in [exchange, change]."""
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
    """Turn wildcards into labels, by their importance. False if spin or irrep cannot be conserved."""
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
    """The chance that `fill_vertex` turns `wild` into `legs`."""
    cdef double[2 * IRREPS] terms
    return importance_terms(labels, legs, terms) / importance_terms(labels, wild, terms)
