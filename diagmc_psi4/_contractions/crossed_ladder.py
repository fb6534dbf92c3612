"""The one diagram of <t²/2|V|t²/2> that costs v⁶ to sum. It is small, so it is drawn instead.

E = ½ Σ over hole pairs P, Q of <ab||cd> M_ac M_db,    M_ac = t_Qae t_Pce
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
"""With so few pairs of hole pairs, drawing them would take longer."""
_FITTED_CHOICES = 32


def crossed_ladder_plan(doubles: Tensor, estimates: LadderEstimates) -> Plan:
    start = time.perf_counter()
    ladder = CrossedLadder(doubles, estimates)
    if doubles.system.spin_orbitals.nholes > _MOST_HOLES_SUMMED and len(ladder.choices):
        return Plan(samplers=(ladder,))
    return Plan(exact=(ExactTerm(TERM, float(ladder.exact_sum()[0]), time.perf_counter() - start),))


class CrossedLadder(ItemSum):
    """A step draws P ≤ Q in proportion to |M|² + (tr M)², which bounds their share.

    If all Coulomb integrals were one number J, the share would be J ((tr M)² − |M|²). That much is summed
    over all P and Q, and only the rest is drawn.
    """

    name = TERM.name
    terms = (TERM,)
    trusted_steps = 256

    def __init__(self, doubles: Tensor, estimates: LadderEstimates | None = None) -> None:
        """Without `estimates`, the share of each choice is exact."""
        self._system, self._estimates = doubles.system, estimates or LadderEstimates(doubles.system)
        self._draws_rows = bool(estimates and estimates.draws_rows)
        self._pairs = PairMatrices(doubles)
        nparticles = self._pairs.nparticles
        norms, traces = np.abs(self._pairs.density_overlaps()).T, self._pairs.overlaps().T
        p, q = np.nonzero((norms > 0) | (traces != 0))
        norms, squares = norms[p, q].astype(float), traces[p, q].astype(float) ** 2
        self.choices = np.column_stack([p, q])
        """The (P, Q) whose M is not zero."""
        self._probabilities = (norms + squares) / (norms + squares).sum()
        self._shapes = (squares - norms) / (1 + (p == q))
        self._draw = WeightedDraw(self._probabilities)
        own = Cost(nparticles**3 / 2) + copies(6 * nparticles**2)
        self.pieces, self.piece_cost = len(self.choices), (own + 2 * self._estimates.exact_cost).seconds
        self.step_cost = (own + self._estimates.cost).seconds if self._draws_rows else self.piece_cost
        self.fewest_pieces = batch_size(nparticles**2)
        self.shortest_chain = MATRICES_AT_ONCE if self._draws_rows else 64

    @cached_property
    def _mean_field(self) -> Floats:
        """The share of each choice, with J fitted to some typical ones."""
        quantiles = (np.arange(_FITTED_CHOICES) + 0.5) / _FITTED_CHOICES
        typical = np.searchsorted(np.cumsum(self._probabilities), quantiles)
        shares = self._estimated(typical, np.zeros(1, np.uint8), np.random.default_rng(0))
        shares, shapes = (x / self._probabilities[typical] for x in (shares, self._shapes[typical]))
        return self._shapes * (shares @ shapes / (shapes @ shapes or 1.0))

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        rng = np.random.default_rng(seed)
        drawn = self._draw.draw(rng, steps)
        rest = self._estimated(drawn, stop, rng) - self._mean_field[drawn]
        return blocks_of_values(self._mean_field.sum() + rest / self._probabilities[drawn])

    def piece_sums(self, pieces: Ints, stop: StopFlag) -> Floats:
        return self.shares(self.choices[pieces], stop)[:, None]

    def _estimated(self, places: Ints, stop: StopFlag, rng: np.random.Generator) -> Floats:
        if self._draws_rows:
            return self.shares(self.choices[places], stop, rng)
        distinct, repeats = np.unique(places, return_inverse=True)
        return self.shares(self.choices[distinct], stop)[repeats]

    def shares(self, choices: Ints, stop: StopFlag, rng: np.random.Generator | None = None) -> Floats:
        """The energy of each (P, Q), its mirror image included; with `rng`, an estimate of it."""
        shares = np.zeros(len(choices))
        for span in spans(len(choices), MATRICES_AT_ONCE if rng else self.fewest_pieces):
            if stop[0]:
                break
            p, q = choices[span].T
            forms = self._forms(self._pairs.products(q, p), rng)
            shares[span] = np.where(p == q, 0.5, 1.0) * forms
        return shares

    def _forms(self, blocks: dict[SpinPair, Floats], rng: np.random.Generator | None) -> Floats:
        """(ac|bd) M_ac M_db − (ad|bc) M_ac M_db."""
        system = self._system
        densities = [blocks[0, 0] + blocks[1, 1]] if system.restricted else [blocks[0, 0], blocks[1, 1]]
        direct = sum(
            (1 + (s != t)) * system.integrals.coulomb_forms(densities[s], densities[t], (s, t))
            for s, t in combinations_with_replacement(range(len(densities)), 2)
        )
        return np.asarray(direct - sum(self._estimates.forms(list(blocks.items()), rng, rows=1)))
