"""The sampled terms of a job of order 5 or more that hold the second-order triples t₃⁽²⁾ = W/D.

    'triples', order 4           <t₃⁽²⁾|D|t₃⁽²⁾>                             = Σ W²/D
    'triples-others', order 5    2 <t₃⁽²⁾|V|t₁⁽²⁾ + t₂⁽²⁾ + ½ t₂⁽¹⁾t₂⁽¹⁾>    = Σ 2 W (W₃/D + S)
    'triples-triples', order 5   <t₃⁽²⁾|V|t₃⁽²⁾>                             in slab_sampler.py

The sums run over i < j < k and a < b < c, and V is here the perturbation. W₃ is the connected part of
V (t₂⁽²⁾ + ½ t₂⁽¹⁾t₂⁽¹⁾), whose rows are in amplitudes.py. The disconnected parts add up to D S, with
S = P(i/jk) P(a/bc) t₁⁽²⁾ t₂⁽¹⁾. _theory/fifth_order.py has these terms as plain einsums.
"""

from math import comb

import numpy as np

from .._base.arrays import Floats, Ints
from .._contractions.item_sums import ItemSum
from .._contractions.terms import FIFTH_ORDER_SAMPLER_NEEDS
from .._core.triples_amplitudes import AmplitudeKernel
from .._integrals.system import System
from .._sampling.terms import Blocks, ExactTerm, Plan, StopFlag
from .amplitudes import Triples
from .block_tables import BlockLayout
from .costs import amplitude_seconds, sample_cost
from .numerators import TERM, Disconnected
from .rows import Keep
from .sampler import ThirdOrder, TriplesSampler
from .slab_sampler import SlabSampler, occupied_sets

NO_TRIPLES = Plan(exact=(ExactTerm(TERM, 0.0, 0.0),))
_BOTH_ORDERS = 2.5
"""The time for W, W₃ and S of one triple in the exact sum, divided by that for W alone."""


def triples_plan(triples: Triples, apart: bool = False, release: bool = False) -> Plan:
    """Return the samplers of the three terms above.

    With `apart`, each part of 'triples-triples' gets a sampler of its own. With `release`, the amplitudes
    free what the samplers do not need.
    """
    amplitudes, system = triples.amplitudes, triples.amplitudes.system
    if not has_triples(system):
        return NO_TRIPLES
    third_order, interactions, singles = triples.third_order, triples.interactions, amplitudes.t1_2
    by_spin, dense_singles = [singles.block((spin, spin)) for spin in (0, 1)], singles.dense()
    if release:
        amplitudes.keep_only(FIFTH_ORDER_SAMPLER_NEEDS)
    table = triples.rows
    products = Disconnected(BlockLayout(system, table.dtype), [(by_spin, amplitudes.t2_1.of_hole)])
    sampler = TriplesSampler(
        table, 1, sample_cost(table, fifth_order=True).seconds, ThirdOrder(third_order, products)
    )
    kernel = AmplitudeKernel(table, third_order.rows, dense_singles)

    groups = [[one] for one in interactions] if apart else [list(interactions)]
    slabs = [SlabSampler(sampler, kernel, table, group) for group in groups]
    notes = {}
    if third_order.keep is Keep.DISK:
        notes["triples"] = "rows on disk" if table.keep is Keep.DISK else "third-order rows on disk"
    return Plan(samplers=(SingleTriples(system, sampler, kernel), *slabs), notes=notes)


def has_triples(system: System) -> bool:
    """Return whether three electrons can be excited without a change of spin."""
    return sum(min(orbitals.nocc, orbitals.nvir) for orbitals in system.orbitals) >= 3


class SingleTriples(ItemSum):
    """The terms 'triples' and 'triples-others', which have opposite signs and so cancel some of their noise.

    They are sampled by `TriplesSampler`. A piece of their exact sum is one ijk and a, with all c > b > a.
    """

    def __init__(self, system: System, sampler: TriplesSampler, kernel: AmplitudeKernel) -> None:
        self.sampler, self._kernel = sampler, kernel
        self.name, self.terms, self.step_cost = sampler.name, sampler.terms, sampler.step_cost
        self.shortest_chain, self.trusted_steps = sampler.shortest_chain, sampler.trusted_steps
        self._occupied, self._copies = occupied_sets(system, 3)
        self._first_virtual = sum(one.nocc for one in system.orbitals)
        self._nvir = v = sum(one.nvir for one in system.orbitals)
        self.pieces = len(self._occupied) * v
        # Spin allows about a third of the triples, and symmetry one in the number of irreps.
        allowed = comb(v, 3) / max(v, 1) / (3 * len(np.unique(system.spin_orbitals.irreps)))
        self.piece_cost = 1e-6 + _BOTH_ORDERS * amplitude_seconds(system) * allowed

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        return self.sampler.run(seed, steps, stop)

    def piece_sums(self, pieces: Ints, stop: StopFlag) -> Floats:
        which, a = np.divmod(pieces, self._nvir)
        ijka = np.column_stack([self._occupied[which], self._first_virtual + a])
        return self._copies[which, None] * self._kernel.totals(ijka, stop)
