import numpy as np
import pytest
from helpers.fcidumps import expected, low_orders, pyscf_arrays, pyscf_scf
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, gto

from diagmc_psi4 import DiagMCError, Hamiltonian
from diagmc_psi4._readers.hamiltonian import system_of

pytestmark = pytest.mark.filterwarnings("error::diagmc_psi4.DiagMCWarning")

WATER = "water/sto-3g"


def water():
    h1, eri, nelec, constant = pyscf_arrays(pyscf_scf(WATER, symmetry=True))
    return {"h1": h1, "eri": ao2mo.restore(1, eri, 7), "nelec": nelec, "constant": constant}


@pytest.mark.parametrize("packing", [1, 4, 8])
def test_each_packing(packing):
    arrays = water()
    arrays |= {"eri": ao2mo.restore(packing, arrays["eri"], 7), "nelec": 10}
    hamiltonian = Hamiltonian.from_arrays(**arrays, orbsym=pyscf_scf(WATER, symmetry=True).get_orbsym())
    arrays["eri"][...] = 0
    assert low_orders(hamiltonian) == pytest.approx(expected(WATER), abs=1e-7)
    assert system_of(hamiltonian).restricted
    assert len(set(system_of(hamiltonian).orbitals[0].irreps)) == 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ch2-triplet/6-31g", "nh/sto-3g", "hf/sto-3g"])
def test_occupied_orbitals_are_found_in_any_order(name):
    mean_field, rng = pyscf_scf(name, symmetry="C2v").copy(), np.random.default_rng(0)
    for _ in range(5):
        mean_field.mo_coeff = rng.permutation(np.asarray(mean_field.mo_coeff), axis=-1)
        hamiltonian = Hamiltonian.from_arrays(*pyscf_arrays(mean_field))
        assert low_orders(hamiltonian) == pytest.approx(expected(name), abs=1e-7)


@settings(max_examples=25)
@given(st.permutations(range(6)), st.sampled_from([(1, 1), (3, 3), (5, 5), (3, 1), (3, 5)]))
def test_lowest_of_many_canonical_determinants_is_taken(sequence, nelec):
    # On a ring every closed shell is self-consistent, whichever levels it fills.
    step = np.roll(np.eye(6), 1, axis=0)
    levels, orbitals = np.linalg.eigh(-step - step.T)
    eri = 4 * np.einsum("ip,iq,ir,is", *[orbitals[:, sequence]] * 4)
    hamiltonian = Hamiltonian.from_arrays(np.diag(levels[sequence]), eri, nelec)
    lowest = levels[: nelec[0]].sum() + levels[: nelec[1]].sum() + 4 * nelec[0] * nelec[1] / 6
    assert hamiltonian.reference_energy == pytest.approx(lowest)


def test_one_electron():
    mean_field = gto.M(atom="H", basis="cc-pvdz", spin=1, verbose=0).ROHF().run()
    hamiltonian = Hamiltonian.from_arrays(*pyscf_arrays(mean_field))
    assert hamiltonian.reference_energy == pytest.approx(mean_field.e_tot)


def rotated(arrays, p, q, angle, scale=1.0):
    u = np.eye(7)
    u[np.ix_([p, q], [p, q])] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    eri = np.einsum("pqrs,pi,qj,rk,sl", arrays["eri"], u, u, u, u, optimize=True)
    return {"h1": scale * u.T @ arrays["h1"] @ u, "eri": scale * eri}


@pytest.mark.parametrize("noise", [1e-13, -1e-13])
def test_rounding_does_not_change_a_refusal(noise):
    arrays = water()
    arrays |= rotated(arrays, 3, 5, 0.01)
    arrays["h1"][5, 3] += noise
    with pytest.raises(DiagMCError, match="couples orbitals 4 and 6"):
        Hamiltonian.from_arrays(**arrays)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda a: rotated(a, 3, 5, 0.01), "not canonical.*orbitals='given'.*orbitals='solve'"),
        (lambda a: rotated(a, 3, 5, 0.1, scale=1e-4), "not canonical"),
        (lambda a: {"orbitals": "canonical"}, "orbitals must be hf, given or solve"),
        (lambda a: {"eri": a["eri"].transpose(0, 2, 1, 3)}, "chemists' order"),
        (lambda a: {"eri": np.triu(ao2mo.restore(4, a["eri"], 7))}, r"differs from \(rs\|pq\)"),
        (lambda a: {"eri": a["eri"][1:]}, "does not suit the 7 orbitals"),
        (lambda a: {"eri": a["eri"] * np.nan}, "eri holds a NaN"),
        (lambda a: {"eri": a["eri"] * (1 + 1j)}, "eri is not Hermitian"),
        (lambda a: {"eri": None}, "must hold numbers"),
        (lambda a: {"h1": np.tril(a["h1"])}, "h1 is not Hermitian"),
        (lambda a: {"h1": a["h1"][0]}, "h1 has shape"),
        (lambda a: {"h1": [a["h1"], a["h1"][1:]]}, "differ in shape"),
        (lambda a: {"h1": [a["h1"]] * 2}, "three arrays"),
        (lambda a: {"nelec": 16}, "do not fit"),
        (lambda a: {"nelec": (5, -1)}, "do not fit"),
        (lambda a: {"nelec": 9.5}, "whole number"),
        (lambda a: {"nelec": 9}, "nor a rotation of RHF, UHF or ROHF"),
        (lambda a: {"constant": [1.0, 2.0]}, "one number"),
        (lambda a: {"orbsym": [0, 1]}, "for each orbital"),
    ],
)
def test_bad_arrays(change, cause):
    arrays = water()
    with pytest.raises(DiagMCError, match=cause):
        Hamiltonian.from_arrays(**(arrays | change(arrays)))
