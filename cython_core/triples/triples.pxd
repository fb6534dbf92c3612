# One triples amplitude on demand. The tables and the formula are in _triples/rows.py.
from libc.stdint cimport int32_t, int64_t

from pointers cimport address_of


cdef extern from "row_products.h" nogil:
    enum:
        ROW_LANES
        MOST_ROW_PAIRS
    ctypedef struct RowPairs:
        int count
        ptrdiff_t left[MOST_ROW_PAIRS]
        ptrdiff_t right[MOST_ROW_PAIRS]
        int length[MOST_ROW_PAIRS]
        double sign[MOST_ROW_PAIRS]
    ctypedef double (*RowProducts)(const double*, const double*, const RowPairs*) noexcept nogil
    RowProducts choose_row_products(int widest, bint single)
    void prefetch_rows(const double* left_rows, const double* right_rows, const RowPairs* pairs)
    void prefetch "__builtin_prefetch"(const void* address)


cdef enum:
    SPIN_BIT = 8  # a sector is spin × 8 + irrep


cdef struct RowIndex:  # as in _triples/row_layout.py
    const int64_t* bases
    const int64_t* offsets


cdef struct Triples:
    int nholes, nparticles
    const double* energies
    const int32_t* sectors
    const int32_t* lengths
    const int32_t* places
    RowIndex left, right
    const double* rows
    bint single  # the rows then hold floats
    RowProducts products


cdef struct TripleRows:
    RowPairs pairs
    # The same rows by their labels: indices into arrays [j, k, a] and [i, c, b].
    Py_ssize_t left_index[MOST_ROW_PAIRS]
    Py_ssize_t right_index[MOST_ROW_PAIRS]


cdef inline int bind_layout(Triples* triples, table) except -1:
    """Point at the arrays of a RowLayout, which the caller keeps alive."""
    triples.nholes, triples.nparticles = table.nholes, table.nparticles
    triples.energies = <double*>address_of(table.energies, "float64")
    triples.sectors = <int32_t*>address_of(table.sectors, "int32")
    triples.lengths = <int32_t*>address_of(table.lengths, "int32")
    triples.places = <int32_t*>address_of(table.places, "int32")
    triples.left.bases = <int64_t*>address_of(table.left.bases, "int64")
    triples.left.offsets = <int64_t*>address_of(table.left.offsets, "int64")
    triples.right.bases = <int64_t*>address_of(table.right.bases, "int64")
    triples.right.offsets = <int64_t*>address_of(table.right.offsets, "int64")
    return 0


cdef inline int bind_triples(Triples* triples, table, int widest) except -1:
    """The same for a TriplesRows that is not compact."""
    bind_layout(triples, table)
    triples.rows = <double*>address_of(table.rows, table.dtype.name)
    triples.single = table.dtype.itemsize == 4
    triples.products = choose_row_products(widest, triples.single)
    return 0


cdef inline int64_t row_offset(
    const Triples* triples, const RowIndex* index, int p, int q, int r
) noexcept nogil:
    cdef Py_ssize_t kind = 2 * (triples.sectors[p] & SPIN_BIT) + (triples.sectors[p] ^ triples.sectors[q])
    return index.offsets[kind * triples.nparticles + r - triples.nholes]


cdef inline int64_t left_start(const Triples* triples, int j, int k, int a) noexcept nogil:
    """In cache lines. In kernels, the labels of particles follow on from those of holes."""
    cdef Py_ssize_t pair = <Py_ssize_t>j * triples.nholes + k
    return triples.left.bases[pair] + row_offset(triples, &triples.left, j, k, a)


cdef inline int64_t right_start(const Triples* triples, int i, int c, int b) noexcept nogil:
    return (triples.right.bases[<Py_ssize_t>i * triples.nparticles + c - triples.nholes]
            + row_offset(triples, &triples.right, i, c, b))


cdef inline Py_ssize_t left_index(const Triples* triples, int j, int k, int a) noexcept nogil:
    return (<Py_ssize_t>j * triples.nholes + k) * triples.nparticles + a - triples.nholes


cdef inline bint find_rows(const Triples* triples, const int* labels, TripleRows* found) noexcept nogil:
    """The rows of the labels (i, j, k, a, b, c). False if Pauli, spin or symmetry forbids the triple."""
    cdef const int32_t* sectors = triples.sectors
    cdef int i = labels[0], j = labels[1], k = labels[2], a = labels[3], b = labels[4], c = labels[5]
    if i == j or j == k or i == k or a == b or b == c or a == c:
        return False
    if sectors[i] ^ sectors[j] ^ sectors[k] ^ sectors[a] ^ sectors[b] ^ sectors[c]:
        return False
    if ((sectors[i] & SPIN_BIT) + (sectors[j] & SPIN_BIT) + (sectors[k] & SPIN_BIT)
            != (sectors[a] & SPIN_BIT) + (sectors[b] & SPIN_BIT) + (sectors[c] & SPIN_BIT)):
        return False

    cdef int count = 0, _hole_turn, _particle_turn
    cdef Py_ssize_t right
    for _hole_turn in range(3):
        for _particle_turn in range(3):
            if not (sectors[i] ^ sectors[c]) & SPIN_BIT:
                right = (<Py_ssize_t>i * triples.nparticles + c - triples.nholes) * triples.nparticles
                found.left_index[count] = left_index(triples, j, k, a)
                found.right_index[count] = right + b - triples.nholes
                found.pairs.length[count] = triples.lengths[sectors[i] ^ sectors[c] ^ sectors[b]]
                found.pairs.left[count] = left_start(triples, j, k, a)
                found.pairs.right[count] = right_start(triples, i, c, b)
                found.pairs.sign[count] = 1
                found.left_index[count + 1] = left_index(triples, j, k, b)
                found.right_index[count + 1] = right + a - triples.nholes
                found.pairs.length[count + 1] = triples.lengths[sectors[i] ^ sectors[c] ^ sectors[a]]
                found.pairs.left[count + 1] = left_start(triples, j, k, b)
                found.pairs.right[count + 1] = right_start(triples, i, c, a)
                found.pairs.sign[count + 1] = -1
                count += 2
            a, b, c = b, c, a
        i, j, k = j, k, i
    found.pairs.count = count
    return True


cdef inline double triples_denominator(const Triples* triples, const int* labels) noexcept nogil:
    cdef const double* energies = triples.energies
    return (energies[labels[0]] + energies[labels[1]] + energies[labels[2]]
            - energies[labels[3]] - energies[labels[4]] - energies[labels[5]])


cdef inline double triples_amplitude(const Triples* triples, const int* labels) noexcept nogil:
    """t_ijkabc for any spin-orbital labels (i, j, k, a, b, c); antisymmetric in ijk and in abc."""
    cdef TripleRows found
    if not find_rows(triples, labels, &found):
        return 0
    return triples.products(triples.rows, triples.rows, &found.pairs) / triples_denominator(triples, labels)
