"""What the kernel needs to sum a block: three particles abc with every triple of holes.

The dot products of rows.py then become matrix products: the *slice* of b ≥ c times the *panel* left[:, :, a].
A closed shell runs over spatial orbitals and all pairs jk, and a slice has right[i, b, c] and right[i, c, b]
for each i. An open shell runs over spin orbitals and j < k, and a slice has their difference.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel
from .._contractions.tensors import Spins, Tensor
from .._integrals.orbitals import IRREPS
from .._integrals.system import System
from .row_layout import LINE_BYTES, SECTORS
from .rows import aligned

_HOLE_TRIPLE = np.dtype([("places", np.int32, 6), ("energy", np.float64), ("weight", np.float64)])
ORDERS = ((0, 1, 2), (1, 2, 0), (2, 0, 1), (0, 2, 1), (1, 0, 2), (2, 1, 0))


def kinds_of(*sectors: NDArray[np.signedinteger]) -> Ints:
    """Of several labels together: their number of beta spins × IRREPS + their irrep."""
    return (
        sum(one & IRREPS for one in sectors) + np.bitwise_xor.reduce(np.broadcast_arrays(*sectors)) % IRREPS
    )


class BlockLayout:
    """All that the orbitals alone decide. The attributes are read by BlockKernel."""

    def __init__(self, system: System, dtype: DTypeLike = np.float64) -> None:
        self.dtype = np.dtype(dtype)
        self.strip = LINE_BYTES // self.dtype.itemsize
        """The columns that lie side by side in a panel."""
        self.system, self.closed_shell = system, system.restricted
        labels = system.spin_orbitals
        used = np.flatnonzero((labels.spins == 0) | (not self.closed_shell))
        holes, particles = used[used < labels.nholes], used[used >= labels.nholes]
        sectors = (labels.spins * IRREPS + labels.irreps).astype(np.int32)
        self.hole_sectors, self.hole_energies = sectors[holes], labels.energies[holes]
        self.sectors, self.energies = sectors[particles], labels.energies[particles]
        """Of the particles."""
        counts = [np.bincount(own, minlength=SECTORS) for own in (self.sectors, self.hole_sectors)]
        self.depths = np.column_stack(counts).astype(np.int32)
        """[sector]: the particles and the holes in a row."""
        self.first_particles, self.first_holes = (np.append(0, np.cumsum(n)).astype(np.int32) for n in counts)
        self.first_columns = (self.first_particles + self.first_holes).astype(np.int64)

        ones = np.ones((len(holes),) * 2, bool)
        kinds = kinds_of(self.hole_sectors[:, None], self.hole_sectors)
        wanted = ones if self.closed_shell else np.triu(ones, 1)
        self.pairs = [np.nonzero(wanted & (kinds == kind)) for kind in range(3 * IRREPS)]
        """[kind]: the j and the k of a panel's columns."""
        self.pair_places = np.zeros(ones.shape, np.intp)
        """Where the pair [j, k] is among those of its kind. For an open shell the matrix is symmetric."""
        for j, k in self.pairs:
            self.pair_places[j, k] = np.arange(len(j))
        if not self.closed_shell:
            self.pair_places += self.pair_places.T
        self.pair_kinds = kinds_of(np.arange(SECTORS)[:, None], np.arange(SECTORS))
        """[sector of a, sector of the rows]."""
        strips = np.array([-(-len(j) // self.strip) for j, _ in self.pairs], np.int32)
        self.strips, self.stride = strips[self.pair_kinds], self.strip * int(strips.max())
        self.panel_sizes = self.strip * self.strips[self.sectors].astype(np.int64) * self.depths.sum(axis=1)
        """[a, sector of the rows]."""

        b, c, i = np.ix_(*[np.arange(SECTORS)] * 3)
        allowed = ((i ^ b) & (i ^ c) & IRREPS) == 0
        self._rows = (1 + self.closed_shell) * self.depths[i, 1] * allowed
        sizes = self._rows * self.depths.sum(axis=1, dtype=np.int64)[i ^ b ^ c]
        self.group_starts = np.cumsum(np.pad(sizes, ((0, 0), (0, 0), (1, 0))), axis=2)
        """[sector of b, of c, of i]: where those rows start in a slice; at the end, its size."""

    def slice_sizes(self, b: Ints, c: Ints) -> Ints:
        return self.group_starts[self.sectors[b], self.sectors[c], SECTORS]

    def labels(self, space: str, spin: int) -> Ints:
        firsts = self.first_holes if space == "o" else self.first_particles
        return np.arange(firsts[spin * IRREPS], firsts[(spin + 1) * IRREPS], dtype=np.intp)

    @cached_property
    def flop(self) -> float:
        """Of all blocks."""
        counts = self.depths[:, 0].astype(float)
        work = self.strip * self.strips * self.depths.sum(axis=1)
        a, b, c, i = np.ix_(*[np.arange(SECTORS)] * 4)
        return float(np.sum(counts[a] * counts[b] * counts[c] * self._rows * work[a, i ^ b ^ c]))


class BlockTables(BlockLayout):
    def __init__(self, doubles: Tensor, hole_vertex: Tensor, dtype: DTypeLike) -> None:
        super().__init__(doubles.system, dtype)
        self.panel_starts = (np.cumsum(self.panel_sizes) - self.panel_sizes.ravel()).reshape(-1, SECTORS)
        self.panels = aligned(int(self.panel_sizes.sum()), dtype)
        self.panels[:] = 0
        self.column_squares = np.zeros((len(self.sectors), self.depths.sum()))
        """[a, column of any sector]: Σ left[j, k, a]² over jk."""
        for key, spins in self._keys():
            self._fill_panels(doubles.block(key), hole_vertex.block((*key[:2], key[3], key[2])), spins)
        self._list_hole_triples()

    def _keys(self) -> Iterator[tuple[Spins, Spins]]:
        """The spins of jkae in the tensors, and in the labels here."""
        if self.closed_shell:
            yield (0, 1, 0, 1), (0, 0, 0, 0)
        else:
            yield from ((key, key) for key in ((0, 0, 0, 0), (0, 1, 0, 1), (0, 1, 1, 0), (1, 1, 1, 1)))

    def _fill_panels(self, doubles: Floats, hole_vertex: Floats, spins: Spins) -> None:
        """From the blocks [j, k, a, e] and [j, k, m, a]."""
        first_j, first_k, _, first_m = self.first_holes[IRREPS * np.array(spins)]
        _, _, first_a, first_e = self.first_particles[IRREPS * np.array(spins)]

        def fill(task: tuple[int, int]) -> None:
            a, sector = task
            j, k = self.pairs[self.pair_kinds[self.sectors[a], sector]]
            j, k, place = j - first_j, k - first_k, a - first_a
            e = slice(*self.first_particles[sector : sector + 2] - first_e)
            m = slice(*self.first_holes[sector : sector + 2] - first_m)
            rows = np.zeros((self.strip * self.strips[self.sectors[a], sector], self.depths[sector].sum()))
            rows[: len(j)] = np.hstack([doubles[j, k, place, e], hole_vertex[j, k, m, place]])
            panel = self.panels[self.panel_starts[a, sector] :][: rows.size]
            panel[...] = rows.reshape(-1, self.strip, rows.shape[1]).swapaxes(1, 2).ravel()
            self.column_squares[a, slice(*self.first_columns[sector : sector + 2])] = np.einsum(
                "re,re->e", rows, rows
            )

        tasks = product(first_a + np.arange(doubles.shape[2]), IRREPS * spins[3] + np.arange(IRREPS))
        in_parallel(fill, [task for task in tasks if self.panel_sizes[task]])

    def _list_hole_triples(self) -> None:
        count, places = len(self.hole_sectors), self.pair_places
        i, j, k = np.ogrid[:count, :count, :count]
        holes = np.array(
            np.nonzero((i <= j) & (j <= k) & (i < k) if self.closed_shell else (i < j) & (j < k))
        )
        kinds = kinds_of(*self.hole_sectors[holes])
        holes = holes[:, np.argsort(kinds, kind="stable")]
        self.first_hole_triples = np.append(0, np.cumsum(np.bincount(kinds, minlength=4 * IRREPS)))

        table = np.zeros(holes.shape[1], _HOLE_TRIPLE)
        for n, order in enumerate(ORDERS):
            i, j, k = holes[list(order)]
            table["places"][:, n] = (1 + self.closed_shell) * self.stride * i + places[j, k]
        table["energy"] = self.hole_energies[holes].sum(axis=0)
        table["weight"] = np.where((holes[0] == holes[1]) | (holes[1] == holes[2]), 1.0, 2.0)
        self.hole_triples = table.view(np.uint8)
        self.occupied_places = np.ascontiguousarray(
            places[holes.T[:, :, None], holes.T[:, None]], dtype=np.int32
        )
        """The `OccupiedPlaces` of block_energies.h, as [triple, 3, 3]."""
        self.occupied_places[:, range(3), range(3)] = holes.T
