"""The κ-OOMP2 energy of a determinant, and its gradient with respect to orbital rotations.

In semicanonical orbitals (Lee and Head-Gordon, J. Chem. Theory Comput. 14, 5203 (2018)),

    E = E(determinant) + ¼ Σ |<ij||ab>|² φ(Δ),    φ(Δ) = −(1 − exp(−κΔ))² / Δ,    Δ = ε_a + ε_b − ε_i − ε_j

A rotation x_ia changes the integrals, and through the Fock matrix it changes Δ. The derivative of E with
respect to the Fock matrix is a density γ, whose elements are divided differences of φ. For each spin,

    ½ ∂E/∂x_ia = f_ia + (γ f − f γ)_ia + (J − K)[γ]_ia + Σ T_ic,jb (ac|jb) − Σ T_ka,jb (ki|jb)

with the amplitudes T = φ <ij||ab>, in which j and b take both spins. The last two sums are called the
amplitude gradient here.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Floats
from ..._base.blas import product
from ..._base.errors import DiagMCError
from ..._base.parallel import thread_count
from ..._base.settings import format_bytes
from .orbitals import Spaces
from .repulsion import ExactRepulsion, Repulsion
from .rows import side_by_side, stacked, working_doubles

_DEGENERATE = 1e-5
"""The spacing, in Eh, below which the mean of φ' replaces a divided difference. Both err by 1e-11 there."""
_ARRAYS_PER_OCCUPIED, _TABLE_DOUBLES_PER_PAIR, _ROWS_PER_THREAD, _MATRICES_PER_SPIN = 7, 250, 64, 60
"""The counts of work arrays that `Functional.prepare` allows for, in units of N² or o N² doubles."""


@dataclass(frozen=True, eq=False)
class Point:
    """The energy and the gradient at one determinant. Each list has an entry for each spin."""

    spins: list[Spaces]
    """The semicanonical orbitals."""
    unitaries: list[Floats]
    """The rotations [given orbital, semicanonical orbital]."""
    levels: list[Floats]
    """The semicanonical orbital energies."""
    focks: list[Floats]
    """The Fock matrices over the basis functions, as [μ, ν]."""
    determinant_energy: float
    energy: float
    residuals: list[Floats]
    """The gradient [i, a], divided by twice the electrons in an orbital. Without correlation it is f_ia."""


class Functional:
    """The κ-OOMP2 energy as a function of the orbitals."""

    def __init__(
        self,
        kappa: float,
        constant: float,
        one_electron: Floats,
        mean_field: Repulsion,
        correlation: Repulsion,
    ) -> None:
        """Store the Hamiltonian, whose `one_electron` matrix is [μ, ν].

        `mean_field` has the integrals for the Fock matrix, and `correlation` those for the doubles. They may
        be one object.
        """
        self._kappa, self._constant, self._one_electron = kappa, constant, one_electron
        self._mean_field, self._correlation = mean_field, correlation

    def prepare(self, spins: Sequence[Spaces], memory: int) -> None:
        """Compute the integrals over basis functions, or refuse at once if `memory` bytes are too few.

        Memory beyond the minimum is used to store conventional integrals.
        """
        sources, threads = dict.fromkeys((self._mean_field, self._correlation)), thread_count()
        size, nocc = len(self._one_electron), [spin.nocc for spin in spins]
        matrices = (_MATRICES_PER_SPIN + sum(nocc)) * len(spins) + _TABLE_DOUBLES_PER_PAIR // 2
        per_thread = (_ARRAYS_PER_OCCUPIED * max(nocc) + _ROWS_PER_THREAD) * size**2 + working_doubles(size)
        least = 8 * (matrices * size**2 + threads * per_thread) + sum(one.memory_needed() for one in sources)
        least += self._correlation.memory_of_gradients(spins, threads)
        if least > memory:
            exact = any(isinstance(one, ExactRepulsion) for one in sources)
            raise DiagMCError(
                f"The kappa-OOMP2 orbitals need {format_bytes(least)} of memory, but the setting is "
                f"{format_bytes(memory)}. Raise it, "
                + ("set mp_type and scf_type to df, " if exact else "")
                + "or set diagmc_orbitals to pbe0."
            )
        for source in sources:
            source.prepare(memory - least)

    def at(self, spins: Sequence[Spaces]) -> Point:
        """Return the energy and the gradient at these orbitals."""
        focks = [self._one_electron + field for field in self._mean_field.fields(spins)]
        levels, unitaries = map(list, zip(*map(Spaces.semicanonical, spins, focks), strict=True))
        spins = list(map(Spaces.transformed, spins, unitaries))
        traces = [
            np.vdot(spin.occupied, product(self._one_electron + fock, spin.occupied))
            for spin, fock in zip(spins, focks, strict=True)
        ]
        energy = self._constant + float(traces[0] + traces[-1]) / 2

        doubles = _Doubles(self._kappa, spins, levels)
        residuals = self._correlation.amplitude_gradients(spins, doubles.amplitudes)
        densities = []
        for s, (spin, fock) in enumerate(zip(spins, focks, strict=True)):
            fov, (oo, vv) = spin.over_orbitals(fock)[: spin.nocc, spin.nocc :], doubles.densities(s)
            residuals[s] += fov + product(oo, fov) - product(fov, vv)
            half = np.hstack([product(spin.occupied, oo), product(spin.virtual, vv)])
            densities.append(product(half, spin.coefficients.T))
        for s, response in enumerate(self._mean_field.responses(spins, densities)):
            residuals[s] = (residuals[s] + product(response, spins[s].virtual)) * spins[s].free
        return Point(spins, unitaries, levels, focks, energy, energy + doubles.energy(), residuals)


class _Doubles:
    """The amplitudes T for one occupied orbital at a time, and the sums over them that E and γ need."""

    def __init__(self, kappa: float, spins: Sequence[Spaces], levels: Sequence[Floats]) -> None:
        self._kappa, self._spins, self._levels = kappa, spins, levels
        self._gaps = [e[spin.nocc :] - e[: spin.nocc, None] for spin, e in zip(spins, levels, strict=True)]
        if (lowest := min(gaps.min(initial=np.inf) for gaps in self._gaps)) <= 0:
            raise NoGapError(
                "The kappa-OOMP2 energy is not defined for this determinant: an occupied level lies "
                f"{-lowest:.2g} Eh above an empty one. Check the multiplicity, and docc and socc."
            )
        self._decays = [np.exp(-kappa * gaps) for gaps in self._gaps]
        # Each spin's sums are kept apart by the other spin and j, and added in that order, so that threads
        # have no effect on rounding. Each is [φ or φ', p, q].
        self._occupied_sums: list[dict[tuple[int, int], Floats]] = [{} for _ in spins]
        self._virtual_sums: list[dict[tuple[int, int], Floats]] = [{} for _ in spins]

    def amplitudes(self, s: int, t: int, j: int, integrals: Floats) -> Floats:
        """Return T[i, a, b] from (ia|jb) as [i, a, b], and record their part of E and γ.

        The orbitals i and a have spin s, and j and b spin t. Arrays are updated in place to save memory.
        """
        gaps = self._gaps[s][:, :, None] + self._gaps[t][j]
        slopes = self._decays[s][:, :, None] * self._decays[t][j]
        weights = 1 - slopes
        slopes *= weights
        weights *= weights
        weights /= -gaps  # φ
        slopes *= -2 * self._kappa
        slopes -= weights
        slopes /= gaps  # φ'
        del gaps
        antisymmetrised = (
            2 // len(self._spins) * integrals - integrals.swapaxes(1, 2) if s == t else integrals
        )
        weights *= antisymmetrised
        slopes *= antisymmetrised
        both = weights, slopes
        self._occupied_sums[s][t, j] = np.array(
            [product(side_by_side(x), side_by_side(integrals).T) for x in both]
        )
        self._virtual_sums[t][s, j] = np.array([product(stacked(x).T, stacked(integrals)) for x in both])
        return weights

    def energy(self) -> float:
        totals = [
            _total(sums, spin.nocc)[0] for sums, spin in zip(self._occupied_sums, self._spins, strict=True)
        ]
        return float(sum(map(np.trace, totals))) / len(self._spins)

    def densities(self, s: int) -> tuple[Floats, Floats]:
        """Return the blocks γ[i, j] and γ[a, b] of spin s."""
        spin, levels = self._spins[s], self._levels[s]
        return (
            -_divided_differences(_total(self._occupied_sums[s], spin.nocc), -levels[: spin.nocc]),
            _divided_differences(_total(self._virtual_sums[s], spin.nvir), levels[spin.nocc :]),
        )


class NoGapError(DiagMCError):
    """An occupied level lies above a virtual one. The line search answers this with a shorter step."""


def _total(sums: dict[tuple[int, int], Floats], size: int) -> Floats:
    return sum((sums[key] for key in sorted(sums)), np.zeros((2, size, size)))


def _divided_differences(sums: Floats, levels: Floats) -> Floats:
    """Return Σ g_p g_q (φ_p − φ_q) / (level_p − level_q) as [p, q].

    Here g_p is an integral <ij||ab> with one index set to p, and the sum is over its other three. `sums`
    holds Σ φ_p g_p g_q and Σ φ'_p g_p g_q, as [2, p, q].
    """
    (values, slopes), spacings = sums, levels[:, None] - levels
    close = np.abs(spacings) < _DEGENERATE
    return np.where(close, (slopes + slopes.T) / 2, (values - values.T) / np.where(close, 1.0, spacings))
