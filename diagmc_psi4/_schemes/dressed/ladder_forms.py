"""The four-virtual integrals as a quadratic form, x_ab (ac|bd) x_cd, over batches of matrices."""

import threading

import numpy as np
from numpy.typing import DTypeLike

from ..._base.arrays import Floats
from ..._base.blas import product
from ..._base.cost import Cost, copies
from ..._base.parallel import spans
from ..._integrals.integrals import SpinPair
from ..._integrals.system import System

Stacks = list[tuple[SpinPair, Floats]]
ROWS = 2
"""Of a matrix, that an estimate of its form draws."""
_IN_A_PASS, MATRICES_AT_ONCE = 64, 16


def batch_size(doubles_each: int) -> int:
    """How many to handle at once: a few megabytes, but enough to pay for a pass over the integrals."""
    return max(_IN_A_PASS, 500_000 // max(doubles_each, 1))


def ladder_forms(system: System, stacks: Stacks) -> list[Floats]:
    """For each x of each stack. Stacks of the same orbitals share a pass."""
    groups: dict[SpinPair, list[int]] = {}
    for place, (spins, _) in enumerate(stacks):
        groups.setdefault((0, 0) if system.restricted else spins, []).append(place)
    forms: dict[int, Floats] = {}
    for spins, places in groups.items():
        joined = np.concatenate([stacks[place][1] for place in places])
        values, present = np.zeros(len(joined)), joined.any(axis=(1, 2))
        joined = joined[present]
        values[present] = np.einsum("nab,nab->na", joined, system.integrals.ladder(joined, spins)).sum(
            1, float
        )
        edges = np.cumsum([len(stacks[place][1]) for place in places])
        forms.update(zip(places, np.split(values, edges[:-1]), strict=True))
    return [forms[place] for place in range(len(stacks))]


class LadderEstimates:
    """Unbiased estimates of the forms, for a step of a sampler.

    With fitted integrals, the share of one row a is Σ_Q B_acQ x_cd (x_ab B_bdQ), which costs v²Q and no pass.
    Over |x_a|² it is a mean Coulomb integral, so a few rows that are drawn by their squared norms will do.
    """

    def __init__(self, system: System, dtype: DTypeLike = np.float64) -> None:
        self._system, self._dtype = system, dtype
        pairs, copied, flop = system.integrals.ladder_cost()[:3]
        squares, nvir = float(pairs @ pairs.astype(float)), max(one.nvir for one in system.orbitals)
        one_pass = Cost(flop, calls=10 * nvir * len(pairs)) + copies(2 * squares)
        whole = (1 / _IN_A_PASS) * one_pass + Cost(
            4 * squares / len(pairs) + 8 * copied * (2.0 * pairs.sum()) ** 1.5
        )
        by_rows = Cost(4 * ROWS * nvir**2 * len(pairs) * flop / max(squares, 1), calls=4)
        self.exact_cost, self.draws_rows = (
            whole,
            bool(flop and not copied and by_rows.seconds < whole.seconds),
        )
        self.cost, self.shortest_chain = (
            (by_rows, MATRICES_AT_ONCE) if self.draws_rows else (whole, _IN_A_PASS)
        )
        self._lock, self._factors = threading.Lock(), list[Floats]()

    def forms(self, stacks: Stacks, rng: np.random.Generator | None) -> list[Floats]:
        """Without `rng` they are exact."""
        if rng is None or not self.draws_rows:
            return ladder_forms(self._system, stacks)
        with self._lock:
            for spin in range(len(self._factors), 2 - self._system.restricted):
                factors = self._system.integrals.factors(spin, self._dtype)
                assert factors
                self._factors.append(factors.vv)
        return [self._by_rows(stack, spins, rng.random(len(stack))) for spins, stack in stacks]

    def _by_rows(self, stack: Floats, spins: SpinPair, points: Floats) -> Floats:
        left, right = (self._factors[0 if self._system.restricted else spin] for spin in spins)
        squares, forms = np.einsum("nab,nab->na", stack, stack).astype(float), np.zeros(len(stack))
        present = np.flatnonzero(squares.any(axis=1))
        for own in (present[span] for span in spans(len(present), MATRICES_AT_ONCE)):
            edges = np.cumsum(squares[own], axis=1)
            # One from each of `ROWS` equal parts of the norm.
            marks = (1 - points[own, None] + np.arange(ROWS)) / ROWS * edges[:, -1:]
            rows = (edges[:, None, :] < marks[:, :, None]).sum(axis=2)
            x = stack[own].astype(right.dtype)
            chosen = np.take_along_axis(x, rows[:, :, None], axis=1).reshape(-1, len(right))
            halves = product(chosen, right.reshape(len(right), -1)).reshape(len(own), ROWS, *right.shape[1:])
            for n, matrix, labels, half, norm in zip(own, x, rows, halves, edges[:, -1], strict=True):
                shares = np.einsum("rcq,rcq->rc", product(matrix, half), left[labels]).sum(
                    axis=1, dtype=float
                )
                forms[n] = norm * np.mean(shares / squares[n, labels])
        return forms
