"""Builds a Psi4 wavefunction from orbitals that were optimised outside Psi4."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from psi4 import core

from ..._base.arrays import Floats, Ints
from .basis import molecule_of


class SpinMatrices(NamedTuple):
    """The orbitals of one spin. The MOs go irrep by irrep, with the occupied ones first in each irrep."""

    coefficients: Floats
    """The coefficients C[SO, MO]."""
    irreps: Ints
    energies: Floats
    density: Floats
    """The density matrix D[SO, SO]."""
    fock: Floats
    """The Fock matrix F[SO, SO]."""


def new_wavefunction(
    scf: Any, name: str, spins: Sequence[SpinMatrices], energy: float, variables: Mapping[str, float]
) -> Any:
    """Return a wavefunction with these orbitals, and the basis, occupation and frozen core of `scf`.

    A copy of `scf` would not do, since a copy of an ROHF wavefunction cannot hold different orbitals for each
    spin. So this calls the constructor behind `Wavefunction.from_file`, with every key that any version of
    Psi4 asks for.
    """
    irreps = range(scf.nirrep())
    functions = np.repeat(irreps, scf.nsopi().to_tuple())

    def blocked(matrix: Floats, columns: Ints) -> Any:
        """Return a matrix [SO, column] in Psi4's blocks, given the irrep of each column."""
        return core.Matrix.from_array([matrix[np.ix_(functions == h, columns == h)] for h in irreps])

    matrices = {key: getattr(scf, key)().clone() for key in ("H", "S", "aotoso")}
    vectors = {}
    for letter, spin in zip("ab", (spins[0], spins[-1]), strict=True):
        matrices[f"C{letter}"] = blocked(spin.coefficients, spin.irreps)
        matrices[f"D{letter}"] = blocked(spin.density, functions)
        matrices[f"F{letter}"] = blocked(spin.fock, functions)
        vectors[f"epsilon_{letter}"] = core.Vector.from_array(
            [spin.energies[spin.irreps == h] for h in irreps]
        )
    counted = ("doccpi", "soccpi", "frzcpi", "frzvpi", "nalphapi", "nbetapi", "nsopi")
    dimensions = {key: getattr(scf, key)() for key in counted}
    dimensions["nmopi"] = matrices["Ca"].coldim()
    counts = {key: getattr(scf, key)() for key in ("nalpha", "nbeta", "nfrzc", "nirrep", "nso")}
    restricted = len(spins) == 1
    field = {
        f"dipole_field_{axis}": x for axis, x in zip("xyz", scf.get_dipole_field_strength(), strict=True)
    }
    wfn = core.Wavefunction(
        molecule_of(scf),
        scf.basisset(),
        matrices,
        vectors,
        dimensions,
        counts | {"nmo": len(spins[0].irreps), "print": scf.get_print()},
        {"name": name, "module": "diagmc"},
        {
            "PCM_enabled": False,
            "density_fitted": False,
            "same_a_b_dens": restricted,
            "same_a_b_orbs": restricted,
        },
        field | {"energy": energy, "efzc": 0.0},
    )
    with contextlib.suppress(RuntimeError):  # a copy has none
        wfn.set_basisset("DF_BASIS_SCF", scf.get_basisset("DF_BASIS_SCF"))
    for key, value in variables.items():
        wfn.set_variable(key, value)
    return wfn
