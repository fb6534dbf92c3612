"""The one diagram of <t²/2|V|t²/2> that costs v⁶ to sum. It is small, so it is drawn instead.

E = ½ Σ over hole pairs P, Q of <ab||cd> M_ac M_db,    M_ac = t_Qae t_Pce
"""

import time
from functools import cached_property

import numpy as np

from ..._base.arrays import Floats, Ints
from ..._base.blas import product
from ..._sampling.terms import Blocks, ExactTerm, Plan, StopFlag, Term
from .direct_draws import blocks_of_values
from .ladder_forms import SECONDS_PER_FLOP, batch_size, ladder_forms
from .pair_matrices import PairMatrices
from .tensors import Tensor

TERM = Term("quadruples-quadruples, crossed ladder", 5)
DIAGRAM = "ijab,klcd,efac,ijde,klbf"
_MOST_HOLES_SUMMED = 6
"""With so few pairs of hole pairs, drawing them would take longer."""
_FITTED_CHOICES = 32


def crossed_ladder_plan(doubles: Tensor) -> Plan:
    start = time.perf_counter()
    ladder = CrossedLadder(doubles)
    if doubles.system.spin_orbitals.nholes > _MOST_HOLES_SUMMED and len(ladder.choices):
        return Plan(samplers=(ladder,))
    return Plan(exact=(ExactTerm(TERM, ladder.exact_sum(), time.perf_counter() - start),))


class CrossedLadder:
    """A step draws P ≤ Q in proportion to |M|² + (tr M)², which bounds their share.

    If all Coulomb integrals were one number J, the share would be J ((tr M)² − |M|²). That much is summed
    over all P and Q, and only the rest is drawn.
    """

    name = TERM.name
    terms = (TERM,)
    updates: tuple[str, ...] = ()
    shortest_chain = 64
    trusted_steps = 256

    def __init__(self, doubles: Tensor) -> None:
        self._system = doubles.system
        self._pairs = PairMatrices(doubles)
        count, nparticles = len(self._pairs.holes), self._pairs.nparticles
        self._batch = batch_size(nparticles**2)
        norms, traces = np.abs(self._pairs.density_overlaps()), self._pairs.overlaps()
        importance = np.triu(norms + traces**2)
        self.choices = np.argwhere(importance)
        """The (P, Q) whose M is not zero."""
        self._probabilities = importance[importance > 0] / importance.sum()
        self._shapes = ((traces**2 - norms) * (1 - np.eye(count) / 2))[importance > 0]
        nirrep = len(np.unique(self._system.spin_orbitals.irreps))
        self.step_cost = SECONDS_PER_FLOP * nparticles**4 / (3 * nirrep)

    @cached_property
    def _mean_field(self) -> Floats:
        """The share of each choice, with J fitted to some typical ones."""
        quantiles = (np.arange(_FITTED_CHOICES) + 0.5) / _FITTED_CHOICES
        typical = np.searchsorted(np.cumsum(self._probabilities), quantiles)
        shares = self.shares(self.choices[typical], np.zeros(1, np.uint8)) / self._probabilities[typical]
        shapes = self._shapes[typical] / self._probabilities[typical]
        return self._shapes * (shares @ shapes / (shapes @ shapes or 1.0))

    def exact_sum(self) -> float:
        return float(self.shares(self.choices, np.zeros(1, np.uint8)).sum())

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        drawn = np.random.default_rng(seed).choice(len(self.choices), steps, p=self._probabilities)
        distinct, repeats = np.unique(drawn, return_inverse=True)
        rest = self.shares(self.choices[distinct], stop)[repeats] - self._mean_field[drawn]
        return blocks_of_values(self._mean_field.sum() + rest / self._probabilities[drawn])

    def shares(self, choices: Ints, stop: StopFlag) -> Floats:
        """The energy of each (P, Q), its mirror image included."""
        shares = np.zeros(len(choices))
        for start in range(0, len(choices), self._batch):
            if stop[0]:
                break
            p, q = choices[start : start + self._batch].T
            forms = self._forms(product(self._pairs.whole(q), self._pairs.whole(p).swapaxes(1, 2)))
            shares[start : start + self._batch] = np.where(p == q, 0.5, 1.0) * forms
        return shares

    def _forms(self, m: Floats) -> Floats:
        """(ac|bd) M_ac M_db − (ad|bc) M_ac M_db."""
        system = self._system
        halves = slice(system.orbitals[0].nvir), slice(system.orbitals[0].nvir, None)
        blocks = {(s, t): m[:, halves[s], halves[t]] for s in (0, 1) for t in (0, 1)}
        densities = [blocks[0, 0] + blocks[1, 1]] if system.restricted else [blocks[0, 0], blocks[1, 1]]
        direct = sum(
            np.einsum("nac,nac->n", near, system.integrals.coulomb(far, (s, t)))
            for s, near in enumerate(densities)
            for t, far in enumerate(densities)
        )
        return np.asarray(direct - sum(ladder_forms(system, list(blocks.items()))))
