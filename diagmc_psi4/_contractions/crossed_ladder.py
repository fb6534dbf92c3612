"""The one diagram of <½ t²|V|½ t²>, with t = t₂⁽¹⁾, that costs v⁶ to sum. It is small, so it is sampled
instead.

    E = ½ Σ_PQ <ab||cd> M_ac M_db,    M_ac = t_Qae t_Pce

P and Q run over pairs of occupied spin orbitals. This is `crossed_ladder` in _theory/fifth_order.py.
"""

import time
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from .._base.arrays import Floats, Ints
from .._base.cost import Cost, copies
from .._base.parallel import spans
from .._base.weighted_draw import WeightedDraw
from .._integrals.integrals import SpinPair
from .._sampling.terms import Blocks, ExactTerm, Plan, StopFlag, Term
from .direct_draws import blocks_of_values
from .item_sums import ItemSum
from .ladder_forms import MATRICES_AT_ONCE, LadderEstimates, batch_size
from .pair_matrices import PairMatrices
from .tensors import Tensor

TERM = Term("quadruples-quadruples, crossed ladder", 5)
DIAGRAM = "ijab,klcd,efac,ijde,klbf"
_MOST_HOLES_SUMMED = 6
"""The most occupied spin orbitals for which summing over all P and Q is quicker than sampling them."""
_FITTED_CHOICES = 32
"""The number of choices of (P, Q) to which the mean Coulomb integral J is fitted."""


def crossed_ladder_plan(doubles: Tensor, estimates: LadderEstimates) -> Plan:
    """Return a plan that samples the diagram, or for a few electrons holds its exact value."""
    start = time.perf_counter()
    ladder = CrossedLadder(doubles, estimates)
    if doubles.system.spin_orbitals.nholes > _MOST_HOLES_SUMMED and len(ladder.choices):
        return Plan(samplers=(ladder,))
    return Plan(exact=(ExactTerm(TERM, float(ladder.exact_sum()[0]), time.perf_counter() - start),))


class CrossedLadder(ItemSum):
    """The diagram's sampler. A sample is one choice P ≤ Q, with a probability ∝ |M|² + (tr M)², a bound on
    its share.

    If all Coulomb integrals were one number J, the share would be J ((tr M)² − |M|²). That control variate is
    summed over all P and Q, and only the rest is sampled.
    """

    name = TERM.name
    terms = (TERM,)
    trusted_steps = 256

    def __init__(self, doubles: Tensor, estimates: LadderEstimates | None = None) -> None:
        """Tabulate the probabilities. Without `estimates`, the share of each choice is computed exactly."""
        self._system, self._estimates = doubles.system, estimates or LadderEstimates(doubles.system)
        self._samples_rows = bool(estimates and estimates.samples_rows)
        self._pairs = PairMatrices(doubles)
        nparticles = self._pairs.nparticles
        norms, traces = np.abs(self._pairs.density_overlaps()).T, self._pairs.overlaps().T
        p, q = np.nonzero((norms > 0) | (traces != 0))
        norms, squares = norms[p, q].astype(float), traces[p, q].astype(float) ** 2
        self.choices = np.column_stack([p, q])
        """The (P, Q) whose M is not zero, as [choice, 2]."""
        self._probabilities = (norms + squares) / (norms + squares).sum()
        self._uniform_shares = (squares - norms) / (1 + (p == q))
        self._draw = WeightedDraw(self._probabilities)
        own = Cost(nparticles**3 / 2) + copies(6 * nparticles**2)
        self.pieces, self.piece_cost = len(self.choices), (own + 2 * self._estimates.exact_cost).seconds
        self.step_cost = (own + self._estimates.cost).seconds if self._samples_rows else self.piece_cost
        self.fewest_pieces = batch_size(nparticles**2)
        self.shortest_chain = MATRICES_AT_ONCE if self._samples_rows else 64

    @cached_property
    def _mean_field(self) -> Floats:
        """The control variate of each choice, with J fitted to some typical ones."""
        quantiles = (np.arange(_FITTED_CHOICES) + 0.5) / _FITTED_CHOICES
        typical = np.searchsorted(np.cumsum(self._probabilities), quantiles)
        shares = self._estimated(typical, np.zeros(1, np.uint8), np.random.default_rng(0))
        shares, uniform = (x / self._probabilities[typical] for x in (shares, self._uniform_shares[typical]))
        return self._uniform_shares * (shares @ uniform / (uniform @ uniform or 1.0))

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        rng = np.random.default_rng(seed)
        drawn = self._draw.draw(rng, steps)
        rest = self._estimated(drawn, stop, rng) - self._mean_field[drawn]
        return blocks_of_values(self._mean_field.sum() + rest / self._probabilities[drawn])

    def piece_sums(self, pieces: Ints, stop: StopFlag) -> Floats:
        return self.shares(self.choices[pieces], stop)[:, None]

    def _estimated(self, places: Ints, stop: StopFlag, rng: np.random.Generator) -> Floats:
        """Return an unbiased estimate of the share of each of choices[places]."""
        if self._samples_rows:
            return self.shares(self.choices[places], stop, rng)
        distinct, repeats = np.unique(places, return_inverse=True)
        return self.shares(self.choices[distinct], stop)[repeats]

    def shares(self, choices: Ints, stop: StopFlag, rng: np.random.Generator | None = None) -> Floats:
        """Return the energy of each (P, Q), with that of (Q, P). With `rng`, return an unbiased estimate of
        it.
        """
        shares = np.zeros(len(choices))
        for span in spans(len(choices), MATRICES_AT_ONCE if rng else self.fewest_pieces):
            if stop[0]:
                break
            p, q = choices[span].T
            forms = self._forms(self._pairs.products(q, p), rng)
            shares[span] = np.where(p == q, 0.5, 1.0) * forms
        return shares

    def _forms(self, blocks: dict[SpinPair, Floats], rng: np.random.Generator | None) -> Floats:
        """Return (ac|bd) M_ac M_db − (ad|bc) M_ac M_db for each M, given as {spins: [n, a, c]}."""
        system = self._system
        densities = [blocks[0, 0] + blocks[1, 1]] if system.restricted else [blocks[0, 0], blocks[1, 1]]
        direct = sum(
            (1 + (s != t)) * system.integrals.coulomb_forms(densities[s], densities[t], (s, t))
            for s, t in combinations_with_replacement(range(len(densities)), 2)
        )
        return np.asarray(direct - sum(self._estimates.forms(list(blocks.items()), rng, rows=1)))
