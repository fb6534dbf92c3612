"""The two samples of `reaction_energies`, in a minimal basis, against Psi4's own methods."""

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


def native(method, molecule):
    psi4.core.clean()
    return psi4.energy(f"{method}/sto-3g", molecule=molecule)


def test_the_isomerisation_of_hcn():
    edits = {'"mp2/aug.*"': '"diagmc-mp2/sto-3g"', r"threads\(2\)": "threads(1)"}
    names = run_sample("hcn_isomerisation.py", edits)
    start, barrier = (native("mp2", psi4.geometry(names["MOLECULES"][name])) for name in ("HCN", "TS"))
    row = names["table"]["HCN -> TS"]
    assert row.error <= 0.02 / 627.5
    assert abs(row.energy - (barrier - start)) < 4 * row.error + 1e-6


def test_the_s22_dimers():
    edits = {'"aug-cc-pvdz"': '"sto-3g"', r'(?s)    "ethene-ethyne": \(.*?\n}': "}"}  # water alone
    names = run_sample("s22_dimers.py", edits)
    dimer, first, second = (native("ccsd(t)", molecule) for molecule in names["molecules"].values())
    (row,) = names["table"].values()
    assert abs(row.energy - (dimer - first - second)) < 4 * row.error + 1e-6
