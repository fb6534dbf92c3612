"""The antisymmetrised integrals with three and with four virtual indices, arranged by virtual pairs."""

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._integrals.orbitals import IRREPS
from .._integrals.system import System
from .._triples.sectors import grouped, joined
from .subsets import Space, length


class ThreeVirtualIntegrals:
    """The integrals <di||bc>, stored as one matrix [(i, d), b < c] for each kind of pair (see subsets.py)."""

    def __init__(self, system: System, occupied: Space, virtual: Space) -> None:
        self._occupied, self._virtual = occupied, virtual
        kinds = np.vectorize(joined, otypes=[np.intp])(occupied.ones.kinds[:, None], virtual.ones.kinds)
        self._rows = {kind: np.nonzero(kinds == kind) for kind in virtual.pairs.spans}
        self._matrices = {
            kind: np.empty((len(self._rows[kind][0]), span.stop - span.start))
            for kind, span in virtual.pairs.spans.items()
        }
        read = system.integrals.three_virtual
        for i, spin in enumerate(occupied.spins.tolist()):
            # (ic|db) as [c, d, b], for each spin of d and b.
            blocks = [
                read(int(occupied.spatial[i]), slice(0, length(virtual.halves[spin])), (spin, s))
                for s in (0, 1)
            ]
            for kind, span in virtual.pairs.spans.items():
                (b, c), (_, d) = virtual.pairs.members[span].T, self._rows[kind]
                d, out = d[self._rows_of_occupied(i, kind)], self.of_occupied(i, kind)
                out[...] = 0
                for sign, near, far in ((1, c, b), (-1, b, c)):
                    if len(d) and virtual.spins[near[0]] == spin:
                        places = virtual.spatial[near], virtual.spatial[d, None], virtual.spatial[far]
                        out += sign * blocks[virtual.spins[d[0]]][places]

    def _rows_of_occupied(self, i: int, kind: int) -> slice:
        return slice(*np.searchsorted(self._rows[kind][0], [i, i + 1]))

    def of_occupied(self, i: int, kind: int) -> Floats:
        """Return <di||bc> as [d, b < c], for the pairs of this kind and the d that symmetry allows."""
        return self._matrices[kind][self._rows_of_occupied(i, kind)]

    def of_pair(self, position: int) -> Floats:
        """Return <di||bc> as [d, i] over all spin orbitals, for the pair b < c at this position."""
        pairs = self._virtual.pairs
        kind = int(pairs.kinds[position])
        (i, d), out = self._rows[kind], np.zeros((self._virtual.count, self._occupied.count))
        out[d, i] = self._matrices[kind][:, position - pairs.spans[kind].start]
        return out

    def norms(self) -> Floats:
        """Return Σ_i <di||bc>² as [d, b < c]."""
        out = np.zeros((self._virtual.count, len(self._virtual.pairs)))
        for kind, span in self._virtual.pairs.spans.items():
            for i in range(self._occupied.count):
                out[self._rows[kind][1][self._rows_of_occupied(i, kind)], span] += (
                    self.of_occupied(i, kind) ** 2
                )
        return out


class FourVirtualIntegrals:
    """The integrals <ab||ef>, which are computed for a few pairs a < b at a time and never stored."""

    def __init__(self, system: System, occupied: Space, virtual: Space) -> None:
        self._system, self._virtual = system, virtual
        alpha = system.integrals.factors(0)
        beta = alpha if system.restricted else system.integrals.factors(1)
        self._factors = [one.vv for one in (alpha, beta) if one is not None]
        n, nirrep = (virtual.count + occupied.count) / 2, len(np.unique(virtual.irreps))
        self.flop = 2 * n * n * self._factors[0].shape[2] if self._factors else n**4 / nirrep**2 + 8 * n**3
        """The operation count for one pair a < b."""

    def of_pairs(self, positions: Ints) -> list[Floats]:
        """Return <ab||ef> as [e, f] for the pair at each position. e has the spin of a, and f that of b."""
        virtual = self._virtual
        pairs = virtual.pairs.members[positions]
        betas = virtual.pairs.kinds[positions] // IRREPS
        out: dict[int, Floats] = {}
        for group, places in grouped(0 * betas if self._system.restricted else betas).items():
            distinct, repeats = np.unique(virtual.spatial[pairs[places]], axis=0, return_inverse=True)
            direct = self._coulomb_rows(distinct, (group // 2, (group + 1) // 2))[repeats.ravel()]
            for place, row in zip(places, direct, strict=True):
                out[place] = row if betas[place] == 1 else row - row.T
        return [out[place] for place in range(len(positions))]

    def _coulomb_rows(self, pairs: Ints, spins: tuple[int, int]) -> Floats:
        """Return (ae|bf) as [n, e, f], for the spatial orbitals pairs[n] = (a, b).

        Without fitted factors, the particle ladder is applied to unit amplitudes.
        """
        a, b = pairs.T
        if self._factors:
            return product(self._factors[spins[0]][a], self._factors[spins[1]][b].swapaxes(1, 2))
        units = np.zeros((len(pairs), *(self._system.orbitals[spin].nvir for spin in spins)))
        units[np.arange(len(pairs)), a, b] = 1
        return self._system.integrals.ladder(units, spins)
