"""CCSD and CCSD(T) in spin orbitals, for any determinant. spin_orbitals.py defines the notation.

The CCSD equations and the names of their intermediates are those of Stanton, Gauss, Watts and Bartlett,
J. Chem. Phys. 94, 4334 (1991). The triples correction is that of Watts, Gauss and Bartlett,
J. Chem. Phys. 98, 8718 (1993).
"""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from .._base.errors import DiagMCError
from .equations import (
    disconnected_triples,
    doubles_from_singles,
    first_order_doubles,
    first_order_singles,
    particle_ladder,
    singles_from_doubles,
    singles_from_singles,
    triples_from_doubles,
)
from .spin_orbitals import Array, SpinOrbitalHamiltonian, einsum, overlap, p_ab, p_ij

DIIS_VECTORS = 8


def ccsd_energy(h: SpinOrbitalHamiltonian, t1: Array, t2: Array) -> float:
    """Return the correlation energy f_ia t_i^a + ¼ <ij||ab> τ_ij^ab."""
    tau = t2 + p_ab(einsum("ia,jb->ijab", t1, t1))
    return float((einsum("ia,ia", h.fov, t1) + einsum("ijab,ijab", h.g("oovv"), tau) / 4).real)


def ccsd_residuals(h: SpinOrbitalHamiltonian, t1: Array, t2: Array) -> tuple[Array, Array]:
    """Return the projections of exp(−T) H exp(T) |0> on the singles [i, a] and the doubles [i, j, a, b].

    Both vanish at the solution. They include the terms −D t, so a Jacobi step is t + residual / D.
    """
    oovv, ooov, ovvv = h.g("oovv"), h.g("ooov"), h.g("ovvv")
    t1_t1 = einsum("ia,jb->ijab", t1, t1)
    tau, tau_tilde = t2 + p_ab(t1_t1), t2 + p_ab(t1_t1) / 2

    f_me = h.fov + einsum("nf,mnef->me", t1, oovv)
    f_ae = (
        -einsum("me,ma->ae", h.fov, t1) / 2
        + einsum("mf,mafe->ae", t1, ovvv)
        - einsum("mnaf,mnef->ae", tau_tilde, oovv) / 2
    )
    f_mi = (
        einsum("me,ie->mi", h.fov, t1) / 2
        + einsum("ne,mnie->mi", t1, ooov)
        + einsum("inef,mnef->mi", tau_tilde, oovv) / 2
    )
    # The paper's W_abef is never built. Its term in τ doubles that of W_mnij, from ¼ to ½.
    w_mnij = h.g("oooo") + p_ab(einsum("je,mnie->mnij", t1, ooov)) + einsum("ijef,mnef->mnij", tau, oovv) / 2
    w_mbej = (
        h.g("ovvo")
        + einsum("jf,mbef->mbej", t1, ovvv)
        - einsum("nb,mnej->mbej", t1, h.g("oovo"))
        - einsum("jnfb,mnef->mbej", t2 / 2 + t1_t1, oovv)
    )

    singles = (
        h.fvo.T
        + singles_from_singles(h, t1)
        + singles_from_doubles(h, t2)
        + einsum("ie,ae->ia", t1, f_ae)
        - einsum("ma,mi->ia", t1, f_mi)
        + einsum("imae,me->ia", t2, f_me - h.fov)  # singles_from_doubles has the part in f_me
    )
    doubles = (
        einsum("abij->ijab", h.g("vvoo"))
        + doubles_from_singles(h, t1)
        + p_ab(einsum("ijae,be->ijab", t2, f_ae - einsum("mb,me->be", t1, f_me) / 2))
        - p_ij(einsum("imab,mj->ijab", t2, f_mi + einsum("je,me->mj", t1, f_me) / 2))
        + einsum("mnab,mnij->ijab", tau, w_mnij) / 2
        + particle_ladder(h, tau)
        + p_ab(einsum("ijef,maef,mb->ijab", tau, ovvv, t1)) / 2
        + p_ij(p_ab(einsum("imae,mbej->ijab", t2, w_mbej) - einsum("ie,ma,mbej->ijab", t1, t1, h.g("ovvo"))))
    )
    return singles - h.d1 * t1, doubles - h.d2 * t2


def triples_correction(h: SpinOrbitalHamiltonian, t1: Array, t2: Array) -> float:
    """Return the (T) correction of the CCSD amplitudes t1[i, a] and t2[i, j, a, b]."""
    return float(sum(triples_correction_of(h, t1, t2, *ijk) for ijk in combinations(range(h.nocc), 3)))


def triples_correction_of(h: SpinOrbitalHamiltonian, t1: Array, t2: Array, i: int, j: int, k: int) -> float:
    """Return the part of (T) that belongs to the occupied orbitals i < j < k.

    The connected triples give the fourth-order term. The disconnected ones give the term in the singles,
    and the term in f_ia.
    """
    connected = triples_from_doubles(h, t2, i, j, k)
    return overlap(connected + disconnected_triples(h, t1, t2, i, j, k), connected / h.d3(i, j, k)) / 6


class Solution(NamedTuple):
    """The CCSD correlation energy, the amplitudes t1[i, a] and t2[i, j, a, b], and the iterations taken."""

    energy: float
    t1: Array
    t2: Array
    iterations: int


def solve_ccsd(h: SpinOrbitalHamiltonian, tolerance: float = 1e-10, max_iterations: int = 200) -> Solution:
    """Iterate from the first-order amplitudes until the norm of a Jacobi step is below `tolerance`."""
    iterations = ccsd_iterations(h, first_order_singles(h), first_order_doubles(h))
    iteration = 0
    for iteration, (t1, t2, _, size) in enumerate(islice(iterations, max_iterations), 1):
        if size < tolerance:
            return Solution(ccsd_energy(h, t1, t2), t1, t2, iteration)
        if not np.isfinite(size):
            break
    raise DiagMCError(
        f"The CCSD equations did not converge in {iteration} iterations. Allow more iterations, "
        "or start from a determinant with a wider gap between its occupied and virtual orbitals."
    )


def ccsd_iterations(
    h: SpinOrbitalHamiltonian, t1: Array, t2: Array
) -> Iterator[tuple[Array, Array, float, float]]:
    """Yield, without end, t1 and t2 after a Jacobi step, the step's change of the energy, and its norm.

    The first step starts from the given amplitudes, and each later one from the DIIS extrapolation.
    """
    guesses: deque[Array] = deque(maxlen=DIIS_VECTORS)
    steps: deque[Array] = deque(maxlen=DIIS_VECTORS)
    while True:
        r1, r2 = ccsd_residuals(h, t1, t2)
        steps.append(np.append(r1 / h.d1, r2 / h.d2))
        before = ccsd_energy(h, t1, t2)
        t1, t2 = t1 + r1 / h.d1, t2 + r2 / h.d2
        yield t1, t2, abs(ccsd_energy(h, t1, t2) - before), float(np.linalg.norm(steps[-1]))
        guesses.append(np.append(t1, t2))
        singles, doubles = np.split(extrapolated(guesses, steps), [t1.size])
        t1, t2 = singles.reshape(t1.shape), doubles.reshape(t2.shape)


def extrapolated(guesses: Sequence[Array], errors: Sequence[Array]) -> Array:
    """Return the combination of the guesses, with weights that add up to 1, that has the smallest error.

    This is DIIS: Pulay, Chem. Phys. Lett. 73, 393 (1980).
    """
    norms = np.array([np.linalg.norm(error) for error in errors])
    cosines = np.array([[overlap(x, y) for x in errors] for y in errors]) / np.outer(norms, norms)
    # The small shift keeps the equations solvable when there are more errors than independent amplitudes.
    weights = np.linalg.solve(cosines + 1e-12 * np.eye(len(norms)), 1 / norms) / norms
    return np.asarray(sum(w * guess for w, guess in zip(weights / weights.sum(), guesses, strict=True)))
