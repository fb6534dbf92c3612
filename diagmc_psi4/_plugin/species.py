"""The molecules of a table of reactions: their geometries, their atoms and their SCF references."""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import psi4
from psi4 import core

from .._base.errors import DiagMCError


@contextmanager
def active_molecule_kept() -> Iterator[None]:
    """Make Psi4's present active molecule the active one again after the block."""
    active = core.get_active_molecule()
    try:
        yield
    finally:
        core.set_active_molecule(active)


def read_molecules(molecules: object) -> dict[str, Any]:
    """Return a Psi4 molecule for each name, as text. Reading a geometry changes the active molecule."""
    if not isinstance(molecules, Mapping) or not molecules:
        raise DiagMCError(
            "molecules must map names to Psi4 molecules or to geometry strings, as {'H2': 'H\\nH 1 0.74'}."
        )
    read: dict[str, Any] = {}
    for key, given in molecules.items():
        if (name := str(key)) in read:
            raise DiagMCError(f"Two molecules have the name {name!r}. Rename one.")
        if twins := [other for other, molecule in read.items() if molecule is given]:
            raise DiagMCError(
                f"The molecules {twins[0]!r} and {name!r} are one object, and so have one geometry. For a "
                "scan, store a clone() of the molecule at each point."
            )
        read[name] = _molecule(name, given)
    return read


def _molecule(name: str, given: object) -> Any:
    if not isinstance(given, str | core.Molecule):
        raise DiagMCError(f"The molecule {name!r} must be a Psi4 molecule or a geometry string: {given!r}.")
    try:
        molecule: Any = psi4.geometry(given) if isinstance(given, str) else given
        molecule.update_geometry()
    except Exception as error:  # Psi4 and QCElemental raise several kinds
        cause = str(getattr(error, "message", error)).strip()
        raise DiagMCError(f"Psi4 cannot read the geometry of {name!r}: {cause}") from None
    if not any(map(molecule.Z, range(molecule.natom()))):
        raise DiagMCError(f"The molecule {name!r} has no real atom. Give it one, or leave it out.")
    return molecule


def composition(molecule: Any) -> dict[str, int]:
    """Return the number of atoms of each element, and the charge. Ghost atoms do not count."""
    atoms = (molecule.symbol(atom).capitalize() for atom in range(molecule.natom()) if molecule.Z(atom))
    return {**Counter(atoms), "charge": molecule.molecular_charge()}


def reference_for(name: str, molecule: Any, keyword: object) -> str:
    """Return the molecule's `reference`: the keyword or the option if one is set, and else RHF or UHF."""
    is_singlet = molecule.multiplicity() == 1
    if keyword is None and not core.has_option_changed("SCF", "REFERENCE"):
        return "RHF" if is_singlet else "UHF"
    reference = str(keyword or core.get_option("SCF", "REFERENCE")).upper()
    if reference not in ("RHF", "UHF", "ROHF", "CUHF", "RKS", "UKS"):
        raise DiagMCError(f"reference must be rhf, uhf, rohf, cuhf, rks or uks, not {keyword!r}.")
    if reference in ("RHF", "RKS") and not is_singlet:
        raise DiagMCError(
            f"Reference {reference.lower()} is for singlets, but {name!r} has multiplicity "
            f"{molecule.multiplicity()}. Leave reference unset, and each molecule gets RHF or UHF."
        )
    return reference
