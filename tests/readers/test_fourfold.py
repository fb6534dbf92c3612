"""Files and arrays over spatial orbitals with complex integrals, or with only four-fold symmetry."""

import json
import re
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers.fcidumps import STORED, pyscf_arrays, pyscf_scf, read, stored_text
from pyscf import ao2mo, scf
from scipy.linalg import expm

from diagmc_psi4 import DiagMCError, Hamiltonian, compute
from diagmc_psi4._cli.main import main

pytestmark = pytest.mark.filterwarnings("error::diagmc_psi4.DiagMCWarning")

PAIRING = [1.5, -0.0623931624, -0.0165183724, -0.0038210766]
"""The reference energy and orders 2 to 4 of the pairing model, from full CI."""
RING = [STORED["hubbard-ring-sites"]["reference_energy"], *STORED["hubbard-ring-sites"]["orders"].values()]


def series(hamiltonian, order=4):
    result = compute(hamiltonian, order=order, target_error=0)
    return [result.reference_energy, *(row.energy for row in result.orders.values())]


@pytest.mark.parametrize("orbitals", ["hf", "given", "solve"])
@pytest.mark.parametrize(
    ("name", "symmetry", "wanted"),
    [
        ("pairing-igeneral", None, PAIRING),
        ("pairing", 4, PAIRING),
        ("pairing-unique", 4, PAIRING),
        ("hubbard-ring-momentum-all", None, RING),
        ("hubbard-ring-momentum-unique", None, RING),
        ("lz-hf", None, [-99.9834246988, -0.1288543309]),  # from PySCF, in real orbitals
    ],
)
def test_fourfold_files(name, symmetry, wanted, orbitals):
    hamiltonian = read(stored_text(name), orbitals=orbitals, symmetry=symmetry)
    assert series(hamiltonian, len(wanted)) == pytest.approx(wanted, abs=1e-8)


def test_symlz_decides_where_the_list_cannot():
    text = "&FCI NORB=3,NELEC=2,SYMLZ=0,1,-1 /\n0.1 2 1 3 1\n-1 1 1 0 0\n0 2 2 0 0\n0 3 3 0 0\n0 0 0 0 0\n"
    assert series(read(text), 2) == pytest.approx([-2.0, -0.01], abs=1e-12)
    assert series(read(text.replace("SYMLZ=0,1,-1", "")), 2)[1] < -0.0101  # with (21|13) as well


def test_the_command_line_takes_the_symmetry(capsys):
    Path("FCIDUMP").write_text(stored_text("pairing-unique"))
    main(["run", "FCIDUMP", "--symmetry", "4", "--json"])
    assert json.loads(capsys.readouterr().out)["total_energy"] == pytest.approx(sum(PAIRING), abs=1e-8)
    with pytest.raises(DiagMCError, match="symmetry must be 4"):
        read(stored_text("pairing"), symmetry=2)


@cache
def molecule(method):
    """Return the arrays of a molecule in real orbitals, and in a complex rotation within each shell."""
    mean_field = pyscf_scf("water/sto-3g" if method is scf.RHF else "nh/sto-3g", method)
    h1, eri, nelec, constant = arrays = pyscf_arrays(mean_field)
    n, rng = h1.shape[-1], np.random.default_rng(0)
    rotations = []
    for filled in np.reshape(mean_field.mo_occ, (-1, n)):
        generator = (rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n))) * (filled[:, None] == filled)
        rotations.append(expm(generator - generator.conj().T))

    def rotated(packed, u, w):
        return np.einsum(
            "pqrs,pi,qj,rk,sl", ao2mo.restore(1, packed, n), u.conj(), u, w.conj(), w, optimize=True
        )

    u = np.array(rotations) if h1.ndim == 3 else rotations[0]
    if h1.ndim == 3:
        eri = [rotated(eri[s + t], u[s], u[t]) for s, t in ((0, 0), (0, 1), (1, 1))]
    else:
        eri = rotated(eri, u, u)
    return arrays, (u.conj().swapaxes(-1, -2) @ h1 @ u, eri, nelec, constant)


def as_text(h1, eri, nelec, constant, number="({0.real:.14e},{0.imag:.14e})"):
    """Return a file with one line for each four-fold set. Beta orbitals have offset indices."""
    n = h1.shape[-1]
    lines = [f"&FCI NORB={n},NELEC={sum(nelec)},MS2={nelec[0] - nelec[1]} /"]
    for (s, t), block in zip(((0, 0), (0, 1), (1, 1)), eri if h1.ndim == 3 else [eri], strict=False):
        for (p, q, r, u), value in np.ndenumerate(block):
            if (p, q, r, u) >= max([(q, p, u, r), *[(r, u, p, q), (u, r, q, p)] * (s == t)]):
                lines.append(
                    f"{number.format(value)} {p + 1 + s * n} {q + 1 + s * n} {r + 1 + t * n} {u + 1 + t * n}"
                )
    for (s, p, q), value in np.ndenumerate(h1.reshape(-1, n, n)):
        lines += [f"{number.format(value)} {p + 1 + s * n} {q + 1 + s * n} 0 0"] * (p >= q)
    return "\n".join([*lines, f"{constant:.14f} 0 0 0 0\n"])


@pytest.mark.parametrize("method", [scf.RHF, scf.ROHF, scf.UHF])
@pytest.mark.parametrize("options", [{}, {"frozen_core": 1}])
def test_complex_orbitals_give_the_series_of_real_ones(method, options):
    real, rotated = molecule(method)
    wanted = pytest.approx(series(Hamiltonian.from_arrays(*real, **options)), abs=1e-8)
    assert series(Hamiltonian.from_arrays(*rotated, **options)) == wanted
    number = "{0.real:.14E} {0.imag:.14E}" if options else "({0.real:.14e},{0.imag:.14e})"
    assert series(read(as_text(*rotated, number), **options)) == wanted


def test_a_ring_with_a_flux_is_solved_in_its_sites():
    """Its h is complex, and its (pq|rs) are real. The same ring in plane waves has real integrals."""
    sites, phase, u = 6, 0.1, 3.0
    hopping = -np.exp(1j * phase) * np.roll(np.eye(sites), 1, axis=0)
    on_site = u * np.einsum("ip,iq,ir,is->pqrs", *[np.eye(sites)] * 4)
    arrays = hopping + hopping.conj().T, on_site, (3, 3), 0.0
    k = np.array([0, 1, -1, 2, -2, 3])
    transfer = k[:, None] - k
    eri = u / sites * (np.add.outer(transfer, transfer) % sites == 0)
    wanted = series(Hamiltonian.from_arrays(np.diag(-2 * np.cos(2 * np.pi * k / sites + phase)), eri, 6))
    assert series(Hamiltonian.from_arrays(*arrays, orbitals="solve")) == pytest.approx(wanted, abs=1e-8)
    assert series(read(as_text(*arrays), orbitals="solve")) == pytest.approx(wanted, abs=1e-8)


def test_arrays_that_may_be_in_another_convention_need_the_symmetry():
    arrays = np.diag(np.arange(4.0)), -0.25 * np.einsum("pr,qs->pqrs", np.eye(4), np.eye(4)), 4
    with pytest.raises(DiagMCError, match=r"physicists' order.*symmetry=4"):
        Hamiltonian.from_arrays(*arrays)
    assert series(Hamiltonian.from_arrays(*arrays, symmetry=4)) == pytest.approx(PAIRING, abs=1e-8)
    with pytest.raises(DiagMCError, match="antisymmetrised"):
        Hamiltonian.from_arrays(arrays[0], arrays[1] - arrays[1].swapaxes(2, 3), 4)


@pytest.mark.parametrize("orbitals", ["hf", "given"])
@pytest.mark.parametrize("name", ["occ-water", "cisd-natural-bh"])
def test_a_damaged_line_does_not_make_a_file_fourfold(name, orbitals):
    with pytest.raises(DiagMCError, match=r"Line \d+, .* looks like a list with eight-fold symmetry"):
        read(re.sub(r"(&END|/)\n", r"\1\n 0.5 2 1 1 2\n", stored_text(name)), orbitals=orbitals)


def test_a_transcorrelated_file_is_refused_with_its_element():
    text = re.sub(r"-2.5\S+( +1 +2 +1 +2)", r"-0.3\1", stored_text("pairing-igeneral"))
    with pytest.raises(DiagMCError, match=r"not Hermitian: \(1 2\|1 2\) is -0.3, but \(2 1\|2 1\) is -0.25"):
        read(text)
    with pytest.raises(DiagMCError, match=r"Line \d+, .* must be Hermitian"):
        read(text.replace("IGENERAL=1", ""))


def test_too_large_a_file_is_refused_before_it_is_read():
    with pytest.raises(DiagMCError, match="80 spin orbitals need"):
        read("&FCI NORB=40,NELEC=2 /\nnot read\n", symmetry=4, memory="100 MB")
