"""Converts Psi4's orbital and fitting basis sets into the Gaussian shells that our integral code takes."""

import contextlib
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from psi4 import core

from ..._base.arrays import Floats
from ..._base.errors import DiagMCError
from ..._core.repulsion_rows import HIGHEST_DEGREE
from ..._integrals.basis.adapted_basis import FittingBasis, OrbitalBasis
from ..._integrals.basis.gaussians import Shell, ShellProducts, merged, overlap_and_dipoles

_POINT_GROUPS = {1: ("c1",), 2: ("cs", "c2", "ci"), 4: ("c2v", "c2h", "d2"), 8: ("d2h",)}
"""The Abelian point groups that have each number of irreps."""


def orbital_basis(wfn: Any) -> OrbitalBasis:
    """Return the wavefunction's basis, adapted to its point group as Psi4 adapts it."""
    basis, adaptations = wfn.basisset(), [np.array(block) for block in wfn.aotoso().nph]
    return OrbitalBasis(shells_of(basis), adaptations, partial(_check_products, basis))


def without_symmetry(basis: Any) -> OrbitalBasis:
    """Return a Psi4 basis set as an `OrbitalBasis` in C1."""
    return OrbitalBasis(shells_of(basis), [np.eye(basis.nbf())], partial(_check_products, basis))


def molecule_of(wfn: Any) -> Any:
    """Return the molecule as it was when the wavefunction's basis was built.

    A wavefunction shares its molecule with the user, who may have moved the atoms since.
    """
    molecule, centres = wfn.molecule(), _centres(wfn.basisset())
    if np.allclose(centres, molecule.geometry().to_array(), rtol=0, atol=1e-10):
        return molecule
    description = molecule.to_dict(force_units="Bohr")
    description |= {"geom": centres.ravel(), "fix_com": True, "fix_orientation": True}
    description["real"] = [bool(real) for real in description["real"]]
    description.pop("input_units_to_au", None)
    # The move may have changed the point group too.
    for group in (molecule.schoenflies_symbol(), *_POINT_GROUPS[wfn.nirrep()]):
        with contextlib.suppress(RuntimeError):  # the atoms lack this symmetry
            earlier = core.Molecule.from_dict(description | {"fix_symmetry": group})
            if earlier.point_group().order() == wfn.nirrep():
                return earlier
    raise DiagMCError(
        "The molecule has moved since this SCF, and its point group then is lost. "
        "Run each SCF on a clone() of the molecule."
    )


def auxiliary_basis(wfn: Any, built: Any | None = None) -> Any:
    """Return Psi4's fitting basis for the correlation energy of this wavefunction.

    One that was `built` before the SCF is reused, unless the SCF turned the molecule or lowered its symmetry.
    """
    molecule = molecule_of(wfn)
    same_group = built and built.molecule().point_group().order() == wfn.nirrep()
    if built and same_group and np.array_equal(built.molecule().geometry().np, molecule.geometry().np):
        return built
    return _auxiliary_basis(molecule, wfn.basisset().name())


def auxiliary_basis_before_scf(molecule: Any) -> Any | None:
    """Return the fitting basis that the options ask for, or None if they ask for no fitting.

    Building it first means that a missing basis is reported before the SCF has run.
    """
    if core.get_global_option("MP_TYPE") != "DF" or not (name := core.get_global_option("BASIS")):
        return None
    try:
        return _auxiliary_basis(molecule, name)
    except DiagMCError:
        core.BasisSet.build(molecule, "ORBITAL", name, quiet=True)  # raises if this is what is missing
        raise


def _auxiliary_basis(molecule: Any, name: str) -> Any:
    """Return `df_basis_cc`, or else the RI partner of the orbital basis `name`, as Psi4's DF-MP3 does."""
    chosen = core.get_global_option("DF_BASIS_CC")
    try:
        return core.BasisSet.build(molecule, "DF_BASIS_CC", chosen, "RIFIT", name, quiet=True)
    except Exception as error:  # Psi4's own classes for this differ between versions
        raise DiagMCError(
            f"Psi4 has no fitting basis {chosen or 'for ' + name} for these atoms. "
            "Name one with df_basis_cc, or set mp_type conv."
        ) from error


def fitting_basis(auxiliary: Any) -> FittingBasis:
    """Return a Psi4 fitting basis as a `FittingBasis`, adapted to its molecule's point group."""
    helper = core.MintsHelper(auxiliary)  # it must outlive its petite list
    adaptations = helper.petite_list().aotoso()
    return FittingBasis(shells_of(auxiliary), [np.array(block) for block in adaptations.nph])


def _check_products(basis: Any, products: Sequence[ShellProducts]) -> None:
    """Refuse a basis for which our overlap and dipole integrals differ from Psi4's.

    Together these fix the order, the sign and the norm of every function.
    """
    helper = core.MintsHelper(basis)
    expected = [helper.ao_overlap().to_array(), *(-matrix.to_array() for matrix in helper.ao_dipole())]
    if not np.allclose(overlap_and_dipoles(products, basis.nbf()), expected, rtol=1e-8, atol=1e-8):
        raise DiagMCError(
            "This Psi4 orders or normalises its basis functions in a way that is not known here. "
            "Use `diagmc run` on an FCIDUMP."
        )


def _centres(basis: Any) -> Floats:
    """Return the position [atom, xyz] in bohr at which each atom's functions sit.

    It is found as <μ|r|μ> / <μ|μ>, because Psi4 1.3 does not give the centre of a shell.
    """
    helper, atoms = core.MintsHelper(basis), basis.molecule().geometry().to_array()
    dipoles = np.array([matrix.to_array().diagonal() for matrix in helper.ao_dipole()])
    means = (-dipoles / helper.ao_overlap().to_array().diagonal()).T
    centres = atoms.copy()
    centres[[basis.function_to_center(function) for function in range(basis.nbf())]] = means
    return atoms if np.allclose(centres, atoms, rtol=0, atol=1e-10) else centres


def has_kernels_for(basis: Any) -> bool:
    """Return whether our integral kernels reach the highest angular momentum of this basis."""
    return bool(4 * basis.max_am() <= HIGHEST_DEGREE)


def shells_of(basis: Any) -> list[Shell]:
    """Return the shells of a Psi4 basis set, with those that share their exponents merged."""
    if not has_kernels_for(basis):
        raise DiagMCError(f"DiagMC takes angular momenta up to {HIGHEST_DEGREE // 4}. Use a smaller basis.")
    centres = _centres(basis)
    shells = []
    for index in range(basis.nshell()):
        shell = basis.shell(index)
        primitives = range(shell.nprimitive)
        x, y, z = centres[shell.ncenter]
        shells.append(
            Shell(
                (x, y, z),
                shell.am,
                shell.is_pure(),
                np.array([shell.exp(k) for k in primitives]),
                np.array([[shell.coef(k)] for k in primitives]),
                shell.function_index + np.arange(shell.nfunction),
            )
        )
    return merged(shells)
