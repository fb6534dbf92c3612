"""The four-virtual integrals as a quadratic form, Σ x_ab (ac|bd) x_cd, for batches of matrices x."""

import threading
from collections.abc import Callable
from functools import partial
from math import ceil

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats
from .._base.blas import product
from .._base.cost import Cost, copies
from .._base.parallel import spans
from .._integrals.integrals import SpinPair
from .._integrals.system import System

Stacks = list[tuple[SpinPair, Floats]]
"""Batches of matrices x[n, a, b], each with the spins of its a and b."""
ROWS = 3
"""The number of rows of a matrix that are sampled to estimate its form."""
_IN_A_PASS, MATRICES_AT_ONCE, ROWS_AT_ONCE = 64, 16, 48


def batch_size(doubles_each: int) -> int:
    """Return how many matrices to handle at once: a few megabytes, but enough for a pass over (ac|bd)."""
    return max(_IN_A_PASS, 500_000 // max(doubles_each, 1))


def ladder_forms(system: System, stacks: Stacks) -> list[Floats]:
    """Return the exact form of each matrix, as [stack][n]."""
    return _joined(system.integrals.ladder_forms, system, stacks)


def _joined(forms_of: Callable[[Floats, SpinPair], Floats], system: System, stacks: Stacks) -> list[Floats]:
    """Apply `forms_of` to the stacks, in one call for each pair of spins, skipping matrices that are 0."""
    groups: dict[SpinPair, list[int]] = {}
    for place, (spins, _) in enumerate(stacks):
        groups.setdefault((0, 0) if system.restricted else spins, []).append(place)
    forms: dict[int, Floats] = {}
    for spins, places in groups.items():
        own = [stacks[place][1] for place in places]
        joined = own[0] if len(own) == 1 else np.concatenate(own)
        values, present = np.zeros(len(joined)), joined.any(axis=(1, 2))
        if present.any():
            values[present] = forms_of(joined if present.all() else joined[present], spins)
        forms.update(
            zip(places, np.split(values, np.cumsum([len(x) for x in own[:-1]], dtype=int)), strict=True)
        )
    return [forms[place] for place in range(len(stacks))]


class LadderEstimates:
    """Unbiased estimates of the forms, for use within one sample of a sampler.

    With fitted integrals, the share of one row a is Σ_Q B_acQ x_cd (x_ab B_bdQ). That costs v²Q flop, and no
    pass over the integrals. Divided by |x_a|² it is a mean Coulomb integral, which varies little between
    rows. So a few rows will do, if they are sampled in proportion to |x_a|².
    """

    def __init__(self, system: System, dtype: DTypeLike = np.float64) -> None:
        self._system, self._dtype = system, dtype
        pairs, copied, flop = system.integrals.ladder_cost()[:3]
        squares, nvir = float(pairs @ pairs.astype(float)), max(one.nvir for one in system.orbitals)
        one_pass = Cost(flop, calls=10 * nvir * len(pairs)) + copies(2 * squares)
        whole = (1 / _IN_A_PASS) * one_pass + Cost(
            2 * squares / len(pairs) + 8 * copied * (2.0 * pairs.sum()) ** 1.5
        )
        by_rows = Cost(
            np.dtype(dtype).itemsize / 2 * ROWS * nvir**2 * len(pairs) * flop / max(squares, 1), calls=4
        )
        self.exact_cost = whole
        """The cost of one exact form."""
        self.samples_rows = bool(flop and not copied and by_rows.seconds < whole.seconds)
        """Whether sampling rows is possible and cheaper than that. If not, the forms are exact."""
        self.cost, self.shortest_chain = (
            (by_rows, MATRICES_AT_ONCE) if self.samples_rows else (whole, _IN_A_PASS)
        )
        self._lock, self._factors = threading.Lock(), list[Floats]()

    def forms(self, stacks: Stacks, rng: np.random.Generator | None, rows: int = ROWS) -> list[Floats]:
        """Estimate each form from so many `rows`, as [stack][n]. Without `rng`, the forms are exact."""
        if rng is None or not self.samples_rows:
            return ladder_forms(self._system, stacks)
        with self._lock:
            for spin in range(len(self._factors), 2 - self._system.restricted):
                factors = self._system.integrals.factors(spin, self._dtype)
                assert factors
                self._factors.append(factors.vv)
        return _joined(partial(self._by_rows, rng, rows), self._system, stacks)

    def _by_rows(self, rng: np.random.Generator, count: int, stack: Floats, spins: SpinPair) -> Floats:
        """Return an estimate of the form of each stack[n], from `count` of its rows."""
        left, right = (self._factors[spin] for spin in spins)
        forms, points = np.zeros(len(stack)), rng.random(len(stack))
        batches = ceil(len(stack) * count / ROWS_AT_ONCE)
        for span in spans(len(stack), ceil(len(stack) / batches)):
            x = stack[span].astype(right.dtype, copy=False)
            squares = np.einsum("nab,nab->na", x, x, dtype=float)
            edges = np.cumsum(squares, axis=1)
            # Systematic sampling: one row from each of `count` equal parts of the squared norm.
            marks = (1 - points[span, None] + np.arange(count)) / count * edges[:, -1:]
            rows = (edges[:, None, :] < marks[:, :, None]).sum(axis=2)
            chosen = np.take_along_axis(x, rows[:, :, None], axis=1).reshape(-1, len(right))
            halves = product(chosen, right.reshape(len(right), -1)).reshape(*rows.shape, *right.shape[1:])
            shares = np.zeros(rows.shape)
            for (n, turn), a in np.ndenumerate(rows):
                shares[n, turn] = np.einsum("cd,cd->c", product(left[a], halves[n, turn].T), x[n]).sum(
                    dtype=float
                )
            weights = np.take_along_axis(squares, rows, axis=1)
            forms[span] = edges[:, -1] * np.mean(shares / np.where(weights > 0, weights, 1.0), axis=1)
        return forms
