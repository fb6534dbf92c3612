"""The amplitudes and integrals that the parts of order 6 share, over spin orbitals."""

from functools import cached_property

from .._base.arrays import Floats
from .._contractions.tensors import Tensor
from .._core.triples_elements import TriplesElements
from .._triples.amplitudes import Triples
from .subsets import Space
from .virtual_integrals import FourVirtualIntegrals, ThreeVirtualIntegrals


class Tables:
    """Dense arrays that are built on first use. So a sampler must ask for them before its threads start."""

    def __init__(self, triples: Triples) -> None:
        self.triples = triples
        self.amplitudes = triples.amplitudes
        self.system = self.amplitudes.system
        self.occupied, self.virtual = Space(self.system, "o"), Space(self.system, "v")

    @cached_property
    def kernel(self) -> TriplesElements:
        """The compiled kernel that computes any element of t₃⁽²⁾."""
        rows = self.triples.rows, self.triples.third_order_rows
        return TriplesElements(*rows, self.amplitudes.t1_2.dense(), self.t2_1)

    @cached_property
    def t2_1(self) -> Floats:
        """The first-order doubles t₂⁽¹⁾ as [a, b, i, j]."""
        return self.amplitudes.t2_1.transposed([2, 3, 0, 1]).dense()

    @cached_property
    def rings(self) -> Floats:
        """The integrals <ma||ei> as [a, m, e, i]."""
        return self.amplitudes.integrals("ovvo").transposed([1, 0, 2, 3]).dense()

    @cached_property
    def ooov(self) -> Floats:
        """The integrals <ij||ka> as [i, j, k, a]."""
        return self.amplitudes.integrals("ooov").dense()

    @cached_property
    def ovvv(self) -> ThreeVirtualIntegrals:
        return ThreeVirtualIntegrals(self.system, self.occupied, self.virtual)

    @cached_property
    def vvvv(self) -> FourVirtualIntegrals:
        return FourVirtualIntegrals(self.system, self.occupied, self.virtual)

    def by_pairs(self, amplitudes: Tensor | None = None) -> Floats:
        """Return doubles amplitudes, by default t₂⁽¹⁾, as a matrix [a < b, i < j]."""
        whole = self.t2_1 if amplitudes is None else amplitudes.transposed([2, 3, 0, 1]).dense()
        (a, b), (i, j) = self.virtual.pairs.members.T, self.occupied.pairs.members.T
        return whole[a[:, None], b[:, None], i, j]

    def pair_denominators(self) -> Floats:
        """Return D = ε_i + ε_j − ε_a − ε_b as a matrix [a < b, i < j]."""
        occupied, virtual = (
            one.energies[one.pairs.members].sum(axis=1) for one in (self.occupied, self.virtual)
        )
        return occupied - virtual[:, None]
