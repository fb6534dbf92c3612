"""Hamiltonians in any spin orbitals: against the molecular code, full CI and published models."""

import pickle
import runpy
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers.fcidumps import read, stored_text
from helpers.launching import launch
from helpers.oracle import exact_series
from scipy.linalg import block_diag, expm

from diagmc_psi4 import DiagMCError, Hamiltonian, compute, topology_table
from diagmc_psi4._fermions import reference
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.report import as_data, format_report

SAMPLES = Path(__file__).parents[2] / "samples"
PAIRING = runpy.run_path(str(SAMPLES / "pairing_model.py"))


def mean_field(v, nelec):
    return np.einsum("piqi->pq", v[:, :nelec, :, :nelec])


@cache
def generic(count=7, nelec=3):
    """Return h, v and nelec of a real Hamiltonian in canonical orbitals, with no symmetry at all."""
    v = np.random.default_rng(1).normal(scale=0.04, size=(count,) * 4)
    v = v - v.swapaxes(0, 1)
    v = v - v.swapaxes(2, 3)
    v = v + v.transpose(2, 3, 0, 1)
    return np.diag(0.3 * np.arange(count) + (np.arange(count) >= nelec)) - mean_field(v, nelec), v, nelec


def in_arrays(hamiltonian):
    """Return the arguments of `from_spin_orbitals` for a molecule's Hamiltonian."""
    system = system_of(hamiltonian)
    v, nelec = system.antisymmetrised(), system.spin_orbitals.nholes
    fock = np.diag(system.spin_orbitals.energies)
    if system.has_fov:
        fock[:nelec, nelec:] = block_diag(*(one.fov for one in system.orbitals))
        fock[nelec:, :nelec] = fock[:nelec, nelec:].T
    h = fock - mean_field(v, nelec)
    return h, v, nelec, system.reference_energy - np.trace((h + fock)[:nelec, :nelec]) / 2


def mixed(h, v, nelec, *constant, across=0.0, imaginary=1j):
    """Rotate at random within the occupied and the virtual space, and by `across` between them."""
    noise = np.random.default_rng(2).normal(size=(2, *h.shape))
    occupied = np.arange(len(h)) < nelec
    generator = (noise[0] + imaginary * noise[1]) * np.where(occupied[:, None] == occupied, 1, across)
    u = expm(generator - generator.conj().T)
    v = np.einsum("pqrs,pi,qj,rk,sl->ijkl", v, u.conj(), u.conj(), u, u, optimize=True)
    return u.conj().T @ h @ u, v, nelec, *constant


def terms_of(hamiltonian, method):
    result = compute(hamiltonian, method=method, target_error=0)
    assert not result.error
    energies = {(term.order, term.name): term.energy for term in result.terms}
    return energies | {"total": result.total_energy, "T1": as_data(result).get("t1_diagnostic", 0.0)}


@pytest.mark.parametrize(
    ("name", "orbitals", "method"),
    [
        ("occ-water", "hf", "mp4"),
        ("occ-water", "hf", "mp4(dq)"),
        ("occ-water", "solve", "mp2.5"),
        ("occ-water", "hf", "ccsd(t)"),
        ("rohf-beh", "given", "mp4"),
        ("rohf-beh", "given", "ccsd(t)"),
    ],
)
def test_a_complex_rotation_of_a_molecule_changes_no_term(name, orbitals, method):
    molecule = read(stored_text(name), frozen_virtual=5 * (name == "rohf-beh"))
    arrays = mixed(*in_arrays(molecule), across=0.05 * (orbitals == "solve"))
    general = Hamiltonian.from_spin_orbitals(*arrays, orbitals=orbitals)
    assert terms_of(general, method) == pytest.approx(terms_of(molecule, method), abs=1e-8)


@pytest.mark.parametrize(
    ("g", "published"),
    [
        (-1.0, [3.0, -0.466667, 0.0488889, -0.444, -0.218952, -0.22013]),
        (0.5, [1.5, -0.0623932, -0.0789115, -0.0827326, -0.0833622, -0.0832257]),
        (1.0, [1.0, -0.219048, -0.319546, -0.359856, -0.369557, -0.364452]),
    ],
)
@pytest.mark.filterwarnings("ignore::diagmc_psi4.DiagMCWarning")
def test_the_published_pairing_model(g, published):
    """The reference energy, MP2 to MP4, CCD and full CI of ManyBodyPhysics/LectureNotesPhysics, chapter 8.

    Its CCD for g = 1 has only five decimals, -0.36955. The sixth is from PySCF's GCCSD.
    """
    model = Hamiltonian.from_spin_orbitals(*PAIRING["pairing_model"](4, g), 4)
    ours = [model.reference_energy, *(row.correlation_energy for row in compute(model).orders.values())]
    ours += [compute(model, method="ccsd").correlation_energy, PAIRING["exact_energy"](4, 4, g) - ours[0]]
    assert ours == pytest.approx(published, abs=1e-6)


@pytest.mark.slow
def test_the_published_electron_gas():
    """The values are those of cc4s, in test/tests/ueg/rs1.0-7occ-26virt."""
    gas = runpy.run_path(str(SAMPLES / "electron_gas.py"))["electron_gas"](14, 1.0, 4)
    assert gas.reference_energy == pytest.approx(8.4914806035, abs=1e-8)
    assert compute(gas, order=2).correlation_energy == pytest.approx(-0.3614302857, abs=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::diagmc_psi4.DiagMCWarning")
@pytest.mark.parametrize(
    ("model", "scheme"), [("generic", "auto"), ("generic", "bare"), ("pairing file", "auto")]
)
def test_the_walk_agrees_with_full_ci(model, scheme):
    """Random integrals alone cancel too much for a sharp test, so they are added to the pairing model."""
    if model == "pairing file":
        hamiltonian = read(stored_text("pairing-igeneral"))
    else:
        (h, v), noise = PAIRING["pairing_model"](4, 0.4), generic(8, 4)[1] / 40
        hamiltonian = Hamiltonian.from_spin_orbitals(h - mean_field(noise, 4), v + noise, 4)
    exact = exact_series(hamiltonian, 6)
    result = compute(hamiltonian, order=6, scheme=scheme, steps=2_000_000, seed=1)
    for n, row in result.orders.items():
        assert abs(row.energy - exact[n]) <= 4 * row.error + 1e-12
        assert (row.error == 0) == (scheme == "auto" and n <= 4)
    sharp = 5 if scheme == "auto" else 4
    assert result.orders[sharp].error < abs(exact[sharp]) / 8


def test_the_sums_over_topologies_assume_no_symmetry():
    hamiltonian = Hamiltonian.from_spin_orbitals(*generic())
    total = sum(row.energy for row in topology_table(hamiltonian, 4))
    assert total == pytest.approx(exact_series(hamiltonian, 4)[4], abs=1e-12)
    row = compute(hamiltonian, order=4, scheme="topology", steps=200_000, seed=1).orders[4]
    assert abs(row.energy - total) <= 4 * row.error


@pytest.mark.parametrize(("nelec", "orbitals"), [(0, "hf"), (1, "solve"), (6, "solve"), (7, "hf")])
@pytest.mark.parametrize("method", ["mp4", "ccsd(t)"])
def test_one_particle_or_one_hole_has_no_correlation(nelec, orbitals, method):
    hamiltonian = Hamiltonian.from_spin_orbitals(*generic()[:2], nelec, orbitals=orbitals)
    assert compute(hamiltonian, method=method).correlation_energy == 0


@pytest.mark.parametrize(
    ("kind", "settings", "cause"),
    [
        ("real", {"method": "fno-mp4"}, "no frozen natural orbitals"),
        ("real", {"method": "scs-mp2"}, "SCS-MP2 scales spin components"),
        ("real", {"order": 5, "target_error": 0}, "only sampled"),
        ("real", {"method": "ccsd", "maxiter": 2}, "did not converge in 2 iterations"),
        ("real", {"memory": "20 kB"}, "This job needs"),
        ("complex", {"order": 5}, "need real integrals"),
        ("complex", {"scheme": "bare"}, "need real integrals"),
        ("complex", {"scheme": "topology"}, "need real integrals"),
        ("given", {"order": 5}, "non-zero f_ia"),
        ("given", {"scheme": "bare"}, "non-zero f_ia"),
    ],
)
def test_what_does_not_apply_is_refused(kind, settings, cause):
    arrays = mixed(*generic(), across=0.02 * (kind == "given"), imaginary=1j if kind == "complex" else 0)
    with pytest.raises(DiagMCError, match=cause):
        compute(Hamiltonian.from_spin_orbitals(*arrays, orbitals="given"), **settings)


def changed(array, place, by=0.1):
    array = array.astype(np.result_type(array, by))
    array[place] += by
    return array


def not_hermitian(v):
    pair = np.zeros(v.shape[:2])
    pair[0, 1], pair[1, 0] = 1, -1
    return v + np.multiply.outer(pair, np.roll(pair, (3, 3), (0, 1)))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda h, v: {"h": changed(h, (1, 2))}, r"h is not Hermitian: h\[1, 2\] is .*, but h\[2, 1\]"),
        (lambda h, v: {"h": changed(h, (1, 1), 1j)}, r"h is not Hermitian: h\[1, 1\]"),
        (
            lambda h, v: {"v": changed(v, (0, 1, 2, 3))},
            r"not antisymmetric: v\[0, 1, 2, 3\].*v\[1, 0, 2, 3\]",
        ),
        (lambda h, v: {"v": not_hermitian(v)}, r"v is not Hermitian: v\[0, 1, 3, 4\].*transcorrelated"),
        (lambda h, v: {"v": changed(v, (6, 1, 2, 3), np.nan)}, "v holds a NaN"),
        (lambda h, v: {"v": v[1:]}, "does not suit the 7 spin orbitals"),
        (lambda h, v: {"h": h[0]}, "h has shape"),
        (lambda h, v: {"nelec": (2, 1)}, "number of particles"),
        (lambda h, v: {"nelec": 8}, "from 0 to 7"),
        (lambda h, v: {"nelec": 2}, "couples spin orbitals .*orbitals='solve'"),
        (lambda h, v: {"constant": 1j}, "constant is complex"),
        (lambda h, v: {"h": np.eye(2000), "v": np.broadcast_to(0.0, (2000,) * 4)}, "2000 spin orbitals need"),
    ],
)
def test_bad_arrays_are_refused(change, cause):
    h, v, nelec = generic()
    with pytest.raises(DiagMCError, match=cause):
        Hamiltonian.from_spin_orbitals(**({"h": h, "v": v, "nelec": nelec} | change(h, v)))


def test_a_later_change_of_the_users_array_is_harmless_or_refused(monkeypatch):
    h, v, nelec = generic()
    v = v.copy()
    copied = Hamiltonian.from_spin_orbitals(h, v, nelec)
    monkeypatch.setattr(reference, "_LARGEST_COPY", 0)
    borrowed = Hamiltonian.from_spin_orbitals(h, v, nelec)
    result = compute(borrowed, seed=1)
    v *= -1
    assert compute(copied, seed=1) == result
    with pytest.raises(DiagMCError, match="v has changed"):
        compute(borrowed)


def test_a_hamiltonian_pickles():
    hamiltonian = replace(Hamiltonian.from_spin_orbitals(*mixed(*generic())), reference_energy=1.0)
    result = compute(pickle.loads(pickle.dumps(hamiltonian)), seed=1)
    assert result == compute(hamiltonian, seed=1)
    assert "7, complex" in format_report(result)


@pytest.mark.filterwarnings("ignore::diagmc_psi4.DiagMCWarning")
def test_a_checkpoint_is_recognised_in_other_orbitals():
    h, v, nelec = generic()
    job = {"order": 5, "checkpoint": "walk.npz"}
    compute(Hamiltonian.from_spin_orbitals(h, v, nelec), steps=20_000, seed=1, **job)
    resumed = compute(Hamiltonian.from_spin_orbitals(*mixed(h, v, nelec, imaginary=0)), steps=40_000, **job)
    assert "Resumed at" in format_report(resumed)
    other = v.copy()
    other[nelec:, nelec:, nelec:, nelec:] *= 2
    with pytest.raises(DiagMCError, match="different norm of the two-electron integrals"):
        compute(Hamiltonian.from_spin_orbitals(h, other, nelec), steps=60_000, **job)


def test_ccsd_resumes_from_its_complex_amplitudes():
    hamiltonian = Hamiltonian.from_spin_orbitals(*mixed(*generic()))
    job = {"method": "ccsd(t)", "checkpoint": "ccsd.npz"}
    first = compute(hamiltonian, **job)
    again = compute(hamiltonian, maxiter=1, **job)
    assert again.correlation_energy == pytest.approx(first.correlation_energy, abs=1e-12)
    assert as_data(again)["ccsd_iterations"] == as_data(first)["ccsd_iterations"] > 1


@pytest.mark.slow
def test_two_ranks_share_the_walk():
    hamiltonian = Hamiltonian.from_spin_orbitals(*generic())
    Path("model.pickle").write_bytes(pickle.dumps(hamiltonian))
    Path("job.py").write_text(
        "import pickle, diagmc_psi4\n"
        "model = pickle.load(open('model.pickle', 'rb'))\n"
        "jobs = {'order': 5, 'steps': 400_000, 'seed': 1}, {'method': 'ccsd(t)', 'checkpoint': 'ccsd.npz'}\n"
        "results = [diagmc_psi4.compute(model, **job) for job in jobs]\n"
        "if diagmc_psi4._job.compute.is_first_rank(): pickle.dump(results, open('results.pickle', 'wb'))\n"
    )
    launch("job.py")
    walk, ccsd = pickle.loads(Path("results.pickle").read_bytes())
    assert "MPI ranks" in format_report(walk)
    assert abs(walk.orders[5].energy - exact_series(hamiltonian, 5)[5]) <= 4 * walk.orders[5].error
    assert ccsd.total_energy == pytest.approx(compute(hamiltonian, method="ccsd(t)").total_energy, abs=1e-10)
