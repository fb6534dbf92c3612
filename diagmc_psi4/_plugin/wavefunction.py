"""From a Psi4 wavefunction to a Hamiltonian."""

from typing import Any

import numpy as np
import psi4

from .._arrays import Floats
from .._hamiltonian.dense import DenseIntegrals
from .._hamiltonian.hamiltonian import Hamiltonian
from .._hamiltonian.orbitals import Orbitals


def hamiltonian_of(wfn: Any) -> Hamiltonian:
    alpha = _active(wfn, wfn.Ca(), wfn.epsilon_a(), wfn.nalphapi())
    beta = alpha if wfn.same_a_b_orbs() else _active(wfn, wfn.Cb(), wfn.epsilon_b(), wfn.nbetapi())
    atomic = np.array(psi4.core.MintsHelper(wfn.basisset()).ao_eri())
    c = (alpha[1], beta[1])
    arrays = {
        (s, t): np.ascontiguousarray(
            np.einsum("pqrs,pi,qj,rk,sl->ijkl", atomic, c[s], c[s], c[t], c[t], optimize=True)
        )
        for s, t in ((0, 0), (0, 1), (1, 1))
    }
    orbitals = (alpha[0], beta[0])
    return Hamiltonian(wfn.energy(), orbitals, DenseIntegrals(orbitals, arrays))


def _active(wfn: Any, coefficients: Any, energies: Any, nocc: Any) -> tuple[Orbitals, Floats]:
    irreps = range(wfn.nirrep())
    occupied = [(h, p) for h in irreps for p in range(wfn.frzcpi()[h], nocc[h])]
    active = occupied + [(h, p) for h in irreps for p in range(nocc[h], wfn.nmopi()[h] - wfn.frzvpi()[h])]
    columns = [wfn.aotoso().nph[h] @ coefficients.nph[h][:, p] for h, p in active]
    orbitals = Orbitals(
        np.array([energies.nph[h][p] for h, p in active]), np.array([h for h, _ in active]), len(occupied)
    )
    return orbitals, np.array(columns).T
