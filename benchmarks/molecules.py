"""The geometries that the benchmarks use, as text for `psi4.geometry`."""

import importlib.util
import json
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
REFERENCES = {row["id"]: row for row in json.loads((ROOT / "tests/data/mpn.json").read_text())}
"""The tests' molecules with their exact MPn energies, by names such as 'water/cc-pvdz/fc'."""
PUBLISHED = json.loads((ROOT / "benchmarks/data/ccsd-t.json").read_text())
"""The geometries and CCSD(T) energies that others have published, each with its source."""
RADICAL = "0 2\n" + "\n".join(REFERENCES["ethanol/cc-pvdz/fc"]["geometry"].splitlines()[1:-1])
"""The 1-hydroxyethyl radical, which is ethanol without its last hydrogen."""

WITH_SYMMETRY = {
    **{name: REFERENCES[f"{name}/cc-pvdz/fc"]["geometry"] for name in ("water", "ethanol", "benzene")},
    **{f"published-{name}": f"0 1\n{row['geometry']}" for name, row in PUBLISHED.items()},
    "hydroxyethyl": RADICAL,
}
"""The molecules that keep their point group."""
IN_DATABASES = {
    "phenol": ("S22", "22"),
    "phenol-dimer": ("S22", "22"),
    "uracil-stack": ("S22", "13"),
    "indole-benzene-stack": ("S22", "14"),
    "pyrazine-stack": ("S22", "12"),
    "adenine-thymine": ("S22", "7"),
    "caffeine": ("BAKERJCC93", "caffeine"),
    "histidine": ("BAKERJCC93", "histidine"),
    "naphthalene": ("BAKERJCC93", "naphthalene"),
    "methylamine": ("BAKERJCC93", "methylamine"),
    "ethanol-c1": ("BAKERJCC93", "ethanol"),
    "benzene-c1": ("BAKERJCC93", "benzene"),
}
"""The molecules that run without symmetry: the database of Psi4 that holds each, and its name there."""
ATOMS_OF_PHENOL = 13


def geometry_of(molecule):
    """Return the geometry of a molecule named above. Append '+' for its cation, or '-c1' for no symmetry."""
    if molecule.endswith("+"):
        return "1 2\n" + geometry_of(molecule[:-1]).split("\n", 1)[1]
    if molecule in IN_DATABASES:
        return _from_database(molecule)
    if molecule.endswith("-c1"):
        return geometry_of(molecule.removesuffix("-c1")) + "\nsymmetry c1"
    return WITH_SYMMETRY[molecule]


def _from_database(molecule):
    database, name = IN_DATABASES[molecule]
    text = (_psi4_data() / "databases" / f"{database}.py").read_text()
    entry = rf"GEOS\['%s-%s-(?:dimer|reagent)' % \(dbse, '{name}'\)\].*?\n(.*?)\"\"\""
    lines = re.search(entry, text, re.DOTALL)[1].splitlines()
    atoms = [line for line in lines if len(line.split()) == 4]
    if molecule == "phenol":  # the first half of the dimer
        atoms = atoms[:ATOMS_OF_PHENOL]
    return "\n".join(["0 1", *atoms, *(line for line in lines if line.startswith("units")), "symmetry c1"])


def _psi4_data():
    """Return Psi4's data folder, if possible without importing Psi4, whose BLAS would displace PySCF's."""
    for prefix in Path(importlib.util.find_spec("psi4").origin).resolve().parents:
        if (prefix / "share/psi4/databases").is_dir():
            return prefix / "share/psi4"
    import psi4

    return Path(psi4.core.get_datadir())
