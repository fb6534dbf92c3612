# Computes one amplitude t_ijk^abc from the jka and icb rows, which _triples/rows.py defines.
# Labels are spin orbitals, numbered with the occupied ones first.
from libc.stdint cimport int32_t, int64_t

from pointers cimport address_of


cdef extern from "row_products.h" nogil:
    enum:
        ROW_LANES
        MOST_ROW_PAIRS
    ctypedef struct RowPairs:
        int count
        ptrdiff_t jka[MOST_ROW_PAIRS]
        ptrdiff_t icb[MOST_ROW_PAIRS]
        int length[MOST_ROW_PAIRS]
        double sign[MOST_ROW_PAIRS]
    ctypedef double (*RowProducts)(const double*, const double*, const RowPairs*) noexcept nogil
    RowProducts choose_row_products(int widest, bint single)
    void prefetch "__builtin_prefetch"(const void* address)


cdef enum:
    SPIN_BIT = 8  # A sector is spin × 8 + irrep, as in _triples/sectors.py.


cdef struct RowIndex:  # See the class of this name in _triples/row_layout.py.
    const int64_t* bases
    const int64_t* offsets


cdef struct Triples:
    int nholes, nparticles  # The numbers of occupied and of virtual spin orbitals.
    const double* energies
    const int32_t* sectors
    const int32_t* lengths
    const int32_t* places
    RowIndex jka, icb
    const double* rows
    bint single  # Whether the rows hold floats.
    RowProducts products


cdef struct TripleRows:
    RowPairs pairs


cdef inline int bind_layout(Triples* triples, table) except -1:
    """Point at the arrays of a RowLayout, which the caller keeps alive."""
    triples.nholes, triples.nparticles = table.occupied.count, table.virtual.count
    triples.energies = <double*>address_of(table.energies, "float64")
    triples.sectors = <int32_t*>address_of(table.sectors, "int32")
    triples.lengths = <int32_t*>address_of(table.lengths, "int32")
    triples.places = <int32_t*>address_of(table.places, "int32")
    triples.jka.bases = <int64_t*>address_of(table.jka.bases, "int64")
    triples.jka.offsets = <int64_t*>address_of(table.jka.offsets, "int64")
    triples.icb.bases = <int64_t*>address_of(table.icb.bases, "int64")
    triples.icb.offsets = <int64_t*>address_of(table.icb.offsets, "int64")
    return 0


cdef inline int bind_triples(Triples* triples, table, int widest) except -1:
    """Point at the arrays and the rows of a TriplesRows that is not compact."""
    bind_layout(triples, table)
    triples.rows = <double*>address_of(table.rows, table.dtype.name)
    triples.single = table.dtype.itemsize == 4
    triples.products = choose_row_products(widest, triples.single)
    return 0


cdef inline int64_t row_offset(
    const Triples* triples, const RowIndex* index, int p, int q, int r
) noexcept nogil:
    cdef const int32_t* sectors = triples.sectors
    cdef Py_ssize_t pair_class = 2 * (sectors[p] & SPIN_BIT) + (sectors[p] ^ sectors[q])
    return index.offsets[pair_class * triples.nparticles + r - triples.nholes]


cdef inline int64_t jka_start(const Triples* triples, int j, int k, int a) noexcept nogil:
    """Return the cache line at which the row (j, k, a) starts."""
    cdef Py_ssize_t pair = <Py_ssize_t>j * triples.nholes + k
    return triples.jka.bases[pair] + row_offset(triples, &triples.jka, j, k, a)


cdef inline int64_t icb_start(const Triples* triples, int i, int c, int b) noexcept nogil:
    return (triples.icb.bases[<Py_ssize_t>i * triples.nparticles + c - triples.nholes]
            + row_offset(triples, &triples.icb, i, c, b))


cdef inline bint find_rows(const Triples* triples, const int* labels, TripleRows* found) noexcept nogil:
    """Find the rows of (i, j, k, a, b, c). Return False if Pauli, spin or symmetry forbids them."""
    cdef const int32_t* sectors = triples.sectors
    cdef int i = labels[0], j = labels[1], k = labels[2], a = labels[3], b = labels[4], c = labels[5]
    if i == j or j == k or i == k or a == b or b == c or a == c:
        return False
    if sectors[i] ^ sectors[j] ^ sectors[k] ^ sectors[a] ^ sectors[b] ^ sectors[c]:
        return False
    if ((sectors[i] & SPIN_BIT) + (sectors[j] & SPIN_BIT) + (sectors[k] & SPIN_BIT)
            != (sectors[a] & SPIN_BIT) + (sectors[b] & SPIN_BIT) + (sectors[c] & SPIN_BIT)):
        return False

    cdef int count = 0, _occupied_turn, _virtual_turn
    for _occupied_turn in range(3):
        for _virtual_turn in range(3):
            if not (sectors[i] ^ sectors[c]) & SPIN_BIT:
                found.pairs.length[count] = triples.lengths[sectors[i] ^ sectors[c] ^ sectors[b]]
                found.pairs.jka[count] = jka_start(triples, j, k, a)
                found.pairs.icb[count] = icb_start(triples, i, c, b)
                found.pairs.sign[count] = 1
                found.pairs.length[count + 1] = triples.lengths[sectors[i] ^ sectors[c] ^ sectors[a]]
                found.pairs.jka[count + 1] = jka_start(triples, j, k, b)
                found.pairs.icb[count + 1] = icb_start(triples, i, c, a)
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
    """Return W/D for any labels (i, j, k, a, b, c). It is antisymmetric in ijk and in abc."""
    cdef TripleRows found
    if not find_rows(triples, labels, &found):
        return 0
    return triples.products(triples.rows, triples.rows, &found.pairs) / triples_denominator(triples, labels)
