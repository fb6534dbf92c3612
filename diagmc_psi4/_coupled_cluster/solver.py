"""The CCSD iterations, and the estimate of how far their energy still is from convergence.

After DIIS, let t̄ be the combination of the earlier amplitudes, s its step, and t = t̄ + s the new amplitudes.
The energy is that of the Lagrangian, with t in place of the Λ amplitudes:

    E = E(t̄) + <t|D|s>

That removes most of the error of first order in s. By the Cauchy-Schwarz inequality, the rest of it is a
fraction of ρ = √(E <s|D|s>), and so is the error of a (T) correction that is computed from t. The fraction
grows with the difference between Λ and t, for which the T1 diagnostic and the largest doubles amplitude stand
in. In the first iterations, the last change of E is the better guide. The constants were chosen to bound the
errors of 25 molecules, and benchmarks/ccsd_errors.py tests them on others.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from .._base.errors import DiagMCError
from .._contractions.doubles import Doubles
from .._sampling.terms import Convergence, StoredAmplitudes
from .amplitudes import ClusterAmplitudes, dot
from .diis import Diis

_LEAST_FRACTION, _FRACTION_PER_T1, _FRACTION_PER_SQUARED_T2 = 0.04, 2.0, 2.0
_SHARE_OF_LAST_CHANGE = 0.6
"""The errors that remain after a change fall geometrically, and add up to about this share of it."""
_LARGEST_STEP = 1e3
"""The amplitudes have run away if a step is longer than this."""
_OVERLAP_TOLERANCE = 1e-5
"""Saved amplitudes are used only if their overlap with t₂⁽¹⁾ has changed by less than this share."""


@dataclass(frozen=True)
class Tolerances:
    """The iterations end when all three measures of a `Convergence` are at or below these."""

    remainder: float = math.inf
    change: float = math.inf
    step: float = math.inf

    def met_by(self, state: Convergence) -> bool:
        return state.remainder <= self.remainder and state.change <= self.change and state.step <= self.step


def restored(
    stored: StoredAmplitudes | None, t2_1: Doubles, warn: Callable[[str], None]
) -> tuple[Convergence | None, ClusterAmplitudes]:
    """Return the stored state and amplitudes if they suit these orbitals, and otherwise the first order."""
    amplitudes = ClusterAmplitudes.first_order(t2_1)
    if stored is None:
        return None, amplitudes
    state, buffers = stored
    if [len(buffer) for buffer in buffers] == [len(buffer) for buffer in amplitudes.buffers]:
        for target, source in zip(amplitudes.buffers, buffers, strict=True):
            target[:] = source
        mismatch = abs(t2_1.through_denominators(amplitudes.t2) - state.overlap)
        if mismatch <= _OVERLAP_TOLERANCE * abs(state.overlap):
            return state.with_uncertainty(mismatch), amplitudes
    warn("The CCSD iterations start again: the saved amplitudes belong to another rotation of the orbitals.")
    return None, ClusterAmplitudes.first_order(t2_1)


def iterations(
    residual: Callable[[ClusterAmplitudes], ClusterAmplitudes],
    t2_1: Doubles,
    diis: Diis,
    amplitudes: ClusterAmplitudes,
    earlier: Convergence | None = None,
) -> Iterator[tuple[Convergence, ClusterAmplitudes]]:
    """Yield the state and the new amplitudes after each iteration, without end.

    `residual` gives the r(t) of D t = r(t). `earlier` is the state in which `amplitudes` were saved.
    """
    count, last_energy = (earlier.iterations, earlier.energy) if earlier else (0, amplitudes.energy(t2_1))
    while True:
        updated = residual(amplitudes)
        updated.divide_by_denominators()
        step = updated.minus(amplitudes)
        if not (length := math.sqrt(dot(step.buffers, step.buffers))) < _LARGEST_STEP:
            raise not_converged(f"ran away in iteration {count + 1}")
        amplitudes, step = diis.extrapolate(updated, step)
        del updated

        weighted = step.weighted().buffers
        energy = amplitudes.minus(step).energy(t2_1) + dot(amplitudes.buffers, weighted)
        rho = math.sqrt(abs(energy * dot(step.buffers, weighted)))
        del step, weighted
        change, diagnostic = abs(energy - last_energy), amplitudes.t1_diagnostic()
        largest = max(float(max(x.max(initial=0), -x.min(initial=0))) for x in amplitudes.t2.buffers)
        fraction = max(_LEAST_FRACTION, _FRACTION_PER_T1 * diagnostic, _FRACTION_PER_SQUARED_T2 * largest**2)
        remainder = max(fraction * rho, _SHARE_OF_LAST_CHANGE * change)
        count, last_energy = count + 1, energy
        overlap = t2_1.through_denominators(amplitudes.t2)
        yield Convergence(count, energy, remainder, change, length, diagnostic, overlap), amplitudes


def not_converged(what_happened: str, first_cure: str = "Check") -> DiagMCError:
    """Return the error for equations that have no usable solution. No energy is reported then."""
    return DiagMCError(
        f"The CCSD equations {what_happened}, so there is no energy. {first_cure} the occupations and the "
        "stability of the reference. A UHF reference or Kohn-Sham orbitals often converge where RHF does "
        "not; a bond that is broken needs a multireference method."
    )
