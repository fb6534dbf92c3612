"""The tables with which the kernel sums a block: three virtual orbitals abc with all occupied ijk.

For fixed abc, the dot products of rows.py become three matrix products, each of a slice with a panel:

- The *panel* of a holds the jka rows of all pairs jk, packed for the kernel.
- The *slice* of b ≥ c holds the icb rows of all i (slices.py).

A closed shell runs over spatial orbitals and all pairs jk, and its slice has the two rows (i, b, c) and
(i, c, b) for each i. An open shell runs over spin orbitals and j < k, and its slice has their difference.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel
from .._contractions.tensors import Spins, Tensor
from .._integrals.orbitals import IRREPS
from .._integrals.system import System
from .row_layout import LINE_BYTES
from .rows import aligned
from .sectors import ORDERS, PAIR_KINDS, SECTORS, OrbitalSpace

_OCCUPIED_TRIPLE = np.dtype([("places", np.int32, 6), ("energy", np.float64), ("weight", np.float64)])
"""The struct `OccupiedTriple` of cython_core/triples/block_energies.h."""


class BlockLayout:
    """The shapes of the panels and the slices, which the orbitals alone decide. BlockKernel reads them."""

    def __init__(self, system: System, dtype: DTypeLike = np.float64) -> None:
        self.system, self.closed_shell, self.dtype = system, system.restricted, np.dtype(dtype)
        self.occupied, self.virtual = o, v = [OrbitalSpace(system, one, self.closed_shell) for one in "ov"]
        self.depths = np.column_stack([v.sector_sizes, o.sector_sizes]).astype(np.int32)
        """The numbers of columns in a row, as [sector, virtual or occupied]."""
        self.first_columns = (v.sector_starts + o.sector_starts).astype(np.int64)
        """Where each sector starts, if the columns of all sectors are put side by side."""

        every_pair = np.ones((o.count, o.count), bool)
        kinds = PAIR_KINDS[o.sectors[:, None], o.sectors]
        wanted = every_pair if self.closed_shell else np.triu(every_pair, 1)
        self.pairs = [np.nonzero(wanted & (kinds == kind)) for kind in range(3 * IRREPS)]
        """The j and the k of the occupied pairs of each kind. A panel holds the pairs of one kind."""
        self.pair_places = np.zeros(every_pair.shape, np.intp)
        """Where the pair [j, k] is among those of its kind. For an open shell the matrix is symmetric."""
        for j, k in self.pairs:
            self.pair_places[j, k] = np.arange(len(j))
        if not self.closed_shell:
            self.pair_places += self.pair_places.T

        self.strip = LINE_BYTES // self.dtype.itemsize
        """The number of pairs jk that lie side by side in a panel, filling one cache line."""
        strips = np.array([-(-len(j) // self.strip) for j, _ in self.pairs], np.int32)
        self.strips = strips[PAIR_KINDS]
        """The number of strips in a panel, as [sector of a, sector of the rows]."""
        self.stride = self.strip * int(strips.max())
        """The length of a row of the matrix products."""
        self.panel_sizes = self.strip * self.strips[v.sectors].astype(np.int64) * self.depths.sum(axis=1)
        """The number of elements in a panel, as [a, sector of the rows]."""

        b, c, i = np.ix_(*[np.arange(SECTORS)] * 3)
        has_spin_of_b_or_c = ((i ^ b) & (i ^ c) & IRREPS) == 0
        self._rows = (1 + self.closed_shell) * o.sector_sizes[i] * has_spin_of_b_or_c
        sizes = self._rows * self.depths.sum(axis=1, dtype=np.int64)[i ^ b ^ c]
        self.group_starts = np.cumsum(np.pad(sizes, ((0, 0), (0, 0), (1, 0))), axis=2)
        """Where the rows of a slice start, as [sector of b, of c, of i]. The last is the slice's size."""

    def slice_sizes(self, b: Ints, c: Ints) -> Ints:
        return self.group_starts[self.virtual.sectors[b], self.virtual.sectors[c], SECTORS]

    def sum_over_virtual_pairs(self, sizes: Ints) -> int:
        """Return the sum of sizes[sector of b, sector of c] over all b ≥ c."""
        counts = self.virtual.sector_sizes.astype(np.int64)
        return int(np.sum((np.outer(counts, counts) + np.diag(counts)) * sizes)) // 2

    @cached_property
    def flop(self) -> float:
        """Return the cost of the matrix products of all blocks."""
        counts = self.virtual.sector_sizes.astype(float)
        work = self.strip * self.strips * self.depths.sum(axis=1)
        a, b, c, i = np.ix_(*[np.flatnonzero(counts)] * 3, np.arange(SECTORS))
        rows = np.broadcast_to(self._rows, (SECTORS,) * 4)[a, b, c, i]
        return float(np.sum(counts[a] * counts[b] * counts[c] * rows * work[a, i ^ b ^ c]))


class BlockTables(BlockLayout):
    """The panels, and the list of the occupied triples."""

    def __init__(self, doubles: Tensor, ooov: Tensor, dtype: DTypeLike) -> None:
        super().__init__(doubles.system, dtype)
        self.panel_starts = (np.cumsum(self.panel_sizes) - self.panel_sizes.ravel()).reshape(-1, SECTORS)
        self.panels = aligned(int(self.panel_sizes.sum()), dtype)
        self.panels[:] = 0
        self.column_squares = np.zeros((self.virtual.count, self.depths.sum()))
        """The squares of the jka rows, summed over jk, as [a, column of any sector]."""
        for key, spins in self._keys():
            self._fill_panels(doubles.block(key), ooov.block((*key[:2], key[3], key[2])), spins)
        self._list_occupied_triples()

    def _keys(self) -> Iterator[tuple[Spins, Spins]]:
        """Yield the spins of jkae in the tensors, each with the spins of the same labels in this layout."""
        if self.closed_shell:
            yield (0, 1, 0, 1), (0, 0, 0, 0)
        else:
            yield from ((key, key) for key in ((0, 0, 0, 0), (0, 1, 0, 1), (0, 1, 1, 0), (1, 1, 1, 1)))

    def _fill_panels(self, doubles: Floats, ooov: Floats, spins: Spins) -> None:
        """Pack one spin block of t_jk^ae, given as [j, k, a, e], and of <jk||ma>, given as [j, k, m, a]."""
        o, v = self.occupied, self.virtual

        def fill(task: tuple[int, int]) -> None:
            a, sector = task
            j, k = (o.spatial[labels] for labels in self.pairs[PAIR_KINDS[v.sectors[a], sector]])
            e, m = (
                slice(*one.sector_starts[sector : sector + 2] - one.halves[spins[3]].start) for one in (v, o)
            )
            rows = np.zeros((self.strip * self.strips[v.sectors[a], sector], self.depths[sector].sum()))
            rows[: len(j)] = np.hstack([doubles[j, k, v.spatial[a], e], ooov[j, k, m, v.spatial[a]]])
            panel = self.panels[self.panel_starts[a, sector] :][: rows.size]
            panel[...] = rows.reshape(-1, self.strip, rows.shape[1]).swapaxes(1, 2).ravel()
            columns = slice(*self.first_columns[sector : sector + 2])
            self.column_squares[a, columns] = np.einsum("re,re->e", rows, rows)

        tasks = product(v.labels(spins[2]).tolist(), range(IRREPS * spins[3], IRREPS * (spins[3] + 1)))
        in_parallel(fill, [task for task in tasks if self.panel_sizes[task]])

    def _list_occupied_triples(self) -> None:
        """List i ≤ j ≤ k by kind, without those that Pauli forbids, as block_energies.h reads them."""
        count, places = self.occupied.count, self.pair_places
        i, j, k = np.ogrid[:count, :count, :count]
        triples = np.argwhere((i <= j) & (j <= k) & (i < k) if self.closed_shell else (i < j) & (j < k))
        kinds = self.occupied.kinds(triples)
        triples = triples[np.argsort(kinds, kind="stable")]
        self.first_triples = np.append(0, np.cumsum(np.bincount(kinds, minlength=4 * IRREPS)))
        """Where the occupied triples of each kind start."""

        table = np.zeros(len(triples), _OCCUPIED_TRIPLE)
        for n, order in enumerate(ORDERS):
            i, j, k = triples.T[order]
            table["places"][:, n] = (1 + self.closed_shell) * self.stride * i + places[j, k]
        table["energy"] = self.occupied.energies[triples].sum(axis=1)
        table["weight"] = np.where((np.diff(triples) == 0).any(axis=1), 1.0, 2.0)
        self.occupied_triples = table.view(np.uint8)
        self.occupied_places = np.ascontiguousarray(places[triples[:, :, None], triples[:, None]], np.int32)
        """The structs `OccupiedPlaces`, as [triple, 3, 3]."""
        self.occupied_places[:, range(3), range(3)] = triples
