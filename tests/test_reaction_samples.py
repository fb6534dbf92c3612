"""The two samples of `reaction_energies`, by MP2 in a minimal basis, against Psi4's own."""

import re

import psi4
import pytest
from helpers.psi4_jobs import SAMPLES
from helpers.systems import set_up_psi4

pytestmark = pytest.mark.slow


def run_sample(name, edits):
    """Run the edited sample with conventional integrals, and return its variables."""
    set_up_psi4("He", "sto-3g")
    text = (
        (SAMPLES / name).read_text().replace('"scf_type": "df"', '"scf_type": "pk"').replace('"df"', '"conv"')
    )
    for pattern, replacement in edits.items():
        text, count = re.subn(pattern, replacement, text)
        assert count == 1
    names = {}
    exec(text, names)
    return names


def native(molecule):
    psi4.core.clean()
    return psi4.energy("mp2/sto-3g", molecule=molecule)


def test_the_isomerisation_of_hcn():
    edits = {'"mp2/aug.*"': '"diagmc-mp2/sto-3g"', r"threads\(2\)": "threads(1)"}
    names = run_sample("hcn_isomerisation.py", edits)
    start, barrier = (native(psi4.geometry(names["MOLECULES"][name])) for name in ("HCN", "TS"))
    row = names["table"]["HCN -> TS"]
    assert row.error <= 0.02 / 627.5
    assert abs(row.energy - (barrier - start)) < 4 * row.error + 1e-6


def test_the_first_s22_dimer():
    edits = {'"aug-cc-pvdz"': '"sto-3g"', r"-ccsd\(t\)": "-mp2", r'(?s)    "ethene-ethyne": \(.*?\n}': "}"}
    names = run_sample("s22_dimers.py", edits)
    dimer, first, second = map(native, names["molecules"].values())
    (row,) = names["table"].values()
    assert abs(row.energy - (dimer - first - second)) < 4 * row.error + 1e-6
