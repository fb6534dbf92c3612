"""The amplitudes and integrals that the parts of order 6 share, over spin orbitals."""

from functools import cached_property

from .._base.arrays import Floats
from .._contractions.tensors import Tensor
from .._core.triples_elements import TriplesElements
from .._triples.amplitudes import Triples
from .particle_integrals import FourParticles, ThreeParticles
from .subsets import Space


class Tables:
    """Each is made when first asked for, so samplers must ask before their threads start."""

    def __init__(self, triples: Triples) -> None:
        self.triples = triples
        self.amplitudes = triples.amplitudes
        self.system = self.amplitudes.system
        self.holes, self.particles = Space(self.system, "o"), Space(self.system, "v")

    @cached_property
    def kernel(self) -> TriplesElements:
        rows = self.triples.rows, self.triples.third_order_rows
        return TriplesElements(*rows, self.amplitudes.t1_2.dense(), self.t2_1)

    @cached_property
    def t2_1(self) -> Floats:
        """t as [a, b, i, j]."""
        return self.amplitudes.t2_1.transposed([2, 3, 0, 1]).dense()

    @cached_property
    def rings(self) -> Floats:
        """<ma||ei> as [a, m, e, i]."""
        return self.amplitudes.integrals("ovvo").transposed([1, 0, 2, 3]).dense()

    @cached_property
    def three_holes(self) -> Floats:
        """<ij||ka> as [i, j, k, a]."""
        return self.amplitudes.integrals("ooov").dense()

    @cached_property
    def three_particles(self) -> ThreeParticles:
        return ThreeParticles(self.system, self.holes, self.particles)

    @cached_property
    def four_particles(self) -> FourParticles:
        return FourParticles(self.system, self.holes, self.particles)

    def by_pairs(self, amplitudes: Tensor | None = None) -> Floats:
        """Doubles as [a < b, i < j]; by default t."""
        whole = self.t2_1 if amplitudes is None else amplitudes.transposed([2, 3, 0, 1]).dense()
        (a, b), (i, j) = self.particles.pairs.members.T, self.holes.pairs.members.T
        return whole[a[:, None], b[:, None], i, j]

    def pair_denominators(self) -> Floats:
        """D as [a < b, i < j]."""
        holes, particles = (
            one.energies[one.pairs.members].sum(axis=1) for one in (self.holes, self.particles)
        )
        return holes - particles[:, None]
