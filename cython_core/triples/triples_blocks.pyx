"""Sum the triples energy over all occupied ijk, for blocks of three virtual orbitals a ≥ b ≥ c.

_triples/block_tables.py defines the tables. The *panel* of a holds the rows (j, k, a) of all jk, and the
*slice* of b ≥ c holds the rows (i, c, b) and (i, b, c) of all i.
"""
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from pointers cimport address_of

import numpy as np


cdef extern from "panel_products.h" nogil:
    ctypedef void (*PanelProduct)(const void*, int, int, const void*, int, void*, ptrdiff_t) noexcept nogil
    PanelProduct choose_panel_product(int single, int widest)
    void prefetch "__builtin_prefetch"(const void* address, int write, int locality)

cdef extern from "block_energies.h" nogil:
    ctypedef struct OccupiedTriple:
        pass
    ctypedef struct OccupiedPlaces:
        pass
    ctypedef struct DisconnectedProduct:
        const double* singles[3]
        const char* doubles[3]
    ctypedef struct Block:
        const char* products[6]
        const OccupiedTriple* triples
        const OccupiedPlaces* places
        ptrdiff_t count
        double virtual_energy
        int ndisconnected
        DisconnectedProduct disconnected[2]
    double block_energy(const Block* block, int is_closed_shell, int single)

cdef extern from "subnormals.h" nogil:
    unsigned flush_subnormals()
    void restore_subnormals(unsigned before)

ctypedef fused real:
    float
    double

ctypedef fused source_real:
    float
    double


cdef enum:
    SPIN_BIT = 8  # A sector is spin × 8 + irrep, as in _triples/sectors.py.
    SECTORS = 16
    LINE_BYTES = 64
    FETCHED_BYTES = 4096  # So much of the next slice is prefetched. The processor follows on by itself.


cdef class BlockKernel:
    """The kernel only reads its tables, so any number of threads may share it."""

    cdef object tables  # This keeps alive all that the pointers point into.
    cdef bint closed_shell, single
    cdef int nocc, copies
    cdef Py_ssize_t stride, itemsize
    cdef const int32_t* sectors
    cdef const int32_t* occupied_sectors
    cdef const int32_t* first_virtual
    cdef const int64_t* group_starts
    cdef const double* energies
    cdef const int32_t* first_occupied
    cdef const int32_t* depths
    cdef const int32_t* strips
    cdef const int64_t* panel_starts
    cdef const char* panels
    cdef const OccupiedTriple* occupied_triples
    cdef const OccupiedPlaces* occupied_places
    cdef const int64_t* first_triples
    cdef PanelProduct product
    cdef const double[:, :, ::1] singles  # [product, a, i]
    cdef const uint8_t[:, ::1] doubles  # [product, byte]
    cdef const int64_t[:, ::1] pair_starts  # [b, c]
    cdef int ndisconnected

    def __init__(self, tables, disconnected=None, int widest=8):
        """Bind to a BlockTables, and for (T) to a Disconnected of the same precision.

        `widest` is the most doubles that a SIMD vector may hold.
        """
        self.tables, self.closed_shell, self.stride = tables, tables.closed_shell, tables.stride
        self.nocc, self.copies = tables.occupied.count, 1 + self.closed_shell
        self.sectors = <int32_t*>address_of(tables.virtual.sectors, "int32")
        self.occupied_sectors = <int32_t*>address_of(tables.occupied.sectors, "int32")
        self.first_virtual = <int32_t*>address_of(tables.virtual.sector_starts, "int32")
        self.group_starts = <int64_t*>address_of(tables.group_starts, "int64")
        self.energies = <double*>address_of(tables.virtual.energies, "float64")
        self.first_occupied = <int32_t*>address_of(tables.occupied.sector_starts, "int32")
        self.depths = <int32_t*>address_of(tables.depths, "int32")
        self.strips = <int32_t*>address_of(tables.strips, "int32")
        self.panel_starts = <int64_t*>address_of(tables.panel_starts, "int64")
        self.panels = <char*>address_of(tables.panels, tables.dtype.name)
        self.single, self.itemsize = tables.dtype == np.float32, tables.dtype.itemsize
        self.occupied_triples = <OccupiedTriple*>address_of(tables.occupied_triples, "uint8")
        self.occupied_places = <OccupiedPlaces*>address_of(tables.occupied_places, "int32")
        self.first_triples = <int64_t*>address_of(tables.first_triples, "int64")
        self.product = choose_panel_product(self.single, widest)
        if disconnected is not None:
            if disconnected.doubles.dtype != tables.dtype or len(disconnected.singles) > 2:
                raise ValueError("the disconnected products do not suit these tables")
            self.singles, self.doubles = disconnected.singles, disconnected.doubles.view(np.uint8)
            self.pair_starts, self.ndisconnected = disconnected.starts, len(disconnected.singles)

    cdef inline int depth(self, int sector) noexcept nogil:
        return self.depths[2 * sector] + self.depths[2 * sector + 1]

    cdef inline const int64_t* groups(self, int64_t high, int64_t low) noexcept nogil:
        """Return where the rows of each sector of i start, in the slice of these virtual orbitals."""
        return self.group_starts + (self.sectors[high] * SECTORS + self.sectors[low]) * (SECTORS + 1)

    def add_rows(self, real[::1] slices, const int64_t[:, :] starts, const int64_t[::1] occupied,
                 const int64_t[::1] firsts, const int64_t[::1] seconds,
                 const source_real[:, :, :, :] integrals, const double[:, :, :, :] amplitudes):
        """Add the rows (i, c, b) to the slices that begin at starts[c, b].

        The labels i, c and b are in `occupied`, `firsts` and `seconds`. `integrals` is (ic|be) as
        [i, c, b, e], and `amplitudes` is t_im^cb as [i, c, b, m].
        """
        cdef Py_ssize_t i, c, b, e, first_e, first_m, virtuals, depth
        cdef int own, sector, spin
        cdef real sign
        cdef real* row
        with nogil:
            for i in range(occupied.shape[0]):
                own = self.occupied_sectors[occupied[i]]
                for c in range(firsts.shape[0]):
                    for b in range(seconds.shape[0]):
                        if firsts[c] == seconds[b] and not self.closed_shell:
                            continue
                        sector = own ^ self.sectors[firsts[c]] ^ self.sectors[seconds[b]]
                        spin, depth = sector & SPIN_BIT, self.depth(sector)
                        virtuals = self.depths[2 * sector]
                        first_e = self.first_virtual[sector] - self.first_virtual[spin]
                        first_m = self.first_occupied[sector] - self.first_occupied[spin]
                        row = (&slices[0] + starts[c, b]
                               + self.groups(max(firsts[c], seconds[b]), min(firsts[c], seconds[b]))[own]
                               + self.copies * (occupied[i] - self.first_occupied[own]) * depth)
                        sign = 1
                        if firsts[c] < seconds[b]:
                            row += self.closed_shell * depth
                            sign = 1 if self.closed_shell else -1
                        for e in range(virtuals):
                            row[e] += sign * integrals[i, c, b, first_e + e]
                        for e in range(depth - virtuals):
                            row[virtuals + e] += sign * amplitudes[i, c, b, first_m + e]
                        if firsts[c] == seconds[b]:
                            memcpy(row + depth, row, depth * sizeof(real))

    cdef void multiply(self, const char* rows, int64_t high, int64_t low, int64_t a,
                       char* out) noexcept nogil:
        """Write to `out` the slice of `high` and `low` times the panel of `a`, as [i, jk]."""
        cdef const int64_t* groups = self.groups(high, low)
        cdef int i_sector, count, sector
        cdef char* target
        for i_sector in range(SECTORS):
            count = self.copies * (self.first_occupied[i_sector + 1] - self.first_occupied[i_sector])
            sector = i_sector ^ self.sectors[high] ^ self.sectors[low]
            target = out + self.copies * self.first_occupied[i_sector] * self.stride * self.itemsize
            if groups[i_sector + 1] > groups[i_sector]:
                self.product(rows + groups[i_sector] * self.itemsize, count, self.depth(sector),
                             self.panels + self.panel_starts[a * SECTORS + sector] * self.itemsize,
                             self.strips[self.sectors[a] * SECTORS + sector], target, self.stride)
            elif count:
                memset(target, 0, count * self.stride * self.itemsize)

    cdef inline void fetch(self, const char* rows, int64_t high, int64_t low) noexcept nogil:
        cdef Py_ssize_t line, size = min(self.groups(high, low)[SECTORS] * self.itemsize, FETCHED_BYTES)
        for line in range((size + LINE_BYTES - 1) // LINE_BYTES):
            prefetch(rows + LINE_BYTES * line, 0, 2)

    cdef double energy(self, const char* slices, const int64_t* labels, const int64_t* starts,
                       char* out) noexcept nogil:
        cdef int64_t a = labels[0], b = labels[1], c = labels[2]
        cdef int kind = 0, turn, repeats = (a == b) + (b == c)
        for turn in range(3):
            kind = (kind ^ self.sectors[labels[turn]] & ~SPIN_BIT) + (self.sectors[labels[turn]] & SPIN_BIT)
        cdef Block block
        block.triples = self.occupied_triples + self.first_triples[kind]
        block.places = self.occupied_places + self.first_triples[kind]
        block.count = self.first_triples[kind + 1] - self.first_triples[kind]
        if not block.count or repeats > self.closed_shell:
            return 0

        cdef Py_ssize_t row = self.stride * self.itemsize, size = self.copies * self.nocc * row
        cdef const char* ab = slices + starts[0] * self.itemsize
        cdef const char* ac = slices + starts[1] * self.itemsize
        cdef const char* bc = slices + starts[2] * self.itemsize
        self.fetch(ac, a, c)
        self.multiply(ab, a, b, c, out)
        self.fetch(bc, b, c)
        self.multiply(ac, a, c, b, out + size)
        self.multiply(bc, b, c, a, out + 2 * size)

        # Each product belongs to one order of abc. A closed shell's second rows, which follow
        # the first, have the slice's two orbitals exchanged.
        block.products[0], block.products[3], block.products[4] = out + size, out, out + 2 * size
        block.products[5], block.products[1] = block.products[0] + row, block.products[3] + row
        block.products[2] = block.products[4] + row
        block.virtual_energy = self.energies[a] + self.energies[b] + self.energies[c]
        self.point_at_disconnected(labels, &block)
        return block_energy(&block, self.closed_shell, self.single) / (1 + repeats)

    cdef inline void point_at_disconnected(self, const int64_t* labels, Block* block) noexcept nogil:
        """Give the block the singles of each of its virtual orbitals, and the doubles of the other two."""
        cdef int term, n
        cdef int64_t start
        block.ndisconnected = self.ndisconnected
        for term in range(self.ndisconnected):
            for n in range(3):
                start = self.pair_starts[labels[1 if n == 0 else 0], labels[1 if n == 2 else 2]]
                block.disconnected[term].singles[n] = &self.singles[term, labels[n], 0]
                block.disconnected[term].doubles[n] = <const char*>&self.doubles[term, start * self.itemsize]

    def block_energies(self, const real[::1] slices, const int64_t[:, ::1] starts,
                       const int64_t[:, ::1] blocks, const uint8_t[::1] stop):
        """Return the energy of each of blocks[n, 3], whose slices ab, ac and bc begin at starts[n, 3]."""
        result = np.zeros(blocks.shape[0])
        cdef double[::1] energies = result
        cdef Py_ssize_t n, size = 3 * self.copies * self.nocc * self.stride * self.itemsize
        cdef uint8_t[::1] buffer = np.empty(size + LINE_BYTES, np.uint8)
        cdef char* out = <char*>&buffer[0] + -<size_t>&buffer[0] % LINE_BYTES
        cdef unsigned before
        with nogil:
            before = flush_subnormals()
            for n in range(blocks.shape[0]):
                if stop[0]:
                    break
                energies[n] = self.energy(<const char*>&slices[0], &blocks[n, 0], &starts[n, 0], out)
            restore_subnormals(before)
        return result

    def column_squares(self, const real[::1] slices, const int64_t[::1] starts, int64_t high,
                       const int64_t[::1] lows):
        """Return the squares of each slice, summed over its rows, as [slice, column of any sector]."""
        cdef const int64_t[::1] edges = self.tables.first_columns
        result = np.zeros((lows.shape[0], edges[SECTORS]))
        cdef double[:, ::1] squares = result
        cdef const int64_t* groups
        cdef const real* row
        cdef double* out
        cdef Py_ssize_t n, e, depth
        cdef int i_sector, sector
        with nogil:
            for n in range(lows.shape[0]):
                groups, row = self.groups(high, lows[n]), &slices[0] + starts[n]
                for i_sector in range(SECTORS):
                    sector = i_sector ^ self.sectors[high] ^ self.sectors[lows[n]]
                    out, depth = &squares[n, 0] + edges[sector], self.depth(sector)
                    while row < &slices[0] + starts[n] + groups[i_sector + 1]:
                        for e in range(depth):
                            out[e] += row[e] * row[e]
                        row += depth
        return result
