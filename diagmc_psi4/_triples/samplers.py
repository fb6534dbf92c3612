"""The terms of orders 4 and 5 that hold triples, as sums over items. No more are held than some slabs."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np
from numpy.typing import NDArray

from .._base.arrays import Floats, Ints
from .._base.parallel import spans
from .._contractions.direct_draws import block_lengths, blocks_of_sums, blocks_of_values
from .._contractions.item_sums import ItemSum
from .._core.triples_draws import TriplesKernel
from .._integrals.orbitals import IRREPS
from .._integrals.system import System
from .._sampling.terms import Blocks, StopFlag, Term, stream_state
from .blocks import TERM
from .costs import DRAW_OVER_VISIT, amplitude_cost, grid_cost
from .pair_interactions import PairInteraction, ParticleLadder, grouped
from .rows import Keep, TriplesRows
from .slabs import Slabs

_CANDIDATES_SHARE, _MOST_CANDIDATES = 0.1, 1500
"""Of the time of the slabs. Their mean weight has a relative variance of about 25 over their number."""


class SingleTriples(ItemSum):
    """A step draws one triple ijkabc, with amplitude W/D. A piece is ijk and a, with all b and c above it.

    Order 4 is Σ W²/D. Order 5 has 2 Σ (W/D) <ijkabc| V |s + u + t²/2>, which in part cancels it.
    """

    name, terms = "triples", (TERM, Term("triples-others", 5))
    shortest_chain, trusted_steps = 2_000, 20_000

    def __init__(self, system: System, kernel: TriplesKernel) -> None:
        self.kernel, self._labels = kernel, system.spin_orbitals
        visit = 2.5 * amplitude_cost(system)
        self._holes, self._copies = _hole_sets(system, 3)
        self._nparticles = v = len(self._labels.energies) - self._labels.nholes
        # A draw waits only once for the rows of both orders.
        self.step_cost = DRAW_OVER_VISIT * 1.8 * amplitude_cost(system)
        self.pieces = len(self._holes) * v
        self.piece_cost = 1e-6 + visit * comb(v, 3) / max(v, 1) / (3 * len(np.unique(self._labels.irreps)))

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        state, lengths = stream_state(seed), block_lengths(steps)
        return blocks_of_sums(lengths, [self.kernel.sums(state, n, stop) for n in lengths])

    def piece_sums(self, pieces: Ints, stop: StopFlag) -> Floats:
        which, a = np.divmod(pieces, self._nparticles)
        starts = np.column_stack([self._holes[which], self._labels.nholes + a])
        return self._copies[which, None] * self.kernel.totals(starts, stop)


class TriplesSlabs(ItemSum):
    """Parts of <triples|V|triples>: V acts on a pair of lines, and four lines look on.

    With x the amplitudes over all labels of the pair (a *slab*), a part is the sum over the spectators of
    |x|² λ, where λ = xᵀVx / |x|². A step draws a triple in proportion to its squared amplitude, by resampling
    from cheap candidates, and finds λ for the slabs through it. The three parts nearly cancel, and so does
    the noise of the triple's weight. A piece is a batch of the spectators of one part.
    """

    trusted_steps = 256

    def __init__(
        self, kernel: TriplesKernel, table: TriplesRows, interactions: Sequence[PairInteraction]
    ) -> None:
        self._kernel, self._table, self.interactions = kernel, table, interactions
        self.terms = tuple(Term(f"triples-triples, {one.name}", 5) for one in interactions)
        self.name = self.terms[0].name if len(interactions) == 1 else "triples-triples"
        system = interactions[0].system
        visit, making = amplitude_cost(system), {}
        self._grids: dict[str, Slabs] = {}
        """Slabs that are small, or much cut up by symmetry, are made amplitude by amplitude instead."""
        for one in interactions:
            grids = Slabs(table, one.slots, one.pairs)
            cost = grid_cost(table, grids.block_size).seconds
            making[one] = one.slab_size * min(cost, visit)
            if cost < visit or table.keep is Keep.DISK:
                self._grids[one.name] = grids
        slabs = sum(len(self._orders(one)) * (making[one] + one.cost.seconds) for one in interactions)
        # Alone, a part has all the noise of the weight.
        share = _CANDIDATES_SHARE if len(interactions) > 1 else 1.0
        self._candidates = min(32 + round(share * slabs / (DRAW_OVER_VISIT * visit)), _MOST_CANDIDATES)
        self.step_cost = slabs + self._candidates * DRAW_OVER_VISIT * visit
        self.shortest_chain = max(one.shortest_chain for one in interactions)

        self._spectators = [slot for slot in range(6) if slot not in interactions[0].slots]
        self._holes, self._copies = _hole_sets(system, sum(slot < 3 for slot in self._spectators))
        labels, batch = system.spin_orbitals, interactions[0].batch
        total = len(self._holes) * comb(len(labels.energies) - labels.nholes, 4 - self._holes.shape[1])
        slab = making[interactions[0]] + interactions[0].exact_cost.seconds
        self.pieces, self.piece_cost = -(-total // batch), 1e-3 + min(batch, total) * slab / 2

    def parts(self) -> list[ItemSum]:
        return [TriplesSlabs(self._kernel, self._table, [one]) for one in self.interactions]

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        rng = np.random.default_rng(seed)
        triples, weights = self._resample(rng, steps, stop)
        values, found = np.zeros((steps, len(self.terms))), np.flatnonzero(weights)
        for term, interaction in enumerate(self.interactions):
            orders = self._orders(interaction)
            for own in (found[span] for span in spans(len(found), max(interaction.batch // len(orders), 16))):
                if not stop[0]:
                    turned = triples[own][:, orders].reshape(-1, 6)
                    mean = self.quotients(interaction, turned, stop, rng).reshape(len(own), -1).mean(axis=1)
                    values[own, term] = len(interaction.orders) * weights[own] * mean
        return blocks_of_values(values)

    @staticmethod
    def _orders(interaction: PairInteraction) -> Ints:
        """Those that a step takes. The labels come shuffled, so one will do where its form is costly."""
        return interaction.orders[:1] if isinstance(interaction, ParticleLadder) else interaction.orders

    def _resample(self, rng: np.random.Generator, steps: int, stop: StopFlag) -> tuple[Ints, Floats]:
        return self._kernel.resample(state_from(rng), steps, self._candidates, stop)

    def quotients(
        self,
        interaction: PairInteraction,
        triples: Ints,
        stop: StopFlag,
        rng: np.random.Generator | None = None,
    ) -> Floats:
        """λ of the slab that holds each triple."""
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
        """Of the spectators in `triples`. `members` has the rows whose pair is of each kind."""
        if grids := self._grids.get(interaction.name):
            return grids.of({kind: triples[rows] for kind, rows in members.items()}, stop)
        return {
            kind: self._kernel.slabs(triples[rows], *interaction.slots, interaction.pairs[kind], stop)
            for kind, rows in members.items()
        }

    @cached_property
    def _particles(self) -> Ints:
        """Of the spectators."""
        labels = self.interactions[0].system.spin_orbitals
        return _sets(range(labels.nholes, len(labels.energies)), 4 - self._holes.shape[1])

    def piece_sums(self, pieces: Ints, stop: StopFlag) -> Floats:
        [interaction], particles, out = self.interactions, self._particles, np.zeros((len(pieces), 1))
        for place, piece in enumerate(pieces):
            if stop[0]:
                break
            end = min((piece + 1) * interaction.batch, len(self._holes) * len(particles))
            which, others = np.divmod(np.arange(piece * interaction.batch, end), len(particles))
            triples = np.zeros((len(which), 6), np.intp)
            triples[:, self._spectators] = np.hstack([self._holes[which], particles[others]])
            # The pair must make up the spin and the irrep of its spectators.
            spins, irreps = np.divmod(interaction.kinds(triples[:, self._spectators]), IRREPS)
            members = grouped((3 - spins) * IRREPS + irreps)
            members = {kind: rows for kind, rows in members.items() if kind in interaction.pairs}
            forms = interaction.forms(self._slabs(interaction, triples, members, stop))
            out[place] = sum(self._copies[which[rows]] @ forms[kind] for kind, rows in members.items())
        return out


def state_from(rng: np.random.Generator) -> NDArray[np.uint64]:
    """For a kernel's own random stream."""
    return stream_state(np.random.SeedSequence(rng.integers(2**63, size=2).tolist()))


def _sets(labels: range, size: int) -> Ints:
    return np.array(list(combinations(labels, size)), np.intp).reshape(-1, size)


def _hole_sets(system: System, size: int) -> tuple[Ints, Floats]:
    """With how often each counts: in a closed shell one stands also for the set with all spins flipped."""
    nholes = system.spin_orbitals.nholes
    sets = _sets(range(nholes), size)
    if not system.restricted:
        return sets, np.ones(len(sets))
    digits = nholes ** np.arange(size)
    weights = 1.0 + np.sign(np.sort((sets + nholes // 2) % nholes, axis=1) @ digits - sets @ digits)
    return sets[weights > 0], weights[weights > 0]
