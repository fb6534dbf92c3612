import gzip
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from helpers.fcidumps import (
    blocked_text,
    expected,
    low_orders,
    psi4_text,
    pyscf_scf,
    pyscf_text,
    read,
    written_by,
)
from helpers.oracle import exact_series
from helpers.systems import reference_series
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import dft, mcscf
from pyscf.tools import fcidump

import diagmc_psi4
from diagmc_psi4 import DiagMCError, DiagMCWarning, Hamiltonian
from diagmc_psi4._readers import fcidump_text
from diagmc_psi4._readers.hamiltonian import system_of

pytestmark = pytest.mark.filterwarnings("error::diagmc_psi4.DiagMCWarning")

WATER = "water/sto-3g"


def assert_is(hamiltonian, name):
    assert low_orders(hamiltonian) == pytest.approx(expected(name), abs=2e-7)


def irreps_used(hamiltonian):
    return len(set(system_of(hamiltonian).orbitals[0].irreps))


@pytest.mark.parametrize("energies", [False, True])
@pytest.mark.parametrize(
    ("name", "irreps"),
    [(WATER, 3), ("nh/sto-3g", 3), ("h2/cc-pvdz", 6), ("oh/6-31g", 3), ("boron/cc-pvdz", 7)],
)
def test_files_from_psi4(name, irreps, energies):
    hamiltonian = read(psi4_text(name, energies))
    assert_is(hamiltonian, name)
    assert irreps_used(hamiltonian) == irreps
    for orbitals in system_of(hamiltonian).orbitals:
        assert all((np.diff(orbitals.irreps[orbitals.span(space)]) >= 0).all() for space in "ov")


@pytest.mark.parametrize("name", ["bh/sto-3g", "helium-triplet/cc-pvtz"])
def test_whole_series_from_a_file(name):
    assert exact_series(read(psi4_text(name)), 6) == pytest.approx(
        {n: e for n, e in reference_series(name).items() if n <= 6}, abs=2e-8
    )


def test_frozen_core_from_psi4_is_right_or_refused():
    text = psi4_text("oh/6-31g/fc", True)
    if re.search(r" 19 +19 +0 +0\n", text):
        assert_is(read(text), "oh/6-31g/fc")
    else:
        with pytest.raises(
            DiagMCError, match=r"loses some when the core is frozen.*--frozen-core"
        ) as refusal:
            read(text)
        assert "newer Psi4" not in str(refusal.value)


def test_the_cure_for_a_frozen_uhf_core_from_psi4_works():
    assert_is(read(psi4_text("oh/6-31g", True), frozen_core=1), "oh/6-31g/fc")


@pytest.mark.slow
def test_density_fitted_scf_is_read_with_a_warning():
    with pytest.warns(DiagMCWarning, match="nearly canonical"):
        hamiltonian = read(psi4_text("water/6-31g", True, scf_type="df"))
    assert low_orders(hamiltonian) == pytest.approx(expected("water/6-31g"), abs=5e-6)


@pytest.mark.parametrize(
    ("name", "symmetry", "molpro", "irreps"),
    [
        (WATER, False, False, 1),
        (WATER, True, False, 3),
        (WATER, True, True, 3),
        ("h2/cc-pvdz", True, False, 6),
    ],
)
def test_files_from_pyscf(name, symmetry, molpro, irreps):
    hamiltonian = read(pyscf_text(pyscf_scf(name, symmetry=symmetry), molpro_orbsym=molpro))
    assert_is(hamiltonian, name)
    assert irreps_used(hamiltonian) == irreps


def test_frozen_core_from_pyscf():
    active = mcscf.CASCI(pyscf_scf("water/cc-pvdz/fc"), 23, 8)
    assert_is(read(written_by(lambda path: fcidump.from_mcscf(active, path))), "water/cc-pvdz/fc")


def test_unrestricted_blocks(monkeypatch):
    monkeypatch.setattr(fcidump_text, "_CHUNK", 20_000)
    text = blocked_text(pyscf_scf("ch2-triplet/6-31g"))
    assert_is(read(text), "ch2-triplet/6-31g")
    lines = text.splitlines(keepends=True)
    with pytest.warns(DiagMCWarning, match="no constant"):
        read("".join(lines[:-1]))
    with pytest.raises(DiagMCError, match="cut off"):
        read("".join(lines[:-2]))
    with pytest.raises(DiagMCError, match="wrong block"):
        read(text.replace(" 0.0 0 0 0 0\n", " 0.0 0 0 0 0\n" * 2, 1))
    with pytest.raises(DiagMCError, match="must say UHF"):
        read(text.replace("IUHF=1,", ""))


def with_orbsym(text, orbsym):
    return re.sub("ORBSYM=.*", orbsym and f"ORBSYM={orbsym}", text)


@pytest.mark.parametrize("orbsym", ["1,2,1,1,2,3,3", "1,1,1,1,2,3", "4*A1,B1,2*B2", "1,1,1,1,9,19,19", ""])
def test_labels_that_the_integrals_do_not_obey_are_dropped(orbsym):
    hamiltonian = read(with_orbsym(psi4_text(WATER), orbsym))
    assert_is(hamiltonian, WATER)
    assert irreps_used(hamiltonian) == 1


FORMS = {
    "slash": lambda text: text.replace("&END", " /"),
    "dollars": lambda text: text.replace("&", "$"),
    "lower case": str.lower,
    "one-line header": lambda text: text.replace("\n", " ", 7),
    "spaces": lambda text: text.replace("=", " = ").replace(",", " , ").replace("    ", "\t"),
    "repeat counts": lambda text: with_orbsym(text, "4*1,2,\n 2*3"),
    "D exponents": lambda text: re.sub(r"E([+-])", r"D\1", text),
    "long exponents": lambda text: text.replace("&END\n", "&END\n 0.1-100 5 1 1 1\n"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-8-sig")),
    "blank lines and comments": lambda text: "Water\n" + text.replace("\n", " ! a/b\n\n"),
    "no last newline": str.rstrip,
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_text(form):
    hamiltonian = read(FORMS[form](psi4_text(WATER, True)))
    assert_is(hamiltonian, WATER)
    assert irreps_used(hamiltonian) == 3


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("NaN 1 1 1 1", "NaN"),
        ("1e999 1 1 1 1", "infinity"),
        ("0.5 8 1 1 1", "out of range"),
        ("0.5 1 -1 1 1", "out of range"),
        ("0.5 1 0 1 1", "out of range"),
        ("0.5 1 1 1 0", "out of range"),
        ("0.5 1 1 1", "four indices"),
        ("0,5 1 1 1 1", "four indices"),
        ("0.5 1.5 1 1 1", "four indices"),
        ("0.5 1 1 1 " + "9" * 30, "four indices"),
        ("****** 1 1 1 1", "four indices"),
        ("(0.5,0.1) 1 1 1 1", "complex"),
        ("0.5 1 2 1 1", "eight-fold"),
    ],
)
def test_bad_line_is_named(line, cause, monkeypatch):
    monkeypatch.setattr(fcidump_text, "_CHUNK", 1000)
    lines = psi4_text(WATER).split("\n")
    lines[200:200] = ["", line]
    with pytest.raises(DiagMCError, match=f"My {{File}}.dat: Line 202, .*{cause}"):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("&FCI", "", "no &FCI header"),
        ("&END", "", "no &END"),
        ("NORB=7,", "", "NORB"),
        ("NORB=7", "NORB=0", "positive"),
        ("NORB=7", "NORB=7.5", "not a whole number"),
        ("NELEC=10", "NELEC=9", "do not fit"),
        ("NELEC=10", "NELEC=16", "do not fit"),
        ("NELEC=10", "NELEC=8", "not canonical"),
        ("ISYM=1", "TREL=.TRUE.", "TREL"),
        ("&END", "&END\n 1.0 0 0 0 0", "different constant"),
        ("&END", "&END\n -19.0 1 0 0 0", "orbital 1 is listed at -19"),
    ],
)
def test_bad_header_or_contents(old, new, cause):
    with pytest.raises(DiagMCError, match=cause):
        read(psi4_text(WATER).replace(old, new))


def test_spin_flip_is_refused():
    with pytest.raises(DiagMCError, match=r"Line 9, .* alpha orbital with a beta"):
        read(psi4_text("oh/6-31g").replace("&END", "&END\n 0.5 2 1 1 1"))


@pytest.mark.slow
@settings(max_examples=60)
@given(st.data(), st.sampled_from([bytes, gzip.compress]))
def test_a_file_cut_anywhere_is_refused_or_doubted(data, pack):
    content = pack(psi4_text(WATER, True).encode())
    lost = data.draw(st.integers(2, 80) | st.integers(2, len(content)))
    with pytest.raises((DiagMCError, DiagMCWarning)) as caught:
        read(content[:-lost])
    if caught.type is DiagMCWarning:
        # Only orbital energies and the constant are lost.
        assert re.search(rb" 7 +7 +0 +0", content[:-lost])
        assert "no constant" in str(caught.value)


def test_constant_in_front_is_read_with_a_warning():
    *lines, constant = psi4_text(WATER).splitlines()
    with pytest.warns(DiagMCWarning, match="cut off"):
        assert_is(read("\n".join([*lines[:8], constant, *lines[8:]])), WATER)


def test_kohn_sham_orbitals_are_refused():
    with pytest.raises(DiagMCError, match=r"not canonical Hartree-Fock.*Kohn-Sham.*--orbitals given"):
        read(pyscf_text(pyscf_scf(WATER, dft.RKS, symmetry="C2v")))


@pytest.mark.parametrize(("norb", "memory"), [(10**5, None), (10**17, None), (100, 1e8)])
def test_size_is_refused_before_allocating(norb, memory):
    tracemalloc.start()
    with pytest.raises(DiagMCError, match=f"{norb} orbitals need .*B of memory"):
        read(f"&FCI NORB={norb}, NELEC=2 /\n", memory=memory)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.parametrize(("path", "cause"), [("missing", "No such file"), (".", "directory"), (3, "path")])
def test_unreadable_path(path, cause):
    with pytest.raises(DiagMCError, match=cause):
        Hamiltonian.from_fcidump(path)


def test_reading_needs_no_psi4():
    Path("FCIDUMP").write_text(psi4_text(WATER))
    script = (
        f"import sys; sys.modules['psi4'] = None; sys.path.insert(0, {diagmc_psi4.__path__[0] + '/..'!r})\n"
        "from diagmc_psi4 import Hamiltonian; print(Hamiltonian.from_fcidump('FCIDUMP').reference_energy)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script])
    assert float(printed) == pytest.approx(expected(WATER)[0], abs=1e-8)
