"""The amplitudes that the triples are built from, and the disconnected numerator of the (T) correction.

With occupied spin orbitals i, j, k, m, virtual ones a, b, c, e, and D = ε_i + ε_j + ε_k − ε_a − ε_b − ε_c,

    E = (1/36) Σ W (W + V) / D
    W = P(i/jk) P(a/bc) [t_jk^ae <ei||bc> − t_im^bc <ma||jk>]      the connected numerator (rows.py)
    V = P(i/jk) P(a/bc) [t_i^a <jk||bc> + f_ia t_jk^bc]            the disconnected numerator

(Watts, Gauss and Bartlett, J. Chem. Phys. 98, 8718 (1993)). The amplitudes of CCSD give its (T) correction,
which is `triples_correction` in _theory/coupled_cluster.py.
The first-order doubles with V = 0 give the triples of MP4, which is `mp4_triples` in _theory/equations.py.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._base.arrays import Floats, Ints
from .._base.parallel import in_parallel
from .._contractions.doubles import Doubles
from .._core.triples_samples import disconnected_products
from .._integrals.integrals import SpinPair
from .._integrals.orbitals import IRREPS
from .._integrals.system import System
from .._sampling.terms import Term
from .block_tables import BlockLayout
from .sectors import PAIR_KINDS

TERM = Term("triples", 4)
DoublesOfOrbital = Callable[[SpinPair, int], Floats]
"""Given the spins of j and k, and j among the orbitals of its spin, this returns y_jk^bc as [k, b, c].

b has the spin of j, and c that of k. A closed shell is asked only for unlike spins."""
Product = tuple[Sequence[Floats], DoublesOfOrbital]
"""The two factors of x_i^a y_jk^bc. The first is x[i, a] for alpha and for beta."""


@dataclass(frozen=True, eq=False)
class SinglesAndDoubles:
    """The amplitudes in W and V. They may be any: nothing here assumes that D t_ij^ab = <ij||ab>."""

    doubles: Doubles
    singles: tuple[Floats, Floats] | None = None
    """t_i^a as [i, a], for alpha and for beta. None leaves out all of V, as MP4 does."""

    def disconnected(self, dtype: DTypeLike) -> "Disconnected | None":
        """Return the tables of V in this precision, or None if there are no singles."""
        if self.singles is None:
            return None
        system = self.doubles.system
        products: list[Product] = [(self.singles, partial(_integrals_of_orbital, system))]
        if system.has_fov:
            fov = [np.zeros((one.nocc, one.nvir)) if one.fov is None else one.fov for one in system.orbitals]
            products.append((fov, self.doubles.of_hole))
        return Disconnected(BlockLayout(system, dtype), products)


class Disconnected:
    """The tables for a sum of products P(i/jk) P(a/bc) x_i^a y_jk^bc, which BlockKernel also reads.

    Orbitals are numbered as in `BlockLayout`: they are spatial for a closed shell, whose y is that of unlike
    spins, and otherwise spin orbitals. Only b ≥ c is stored, with the pairs jk that symmetry allows.
    """

    def __init__(self, layout: BlockLayout, products: Sequence[Product]) -> None:
        self._layout = layout
        self._virtual_pairs = _virtual_pairs(layout)
        self.starts = np.zeros((layout.virtual.count,) * 2, np.int64)
        """Where the elements of each pair [b, c] start in `doubles`. The matrix is symmetric."""
        self._first = [0]
        for (b, c), (j, _) in zip(self._virtual_pairs, layout.pairs, strict=True):
            self.starts[b, c] = self.starts[c, b] = self._first[-1] + len(j) * np.arange(len(b))
            self._first.append(self._first[-1] + len(j) * len(b))

        self.singles = np.zeros((len(products), layout.virtual.count, layout.occupied.count))
        """x as [product, a, i]. It is exactly 0 where spin or symmetry forbids it."""
        # Where x is 0, the pair jk does not belong to bc. The padding keeps those reads within the array.
        padding = layout.occupied.count**2 + 1
        self.doubles = np.zeros((len(products), self._first[-1] + padding), layout.dtype)
        """y as [product, starts[b, c] + layout.pair_places[j, k]]."""
        for n, (singles, of_orbital) in enumerate(products):
            for spin in range(1 if layout.closed_shell else 2):
                self.singles[n][np.ix_(layout.virtual.labels(spin), layout.occupied.labels(spin))] = singles[
                    spin
                ].T
            in_parallel(partial(self._fill, self.doubles[n], of_orbital), range(layout.occupied.count))
        self.singles *= layout.virtual.sectors[:, None] == layout.occupied.sectors

    @staticmethod
    def table_bytes(layout: BlockLayout) -> int:
        """Return the size of the table of one product."""
        elements = layout.sum_over_virtual_pairs(np.array([len(j) for j, _ in layout.pairs])[PAIR_KINDS])
        return layout.dtype.itemsize * elements + 40 * layout.virtual.count**2

    def _fill(self, table: Floats, of_orbital: DoublesOfOrbital, j: int) -> None:
        """Store y_jk^bc for one j."""
        layout = self._layout
        spin = int(layout.occupied.spins[j])
        for other in range(spin, 1 if layout.closed_shell else 2):
            if not len(layout.occupied.labels(other)):
                continue
            spins = (0, 1) if layout.closed_shell else (spin, other)
            block = of_orbital(spins, int(layout.occupied.spatial[j]))
            for kind in range((spin + other) * IRREPS, (spin + other + 1) * IRREPS):
                (b, c), (all_j, all_k) = self._virtual_pairs[kind], layout.pairs[kind]
                own = np.flatnonzero(all_j == j)
                if not (len(own) and len(b)):
                    continue
                rows = block[layout.occupied.spatial[all_k[own]]]
                b, c = layout.virtual.spatial[b], layout.virtual.spatial[c]
                # With unlike spins in an open shell, the higher label b is the beta orbital, and j is alpha.
                values = rows[:, b, c] if spin == other else -rows[:, c, b]
                matrix = table[self._first[kind] : self._first[kind + 1]].reshape(len(b), -1)
                matrix[:, own[0] : own[-1] + 1] = values.T

    def at(self, triples: NDArray[np.int16]) -> Floats:
        """Return the sum of products as [order, triple], for the labels [triple, 6] of sampler.py.

        A closed shell has six spin-free values, one for each order in which ijk can be paired with abc. An
        open shell has one. The value for a forbidden triple is finite but meaningless.
        """
        layout, tables = self._layout, (self.singles, self.doubles, self.starts)
        return disconnected_products(
            triples, layout.virtual.offset, layout.closed_shell, *tables, layout.pair_places
        )


def _virtual_pairs(layout: BlockLayout) -> list[tuple[Ints, Ints]]:
    """Return the pairs b ≥ c of each kind; for an open shell, b > c."""
    b, c = np.tril_indices(layout.virtual.count, 0 if layout.closed_shell else -1)
    kinds = PAIR_KINDS[layout.virtual.sectors[b], layout.virtual.sectors[c]]
    return [(b[kinds == kind], c[kinds == kind]) for kind in range(len(layout.pairs))]


def _integrals_of_orbital(system: System, spins: SpinPair, j: int) -> Floats:
    """Return <jk||bc> for one j, as [k, b, c]."""
    stored = (0, 0) if system.restricted else spins
    coulomb = system.integrals.block("ovov", stored, (slice(j, j + 1),))[0].swapaxes(0, 1)
    return coulomb - coulomb.swapaxes(1, 2) if spins[0] == spins[1] else coulomb
