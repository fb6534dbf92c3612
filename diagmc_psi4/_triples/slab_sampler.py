"""The term <t₃⁽²⁾|V|t₃⁽²⁾> of order 5, in which the perturbation V acts on two of a triple's six indices.

The other four indices are spectators. For fixed spectators, the amplitudes t_ijk^abc over all values of the
pair form a vector x, which we call a *slab*: t[:, :, k, a, b, c] for the hole ladder, t[i, j, k, :, :, c] for
the particle ladder, and t[:, j, k, :, b, c] for the ring. Each of these three parts of the term is

    Σ over the spectators of xᵀVx = Σ over the triples of t² λ,      where λ = xᵀVx / |x|²

and x is the slab that holds the triple. The quotient λ is a mean Coulomb integral, which varies little. So a
sample picks a triple in proportion to t², and computes λ for the slabs through it.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.parallel import spans
from .._contractions.direct_draws import blocks_of_values
from .._contractions.item_sums import ItemSum
from .._core.triples_amplitudes import AmplitudeKernel
from .._integrals.orbitals import IRREPS
from .._integrals.system import System
from .._sampling.terms import Blocks, StopFlag, Term
from .costs import amplitude_seconds, grid_cost, sample_cost
from .pair_interactions import PairInteraction, ParticleLadder
from .rows import Keep, TriplesRows
from .sampler import TriplesSampler
from .sectors import OrbitalSpace, grouped
from .slabs import Slabs

STEPS_IN_A_PASS = 64
"""The number of samples that one pass over rows on disk serves."""
_CANDIDATES_SHARE = 0.1
"""The time for the candidates of a sample, divided by that for its slabs."""
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 8, 400
_FEWEST_IN_A_BATCH = 16


class SlabSampler(ItemSum):
    """A sampler of some of the three parts. They nearly cancel, and so does the noise of their shared weight.

    A piece of the exact sum is a batch of the spectators of one part.
    """

    trusted_steps = 256

    def __init__(
        self,
        triples: TriplesSampler,
        kernel: AmplitudeKernel,
        table: TriplesRows,
        interactions: Sequence[PairInteraction],
    ) -> None:
        self._triples, self._kernel, self._table, self.interactions = triples, kernel, table, interactions
        self.terms = tuple(Term(f"triples-triples, {one.name}", 5) for one in interactions)
        self.name = self.terms[0].name if len(interactions) == 1 else "triples-triples"
        system, first = table.system, interactions[0]
        one_by_one, building = amplitude_seconds(system), {}
        self._grids: dict[str, Slabs] = {}
        """The builders of the slabs. Those that are small, or much cut up by symmetry, have none: their
        amplitudes are computed one by one."""
        for one in interactions:
            grids = Slabs(table, one.slots, one.pairs)
            in_grids = grid_cost(table, grids.block_size).seconds
            building[one] = one.slab_size * min(in_grids, one_by_one)
            if in_grids < one_by_one or table.keep is Keep.DISK:
                self._grids[one.name] = grids
        slabs = sum(len(self._orders(one)) * (building[one] + one.cost.seconds) for one in interactions)
        # A part that is sampled alone has all the noise of the weight, so it needs more candidates.
        share, candidate = _CANDIDATES_SHARE if len(interactions) > 1 else 1.0, sample_cost(table).seconds
        self._candidates = min(_FEWEST_CANDIDATES + round(share * slabs / candidate), _MOST_CANDIDATES)
        self.step_cost = slabs + self._candidates * candidate
        on_disk = table.keep is Keep.DISK
        self.shortest_chain = STEPS_IN_A_PASS if on_disk else max(one.shortest_chain for one in interactions)

        self._spectators = [slot for slot in range(6) if slot not in first.slots]
        self._occupied, self._copies = occupied_sets(system, sum(slot < 3 for slot in self._spectators))
        total = len(self._occupied) * comb(table.virtual.count, 4 - self._occupied.shape[1])
        slab = building[first] + first.exact_cost.seconds
        self.pieces, self.piece_cost = -(-total // first.batch), 1e-3 + min(first.batch, total) * slab / 2

    def parts(self) -> list[ItemSum]:
        return [SlabSampler(self._triples, self._kernel, self._table, [one]) for one in self.interactions]

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        rng = np.random.default_rng(seed)
        triples, weights = self._triples.pick_by_amplitude(rng, steps, self._candidates, stop)
        values, found = np.zeros((steps, len(self.terms))), np.flatnonzero(weights)
        for term, interaction in enumerate(self.interactions):
            orders = self._orders(interaction)
            batch = max(interaction.batch // len(orders), _FEWEST_IN_A_BATCH)
            for own in (found[span] for span in spans(len(found), batch)):
                if not stop[0]:
                    turned = triples[own][:, orders].reshape(-1, 6)
                    mean = self.quotients(interaction, turned, stop, rng).reshape(len(own), -1).mean(axis=1)
                    values[own, term] = len(interaction.orders) * weights[own] * mean
        return blocks_of_values(values)

    @staticmethod
    def _orders(interaction: PairInteraction) -> Ints:
        """Return the orders of a triple's labels whose slabs a sample computes, as [order, 6].

        The labels come shuffled, so one order is unbiased too. The costly particle ladder takes only one.
        """
        return interaction.orders[:1] if isinstance(interaction, ParticleLadder) else interaction.orders

    def quotients(
        self,
        interaction: PairInteraction,
        triples: Ints,
        stop: StopFlag,
        rng: np.random.Generator | None = None,
    ) -> Floats:
        """Return λ of the slab that holds each of the triples [triple, 6]."""
        members = grouped(interaction.kinds(triples[:, interaction.slots]))
        slabs, quotients = self._slabs(interaction, triples, members, stop), np.zeros(len(triples))
        if not stop[0]:
            for kind, form in interaction.forms(slabs, rng).items():
                norms = np.einsum("np,np->n", slabs[kind], slabs[kind])
                # An amplitude that is rounding noise in one order of its labels can be 0 in another.
                quotients[members[kind]] = form / np.where(norms > 0, norms, 1.0)
        return quotients

    def _slabs(
        self, interaction: PairInteraction, triples: Ints, members: dict[int, Ints], stop: StopFlag
    ) -> dict[int, Floats]:
        """Return the slabs [triple, pair] of each kind of pair. `members` lists the triples of each kind."""
        if grids := self._grids.get(interaction.name):
            return grids.of({kind: triples[rows] for kind, rows in members.items()}, stop)
        return {
            kind: self._kernel.slabs(triples[rows], *interaction.slots, interaction.pairs[kind], stop)
            for kind, rows in members.items()
        }

    @cached_property
    def _virtual(self) -> Ints:
        """Return all ascending sets of virtual spectators, as [set, member]."""
        space = self._table.virtual
        return space.offset + _sets(space.count, 4 - self._occupied.shape[1])

    def piece_sums(self, pieces: Ints, stop: StopFlag) -> Floats:
        [interaction], virtual, out = self.interactions, self._virtual, np.zeros((len(pieces), 1))
        for place, piece in enumerate(pieces):
            if stop[0]:
                break
            end = min((piece + 1) * interaction.batch, len(self._occupied) * len(virtual))
            which, others = np.divmod(np.arange(piece * interaction.batch, end), len(virtual))
            triples = np.zeros((len(which), 6), np.intp)
            triples[:, self._spectators] = np.hstack([self._occupied[which], virtual[others]])
            # The pair must make up the spin and the irrep of its spectators.
            spins, irreps = np.divmod(interaction.kinds(triples[:, self._spectators]), IRREPS)
            members = grouped((3 - spins) * IRREPS + irreps)
            members = {kind: rows for kind, rows in members.items() if kind in interaction.pairs}
            forms = interaction.forms(self._slabs(interaction, triples, members, stop))
            out[place] = sum(self._copies[which[rows]] @ forms[kind] for kind, rows in members.items())
        return out


def _sets(count: int, size: int) -> Ints:
    return np.array(list(combinations(range(count), size)), np.intp).reshape(-1, size)


def occupied_sets(system: System, size: int) -> tuple[Ints, Floats]:
    """Return the ascending sets of occupied spin orbitals [set, member], and how often each counts."""
    space = OrbitalSpace(system, "o")
    sets = _sets(space.count, size)
    copies = space.copies(sets, system.restricted)
    return sets[copies > 0], copies[copies > 0]
