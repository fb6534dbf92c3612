"""FCIDUMP files as other programs write them: named states, other layouts, less symmetry."""

import re

import numpy as np
import pytest
from helpers.fcidumps import STORED, assert_is_stored, read, stored_text
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCError, DiagMCWarning, compute
from diagmc_psi4._readers import fcidump_text
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.report import format_report

pytestmark = pytest.mark.filterwarnings("error::diagmc_psi4.DiagMCWarning")

TURNED, CATION = "occ-h4-rectangle-turned", "occ-h4-cation"


def without(name, *keys):
    return re.sub(rf" *({'|'.join(keys)})=.*\n", "", stored_text(name))


def occupied(hamiltonian):
    return system_of(hamiltonian).origin["occupied orbitals"]


def with_integrals(name, change):
    """`change` turns the indices of each two-electron line into a list of them."""
    lines = []
    for line in stored_text(name).splitlines():
        value, *indices = line.split()
        two_electron = len(indices) == 4 and "=" not in line and indices[3] != "0"
        lines += [" ".join([value, *new]) for new in change(*indices)] if two_electron else [line]
    return "\n".join(lines)


@pytest.mark.parametrize(
    "name",
    [
        "occ-h4-rectangle",
        TURNED,
        CATION,
        "occ-water",
        "igeneral-water",
        "zero-imaginary-hf",
        "pairing-unique",
    ],
)
def test_stored_file(name):
    assert_is_stored(read(stored_text(name)), name)


@pytest.mark.parametrize("orbitals", ["hf", "given", "solve"])
@pytest.mark.parametrize(
    ("name", "dropped"),
    [(TURNED, ["OCC"]), (TURNED, ["CLOSED"]), (CATION, ["CLOSED", "ISYM"]), (CATION, ["ISYM"])],
)
def test_the_header_names_the_state(name, dropped, orbitals):
    assert_is_stored(read(without(name, *dropped), orbitals=orbitals), name)


def test_isym_chooses_among_determinants_that_fit():
    hamiltonian = read(without(CATION, "OCC", "CLOSED"))
    assert_is_stored(hamiltonian, CATION)
    assert occupied(hamiltonian) == "alpha 1, 3; beta 1, as ISYM says"
    with pytest.warns(DiagMCWarning, match="ISYM=8, but .* symmetry 2"):
        read(without(CATION, "OCC", "CLOSED").replace("ISYM=3", "ISYM=8"))


def test_the_report_says_which_of_several_was_taken():
    hamiltonian = read(without(TURNED, "OCC", "CLOSED"))
    gap = STORED[TURNED]["reference_energy"] - hamiltonian.reference_energy
    assert gap > 0.01
    assert f"1-2 (of several that fit; another lies at {gap:+.6f} Eh)" in format_report(
        compute(hamiltonian, 2), None
    )
    assert occupied(read(without("occ-water", "OCC", "CLOSED"))) == "1-3, 5-6"


def test_a_named_determinant_that_is_no_solution_is_not_exchanged_for_one():
    text = stored_text("occ-water").replace("3,  1,  1,", "3,  0,  2,")
    with pytest.raises(DiagMCError, match="Occupied: 1-3, 6-7, as OCC and CLOSED say"):
        read(text)


@pytest.mark.parametrize("counts", ["OCC=4,1,2", "OCC=1.98,1.9", "OCC=5,0,0"])
def test_counts_that_name_no_determinant_are_ignored_with_a_warning(counts):
    with pytest.warns(DiagMCWarning, match="OCC and CLOSED .* ignored"):
        assert_is_stored(read(stored_text("occ-water").replace("OCC=  3,  1,  1", counts)), "occ-water")


def test_no_constant():
    name = "no-constant-hubbard-chain"
    with pytest.warns(DiagMCWarning, match="no constant") as caught:
        hamiltonian = read(stored_text(name))
    assert caught[0].filename.endswith("fcidumps.py")
    assert_is_stored(hamiltonian, name)
    with pytest.warns(DiagMCWarning):
        assert "no constant" in compute(hamiltonian, 2).warnings[0]


def test_beta_indices_offset_by_norb(monkeypatch):
    monkeypatch.setattr(fcidump_text, "_CHUNK", 2000)
    name = "offset-uhf-nh2"
    text = stored_text(name)
    with pytest.warns(DiagMCWarning, match="MS2=1 was taken"):
        assert_is_stored(read(text.replace("MS2=   1", "MS2=0")), name)
    with pytest.raises(DiagMCError, match="cut off"):
        read("\n".join(text.splitlines()[:610]))
    with pytest.raises(DiagMCError, match="out of range"):
        read(text.replace("NORB=   7", "NORB=6"))


def test_too_small_a_norb_is_not_taken_for_an_offset():
    with pytest.raises(DiagMCError, match="out of range: the header says NORB=6"):
        read(stored_text("occ-water").replace("NORB=  7", "NORB=6"))


def test_imaginary_parts():
    text = re.sub(r"(\S+E\S+) +(\S+E\S+)", r"(\1,\2)", stored_text("zero-imaginary-hf"))
    assert_is_stored(read(text.replace("ISYM", "COMPLEX=.TRUE., ISYM")), "zero-imaginary-hf")
    with pytest.raises(DiagMCError, match=r"Line 105, .* imaginary part is not zero"):
        read(stored_text("nonzero-imaginary-hf"))


def test_a_hint_of_fourfold_symmetry_brings_a_warning():
    with pytest.warns(DiagMCWarning, match="may lack the eight-fold symmetry"):
        assert_is_stored(read(stored_text("pairing")), "pairing")


@pytest.mark.parametrize("name", ["occ-water", "pairing-unique"])
@pytest.mark.parametrize(
    "change",
    [
        lambda p, q, r, s: [(p, q, r, s), (r, s, p, q)],
        lambda p, q, r, s: [(q, p, s, r)],
        lambda p, q, r, s: [(p, q, s, r)],
        lambda p, q, r, s: [(p, q, r, s), (q, p, r, s), (p, q, s, r), (q, p, s, r)],
    ],
)
def test_the_habits_of_eightfold_writers_bring_none(name, change):
    assert read(with_integrals(name, change)).reference_energy == pytest.approx(
        STORED[name]["reference_energy"]
    )


@settings(max_examples=10)
@given(st.integers(0, 2**31))
def test_any_index_order_of_a_molecule_brings_none(seed):
    rng = np.random.default_rng(seed)
    text = with_integrals(
        "occ-water", lambda *indices: [rng.permuted(np.reshape(indices, (2, 2)), axis=1).ravel()]
    )
    assert read(text).reference_energy == pytest.approx(STORED["occ-water"]["reference_energy"])
