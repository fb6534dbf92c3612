"""A Psi4 wavefunction for orbitals that were found here."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from psi4 import core

from ..._base.arrays import Floats, Ints
from .basis import molecule_of


class SpinMatrices(NamedTuple):
    """Over Psi4's symmetry-adapted functions. Orbitals go irrep by irrep, the occupied ones first in each."""

    coefficients: Floats
    irreps: Ints
    energies: Floats
    density: Floats
    fock: Floats


def new_wavefunction(
    scf: Any, name: str, spins: Sequence[SpinMatrices], energy: float, variables: Mapping[str, float]
) -> Any:
    """With the basis, core Hamiltonian, occupation and frozen orbitals of `scf`.

    No copy will do, since one of an ROHF wavefunction cannot be given different orbitals for each spin. This
    is the constructor behind `Wavefunction.from_file`, with the keys that any version asks for.
    """
    irreps = range(scf.nirrep())
    functions = np.repeat(irreps, scf.nsopi().to_tuple())

    def blocked(matrix: Floats, columns: Ints) -> Any:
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
