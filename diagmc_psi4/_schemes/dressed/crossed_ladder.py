"""The one diagram of <t²/2|V|t²/2> that costs v⁶ to sum. It is small, so it is drawn instead.

E = ½ Σ over hole pairs P, Q of <ab||cd> M_ac M_db,    M_ac = t_Qae t_Pce
"""

import time

import numpy as np

from ..._arrays import Floats, Ints
from ..._sampling.terms import Blocks, ExactTerm, Plan, StopFlag, Term
from .direct_draws import blocks_of_values
from .pair_interactions import SECONDS_PER_FLOP, batch_size
from .tensors import Tensor

TERM = Term("quadruples-quadruples, crossed ladder", 5)


def crossed_ladder_plan(doubles: Tensor) -> Plan:
    start = time.perf_counter()
    ladder = CrossedLadder(doubles)
    if len(ladder.choices) > ladder.trusted_steps:
        return Plan(samplers=(ladder,))
    return Plan(exact=(ExactTerm(TERM, ladder.exact_sum(), time.perf_counter() - start),))


class CrossedLadder:
    """A step draws P ≤ Q in proportion to |M|² + (tr M)², which bounds their share."""

    name = TERM.name
    terms = (TERM,)
    updates: tuple[str, ...] = ()
    shortest_chain = 64
    trusted_steps = 256

    def __init__(self, doubles: Tensor) -> None:
        self._hamiltonian = doubles.hamiltonian
        whole = doubles.dense()
        self._pairs = whole[np.triu_indices(len(whole), 1)]
        del whole
        count, nparticles, _ = self._pairs.shape
        amplitudes, densities = (
            x.reshape(count, nparticles**2) for x in (self._pairs, self._pairs @ self._pairs)
        )
        guide = np.triu(np.abs(densities @ densities.T) + (amplitudes @ amplitudes.T) ** 2)
        self.choices = np.argwhere(guide)
        """The (P, Q) whose M is not zero."""
        self._probabilities = guide[guide > 0] / guide.sum()
        self._batch = batch_size(nparticles**2)
        self.step_cost = SECONDS_PER_FLOP * nparticles**4 / 2

    def exact_sum(self) -> float:
        return float(self._shares(self.choices, np.zeros(1, np.uint8)).sum())

    def run(self, seed: np.random.SeedSequence, steps: int, stop: StopFlag) -> Blocks:
        drawn = np.random.default_rng(seed).choice(len(self.choices), steps, p=self._probabilities)
        distinct, repeats = np.unique(drawn, return_inverse=True)
        return blocks_of_values(
            self._shares(self.choices[distinct], stop)[repeats] / self._probabilities[drawn]
        )

    def _shares(self, choices: Ints, stop: StopFlag) -> Floats:
        integrals = self._hamiltonian._integrals
        nalpha = self._hamiltonian._orbitals[0].nvir
        halves = slice(nalpha), slice(nalpha, None)
        shares = np.zeros(len(choices))
        for start in range(0, len(choices), self._batch):
            p, q = choices[start : start + self._batch].T
            m = self._pairs[q] @ self._pairs[p].swapaxes(1, 2)
            for spins in ((0, 0), (0, 1), (1, 0), (1, 1)):
                if stop[0]:
                    return shares
                near, far = (halves[spin] for spin in spins)
                direct = np.einsum("nac,nac->n", m[:, near, near], integrals.coulomb(m[:, far, far], spins))
                exchange = np.einsum("nac,nac->n", m[:, near, far], integrals.ladder(m[:, near, far], spins))
                shares[start : start + self._batch] += np.where(p == q, 0.5, 1.0) * (direct - exchange)
        return shares
