"""The integrals with three and with four particles, by pairs of particles."""

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.blas import product
from .._integrals.orbitals import IRREPS
from .._integrals.system import System
from .._triples.pair_interactions import grouped
from .subsets import Space, joined, length


class ThreeParticles:
    """<di||bc>, as a matrix [(i, d), b < c] for each kind."""

    def __init__(self, system: System, holes: Space, particles: Space) -> None:
        self._holes, self._particles = holes, particles
        kinds = np.vectorize(joined, otypes=[np.intp])(holes.ones.kinds[:, None], particles.ones.kinds)
        self._rows = {kind: np.nonzero(kinds == kind) for kind in particles.pairs.spans}
        self._matrices = {
            kind: np.empty((len(self._rows[kind][0]), span.stop - span.start))
            for kind, span in particles.pairs.spans.items()
        }
        read = system.integrals.three_virtual
        for i, spin in enumerate(holes.spins.tolist()):
            # (ic|db) as [c, d, b], for each spin of d and b.
            blocks = [
                read(int(holes.spatial[i]), slice(0, length(particles.halves[spin])), (spin, s))
                for s in (0, 1)
            ]
            for kind, span in particles.pairs.spans.items():
                (b, c), (_, d) = particles.pairs.members[span].T, self._rows[kind]
                d, out = d[self._of_hole(i, kind)], self.of_hole(i, kind)
                out[...] = 0
                for sign, near, far in ((1, c, b), (-1, b, c)):
                    if len(d) and particles.spins[near[0]] == spin:
                        places = particles.spatial[near], particles.spatial[d, None], particles.spatial[far]
                        out += sign * blocks[particles.spins[d[0]]][places]

    def _of_hole(self, i: int, kind: int) -> slice:
        return slice(*np.searchsorted(self._rows[kind][0], [i, i + 1]))

    def of_hole(self, i: int, kind: int) -> Floats:
        """[d, b < c], for the pairs of this kind and the d that go with them."""
        return self._matrices[kind][self._of_hole(i, kind)]

    def of_pair(self, position: int) -> Floats:
        """[d, i], over all labels, for the pair b < c at this position."""
        pairs = self._particles.pairs
        kind = int(pairs.kinds[position])
        (i, d), out = self._rows[kind], np.zeros((self._particles.count, self._holes.count))
        out[d, i] = self._matrices[kind][:, position - pairs.spans[kind].start]
        return out

    def norms(self) -> Floats:
        """Σ_i <di||bc>² as [d, b < c]."""
        out = np.zeros((self._particles.count, len(self._particles.pairs)))
        for kind, span in self._particles.pairs.spans.items():
            for i in range(self._holes.count):
                out[self._rows[kind][1][self._of_hole(i, kind)], span] += self.of_hole(i, kind) ** 2
        return out


class FourParticles:
    """Makes <ab||ef> for a few pairs a < b at a time."""

    def __init__(self, system: System, holes: Space, particles: Space) -> None:
        self._system, self._particles = system, particles
        alpha = system.integrals.factors(0)
        beta = alpha if system.restricted else system.integrals.factors(1)
        self._factors = [one.vv for one in (alpha, beta) if one is not None]
        n, nirrep = (particles.count + holes.count) / 2, len(np.unique(particles.irreps))
        self.flop = 2 * n * n * self._factors[0].shape[2] if self._factors else n**4 / nirrep**2 + 8 * n**3
        """For one pair."""

    def of_pairs(self, positions: Ints) -> list[Floats]:
        """For each, [e, f] over the labels with the spins of a and of b."""
        particles = self._particles
        pairs = particles.pairs.members[positions]
        betas = particles.pairs.kinds[positions] // IRREPS
        out: dict[int, Floats] = {}
        for group, places in grouped(0 * betas if self._system.restricted else betas).items():
            distinct, repeats = np.unique(particles.spatial[pairs[places]], axis=0, return_inverse=True)
            direct = self._coulomb_rows(distinct, (group // 2, (group + 1) // 2))[repeats.ravel()]
            for place, row in zip(places, direct, strict=True):
                out[place] = row if betas[place] == 1 else row - row.T
        return [out[place] for place in range(len(positions))]

    def _coulomb_rows(self, pairs: Ints, spins: tuple[int, int]) -> Floats:
        """(ae|bf) as [pair, e, f]."""
        a, b = pairs.T
        if self._factors:
            return product(self._factors[spins[0]][a], self._factors[spins[1]][b].swapaxes(1, 2))
        units = np.zeros((len(pairs), *(self._system.orbitals[spin].nvir for spin in spins)))
        units[np.arange(len(pairs)), a, b] = 1
        return self._system.integrals.ladder(units, spins)
