"""Optimises the orbitals of a Psi4 wavefunction with κ-OOMP2, and returns them as a new wavefunction.

The method is that of Lee and Head-Gordon, JCTC 14, 5203 (2018). Its equations are in `_orbitals/koomp2/`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from psi4 import core

from ..._base.arrays import Floats
from ..._base.errors import DiagMCError
from ..._base.parallel import on_threads
from ..._integrals.basis.adapted_basis import OrbitalBasis
from ..._orbitals.koomp2.functional import Functional, Point
from ..._orbitals.koomp2.minimise import minimise
from ..._orbitals.koomp2.orbitals import Spaces
from ..._orbitals.koomp2.repulsion import ExactRepulsion, FittedRepulsion, Repulsion
from .basis import auxiliary_basis, fitting_basis, orbital_basis
from .determinant import determinant_of
from .environment import environment_energy
from .fock import constant_energy, fock_fitting_basis
from .new_wavefunction import SpinMatrices, new_wavefunction
from .wavefunction import check_integral_type

_TOLERANCES = 1e-10, 1e-8
"""The bounds within which the threshold on the orbital gradient follows `d_convergence`.

They are tight because the series, unlike the functional, is linear in the error of the orbitals.
"""


def koomp2_wavefunction(scf_wfn: Any, kappa: float, write: Callable[[str], None]) -> tuple[Any, float]:
    """Return a wavefunction with the optimised determinant, and the minimum of the functional in Eh.

    All electrons take part. RHF orbitals stay restricted, and all others become unrestricted. `kappa` is in
    1/Eh, and `write` receives the table of iterations.
    """
    determinant = determinant_of(scf_wfn)
    if environment_energy(scf_wfn):
        raise DiagMCError(
            "There are no kappa-OOMP2 orbitals in a solvent. Set diagmc_orbitals to hf or a functional."
        )
    basis = orbital_basis(scf_wfn)
    functional, start, reorder = functional_of(scf_wfn, kappa, basis)
    tolerance = float(np.clip(core.get_option("SCF", "D_CONVERGENCE"), *_TOLERANCES))

    def report(step: int, energy: float, residual: float) -> None:
        write(f"    {step:9d} {energy:22.12f} {residual:12.2e}\n")

    with on_threads(core.get_num_threads()):
        functional.prepare(start, core.get_memory())
        kind = "Restricted" if len(determinant.spins) == 1 else "Unrestricted"
        write(f"\n  {kind} kappa-OOMP2 orbitals, with kappa = {kappa:g} / Eh\n\n")
        write(f"    {'iteration':>9} {'energy [Eh]':>22} {'gradient':>12}\n")
        point = minimise(functional, start, tolerance, core.get_option("SCF", "MAXITER"), report)
    write(f"\n  The energy of their determinant is {point.determinant_energy:.12f} Eh.\n")
    spins = [_in_psi4_order(point, s, reorder) for s in range(len(start))]
    variables = {"NUCLEAR REPULSION ENERGY": constant_energy(scf_wfn)}
    return new_wavefunction(scf_wfn, "KOOMP2", spins, point.determinant_energy, variables), point.energy


def functional_of(wfn: Any, kappa: float, basis: OrbitalBasis) -> tuple[Functional, list[Spaces], Floats]:
    """Return the κ-OOMP2 functional, the wavefunction's orbitals to start from, and a permutation.

    Our integral code orders the SOs differently from Psi4. The permutation is the matrix [our SO, Psi4's SO].
    """
    determinant = determinant_of(wfn)
    reorder = np.round(basis.adaptation.T @ np.hstack(wfn.aotoso().nph))
    spins = []
    for spin in determinant.spins:
        order = np.argsort(~spin.occupied, kind="stable")
        spins.append(
            Spaces(reorder @ spin.coefficients[:, order], spin.irreps[order], int(spin.occupied.sum()))
        )

    # The same integrals as the series will have: one kind in the Fock matrix, and one in the doubles.
    mean_field: Repulsion = ExactRepulsion(basis)
    correlation = mean_field
    if auxiliary := fock_fitting_basis(wfn):
        condition = core.get_option("SCF", "DF_FITTING_CONDITION")
        mean_field = FittedRepulsion(basis, fitting_basis(auxiliary), condition)
    if check_integral_type() == "df":
        correlation = FittedRepulsion(basis, fitting_basis(auxiliary_basis(wfn)))
    one_electron = reorder @ determinant.one_electron @ reorder.T
    return Functional(kappa, constant_energy(wfn), one_electron, mean_field, correlation), spins, reorder


def _in_psi4_order(point: Point, s: int, reorder: Floats) -> SpinMatrices:
    """Return the matrices of spin `s` at this point of the optimisation, in Psi4's order of SOs and MOs."""
    spin = point.spins[s]
    order = np.argsort(spin.irreps, kind="stable")
    coefficients = reorder.T @ spin.coefficients
    filled = coefficients[:, : spin.nocc]
    return SpinMatrices(
        coefficients[:, order],
        spin.irreps[order],
        point.levels[s][order],
        filled @ filled.T,
        reorder.T @ point.focks[s] @ reorder,
    )
