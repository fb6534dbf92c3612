"""The ring interaction of CCSD, W_mbej = <mb̃||ej̃> + ½ <mn||ef> t_jn^bf, with the Fock terms inside it.

In the particle-hole matrices of _contractions/channels.py, with T[ia, me] = t_im^ae and K[me, nf] = <mn||ef>,
the rings of the residual are T W + (T W)ᵀ. Their part of second order in T is T K T. K is symmetric, so the
½ K T in W can be replaced by the lower triangle of K times T, at half the cost.

The terms P(ab) F_be t_ij^ae − P(ij) F_mj t_im^ab come from adding ½ (δ_mj F_be − δ_eb F_mj) to W.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Floats
from .._base.blas import product
from .._base.parallel import in_parallel, stop_if_dropped
from .._base.tasks import run_tasks
from .._contractions.channels import DEPTH, Blocks, amplitude_blocks, height, panels, stretches, unpacked
from .._contractions.doubles import Doubles
from .._core.pair_blocks import Action
from .._integrals.integrals import SpinPair, ordered_spin_pairs
from .._integrals.pair_matrix.pair_array import PLAIN, PairArray, ParticleHoleView, irrep_count
from .._integrals.system import System

_Kinds = tuple[str, str]
"""The spin states of the pairs jb and me."""
_SPINS = {"singlet": (0, 0), "triplet": (0, 0), "aa": (0, 0), "ab": (0, 1), "ba": (1, 0), "bb": (1, 1)}
"""The spins of the occupied and of the virtual orbital in the pairs of each spin state."""


class RingInteraction:
    """The transpose of W, as the matrix [jb, me], with a block for each pair of spin states."""

    def __init__(self, system: System, dtype: DTypeLike) -> None:
        self._system, self._arrays = system, dict[_Kinds, PairArray]()
        for spins in ordered_spin_pairs(system.orbitals):
            for kinds in self._exchange_factors(spins) | self._coulomb_factors(spins):
                (j, b), (m, e) = ([system.orbitals[spin] for spin in _SPINS[kind]] for kind in kinds)
                self._arrays[kinds] = PairArray((j, m), (b, e), (PLAIN,), irrep_count(system.orbitals), dtype)

    @property
    def buffers(self) -> list[Floats]:
        return [array.values for array in self._arrays.values()]

    @property
    def blocks(self) -> Blocks:
        return {kinds: [ParticleHoleView(array)] for kinds, array in self._arrays.items()}

    def _exchange_factors(self, spins: SpinPair) -> dict[_Kinds, float]:
        """Return the blocks that (me|bj) enters, with its factors. m and e have the first spin."""
        if self._system.restricted:
            return {("singlet", "singlet"): 2.0}
        return {("ab"[spins[1]] * 2, "ab"[spins[0]] * 2): 1.0}

    def _coulomb_factors(self, spins: SpinPair) -> dict[_Kinds, float]:
        """Return the blocks that (mj|be) enters, with its factors. m and j have the first spin."""
        if self._system.restricted:
            return {("singlet", "singlet"): -1.0, ("triplet", "triplet"): -1.0}
        kind = "ab"[spins[0]] + "ab"[spins[1]]
        return {(kind, kind): -1.0}

    def add_integrals(self, spins: SpinPair, m: int, exchange: Floats, coulomb: Floats) -> None:
        """Add (me|bj) − (mj|be), each given as [j, e, b]. Calls for different m may run at once."""
        self._add_columns(self._exchange_factors(spins), m, exchange)
        self._add_columns(self._coulomb_factors(spins), m, coulomb)

    def add_fock(self, spins: SpinPair, occupied: Floats, virtual: Floats) -> None:
        """Add the terms in F_mj of the first spin, as [m, j], and in F_be of the second, as [b, e]."""
        diagonal = np.arange(len(virtual))

        def add(m: int) -> None:
            coulomb = np.zeros((len(occupied), *virtual.shape), self.buffers[0].dtype)
            coulomb[m] = -0.5 * virtual.T
            coulomb[:, diagonal, diagonal] += 0.5 * occupied[m, :, None]
            self._add_columns(self._coulomb_factors(spins), m, coulomb)

        in_parallel(add, range(len(occupied)))

    def _add_columns(self, factors: dict[_Kinds, float], m: int, values: Floats) -> None:
        for kinds, factor in factors.items():
            ParticleHoleView(self._arrays[kinds], factor).move_dense(
                Action.COLLECT, range(len(values)), range(m, m + 1), values.swapaxes(1, 2)[:, :, None]
            )

    def add_doubles(self, t2: Doubles, t2_1: Doubles) -> None:
        """Add Σ T[jb, nf] K[me, nf] over nf ≤ me. The first-order doubles supply K = D t₂⁽¹⁾.

        The pairs are ordered by their spin state, and then by their occupied orbital. A task takes some rows
        jb, and runs through nf in stretches. The square of K on the diagonal of a stretch counts half.
        """
        amplitudes = amplitude_blocks(t2)
        integrals = {kinds: replace(view, weighted=True) for kinds, [view] in amplitude_blocks(t2_1).items()}

        def inner_kinds(kinds: _Kinds) -> list[str]:
            """Return the spin states of nf that couple to both jb and me, and do not follow that of me."""
            candidates = [inner for outer, inner in integrals if outer == kinds[1] and inner <= outer]
            return [inner for inner in candidates if (kinds[0], inner) in amplitudes]

        def add(task: tuple[_Kinds, range, int]) -> None:
            kinds, rows, irrep = task
            target = ParticleHoleView(self._arrays[kinds])
            columns = range(target.sides(1)[0].nocc)
            out = np.zeros((height(target, 0, rows, irrep), height(target, 1, columns, irrep)), t2.dtype)
            for kind in inner_kinds(kinds) if out.size else ():
                view, on_diagonal = integrals[kinds[1], kind], kind == kinds[1]
                for inner in stretches(view, 1, irrep, min(DEPTH, out.shape[1] // 8 + 1)):
                    stop_if_dropped()
                    lower = unpacked([view], columns[inner.start :] if on_diagonal else columns, inner, irrep)
                    if on_diagonal:
                        lower[: lower.shape[1]] *= 0.5
                    left = unpacked(amplitudes[kinds[0], kind], rows, inner, irrep)
                    product(left, lower.T, out[:, out.shape[1] - len(lower) :], accumulate=True)
            target.move(Action.COLLECT, rows, columns, irrep, out)

        tasks = [
            (kinds, rows, irrep)
            for kinds, array in self._arrays.items()
            for irrep in range(array.nirrep * bool(inner_kinds(kinds)))
            for rows in panels(ParticleHoleView(array), 0)
        ]
        costs = [len(rows) * (2 * len(inner_kinds(kinds)) - 1) for kinds, rows, _ in tasks]
        run_tasks(add, tasks, costs)
