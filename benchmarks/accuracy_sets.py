"""The energy differences of the accuracy benchmark, and the molecules that they are made of."""

import importlib
import json
import sys
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

DATA = Path(__file__).parent / "data"
_AGAIN_IN_TRIPLE_ZETA = ("H2O", "OH", "N2", "CO", "O2", "CN")
_MOST_ATOMS_IN_A_TRANSITION_STATE = 4
_SMALLEST_DIMERS = (4, 2, 20, 1, 6, 5, 8, 7, 16)
"""The smallest dimers of the A24 set, sorted by their number of basis functions."""


@dataclass(frozen=True)
class Species:
    name: str
    basis: str
    geometry: str
    target_error: float
    """The target error in Eh."""
    method: str = "mp5"
    """The job that gives the series, and whose energy the target is for."""

    @property
    def key(self):
        return f"{self.name}/{self.basis}"


def reaction_sets():
    """Return the reactions as {set: {reaction: {species: coefficient}}}."""
    return {
        "atomisation": _atomisations("cc-pvdz", None, 1e-4),
        "barriers": _barriers("HTBH") | _barriers("NHTBH"),
        "atomisation-tz": _atomisations("cc-pvtz", _AGAIN_IN_TRIPLE_ZETA, 2e-4),
        "dimers": _dimers(),
    }


def timed_molecule():
    """Return N-methylacetamide without symmetry, which Psi4's fitted coupled cluster would not use."""
    one = _species(_database("S66"), "S66-4-monoB-unCP", 2e-4)
    return replace(one, name="N-methylacetamide", geometry=one.geometry + "symmetry c1\n")


def _atomisations(basis, names, target_error):
    geometries = json.loads((DATA / "atomisation.json").read_text())
    species = {name: Species(name, basis, text, target_error) for name, text in geometries.items()}
    reactions = {}
    for name in names or geometries:
        atoms = [line.split()[0] for line in geometries[name].splitlines()[1:]]
        if len(atoms) > 1:
            reactions[name] = {**Counter(species[atom] for atom in atoms), species[name]: -1}
    return reactions


def _barriers(name):
    database, reactions = _database(name), {}
    for number in database.HRXN:
        label = f"{name}-{number}"
        parts = database.RXNM[label]
        if max(database.GEOS[part].natom() for part in parts) <= _MOST_ATOMS_IN_A_TRANSITION_STATE:
            reaction = {_species(database, part, 1e-4): count for part, count in parts.items()}
            if reaction not in reactions.values():  # a symmetric reaction is listed in both directions
                reactions[label] = reaction
    return reactions


def _dimers():
    """Return the interaction energies of the dimers as reactions, with the counterpoise correction."""
    database = _database("A24")
    return {
        label: {
            _species(database, part, 1.2e-5, "mp4.5"): database.RXNM[label][part]
            for part in database.ACTV_CP[label]
        }
        for label in (f"A24-{number}" for number in _SMALLEST_DIMERS)
    }


def _species(database, name, *precision):
    geometry = database.GEOS[name].create_psi4_string_from_molecule()
    return Species(name.removesuffix("-reagent"), "cc-pvdz", geometry, *precision)


def _database(name):
    import psi4

    # As Psi4's own `database` does: these modules import the driver's qcdb by that name.
    sys.path += [str(Path(psi4.core.get_datadir(), "databases")), str(Path(psi4.__file__).parent / "driver")]
    return importlib.import_module(name)
