"""κ-OOMP2 orbitals: the functional against a slow twin, and its minimum against other programs."""

import re
import tracemalloc

import numpy as np
import psi4
import pytest
from helpers.psi4_jobs import output_of
from helpers.systems import run_scf, set_up_psi4
from psi4 import core

from diagmc_psi4 import DiagMCError, Hamiltonian, compute
from diagmc_psi4._base.parallel import on_threads
from diagmc_psi4._orbitals.koomp2.orbitals import Spaces
from diagmc_psi4._readers.psi4.basis import auxiliary_basis, orbital_basis
from diagmc_psi4._readers.psi4.determinant import dense
from diagmc_psi4._readers.psi4.fock import fock_fitting_basis
from diagmc_psi4._readers.psi4.koomp2 import functional_of, koomp2_wavefunction

WATER = "0 1\nO 0 0 0.117\nH 0 0.757 -0.469\nH 0 -0.757 -0.469\n"
AMINO = "0 2\nN 0 0 0.14\nH 0 0.80 -0.50\nH 0 -0.80 -0.50\n"
NITROGEN = "N 0 0 0\nN 0 0 1.1\nsymmetry c1"
KAPPA, HUGE = 1.45, 1e6
FITTED = {"mp_type": "df", "scf_type": "df", "df_basis_scf": "cc-pvdz-jkfit", "df_basis_cc": "cc-pvdz-ri"}


def optimised(geometry, basis, kappa=KAPPA, **options):
    set_up_psi4(geometry, basis, **options)
    return koomp2_wavefunction(run_scf(), kappa, lambda text: None)


def series(wfn, order=2):
    return compute(Hamiltonian.from_psi4(wfn, orbitals="given"), order, target_error=0, threads=1)


def psi4_integrals(basis, auxiliary):
    helper = core.MintsHelper(basis)
    if auxiliary is None:
        return np.array(helper.ao_eri())
    zero, size = core.BasisSet.zero_ao_basis_set(), basis.nbf()
    rows = np.array(helper.ao_eri(auxiliary, zero, basis, basis)).reshape(-1, size**2)
    metric = np.array(helper.ao_eri(auxiliary, zero, auxiliary, zero)).reshape(len(rows), -1)
    return (rows.T @ np.linalg.solve(metric, rows)).reshape((size,) * 4)


def slow_functional(wfn):
    """The definition, in spin orbitals and with Psi4's integrals."""
    fitted = core.get_global_option("MP_TYPE") == "DF"
    in_fock = psi4_integrals(wfn.basisset(), fock_fitting_basis(wfn))
    in_doubles = psi4_integrals(wfn.basisset(), auxiliary_basis(wfn) if fitted else None)
    to_atomic, adaptation = np.hstack(wfn.aotoso().nph), orbital_basis(wfn).adaptation
    h = to_atomic @ dense(wfn.H()) @ to_atomic.T

    def energy(spins):
        spaces = [(adaptation @ one.occupied, adaptation @ one.virtual) for one in (spins[0], spins[-1])]
        densities = [occupied @ occupied.T for occupied, _ in spaces]
        total, holes, particles = wfn.molecule().nuclear_repulsion_energy(), [], []
        for spin, (density, own) in enumerate(zip(densities, spaces, strict=True)):
            fock = h + np.einsum("pqrs,rs", in_fock, sum(densities)) - np.einsum("prqs,rs", in_fock, density)
            total += np.vdot(density, h + fock) / 2
            for found, space in zip((holes, particles), own, strict=True):
                levels, vectors = np.linalg.eigh(space.T @ fock @ space)
                found.append((levels, space @ vectors, np.full(len(levels), spin)))
        (e_i, c_i, s_i), (e_a, c_a, s_a) = (map(np.hstack, zip(*x, strict=True)) for x in (holes, particles))
        pairs = np.einsum("pi,qa,ia->pqia", c_i, c_a, s_i[:, None] == s_a)
        ovov = np.tensordot(pairs, np.tensordot(in_doubles, pairs), ([0, 1], [0, 1]))
        gaps = np.add.outer(*[e_a - e_i[:, None]] * 2)
        return total - np.sum((ovov - ovov.swapaxes(1, 3)) ** 2 * (1 - np.exp(-KAPPA * gaps)) ** 2 / gaps) / 4

    return energy


def random_angles(spins, rng, size):
    return [size * rng.normal(size=spin.free.shape) * spin.free for spin in spins]


@pytest.mark.parametrize(
    ("geometry", "options", "kick"),
    [
        (WATER, {}, 0.03),
        (AMINO, {"reference": "uhf"}, 0.03),
        (WATER, FITTED, 0.03),
        (AMINO, FITTED | {"reference": "rohf"}, 0.03),
        (AMINO, FITTED | {"reference": "uhf", "scf_type": "pk"}, 0.03),
        (NITROGEN, {}, 0.0),  # degenerate levels of one irrep
        (NITROGEN, {}, 1e-4),  # and nearly degenerate ones
        ("0 3\nH\nH 1 1.2", {"reference": "uhf"}, 0.03),  # no beta electron
    ],
)
def test_energy_and_gradient_are_those_of_the_slow_twin(geometry, options, kick):
    set_up_psi4(geometry, "6-31g", puream=True, **options)
    wfn, rng = run_scf(), np.random.default_rng(1)
    functional, spins, _ = functional_of(wfn, KAPPA, orbital_basis(wfn))
    functional.prepare(spins, 10**9)
    point, slow = (
        functional.at(list(map(Spaces.rotated, spins, random_angles(spins, rng, kick)))),
        slow_functional(wfn),
    )
    assert point.energy == pytest.approx(slow(point.spins), abs=1e-9)
    for _ in range(2):
        angles = random_angles(spins, rng, 1e-5)
        up, down = (
            slow([s.rotated(sign * x) for s, x in zip(point.spins, angles, strict=True)]) for sign in (1, -1)
        )
        slope = 4 / len(spins) * sum(map(np.vdot, point.residuals, angles))
        assert abs(slope) > 1e-8
        assert (up - down) / 2 == pytest.approx(slope, abs=1e-12)


# From a brute-force minimisation of the definition, with all electrons and exact integrals.
@pytest.mark.parametrize(
    ("geometry", "reference", "determinant", "minimum"),
    [
        (WATER, "rhf", -75.9833104, -76.110832457),
        (WATER, "uhf", -75.9833104, -76.110832457),
        (AMINO, "uhf", -55.5316686, -55.616686804),
        (AMINO, "rohf", -55.5316686, -55.616686804),
    ],
)
def test_minimum_is_the_reference_value_whatever_is_frozen(geometry, reference, determinant, minimum):
    wfn, energy = optimised(geometry, "6-31g", reference=reference, freeze_core=True)
    assert energy == pytest.approx(minimum, abs=1e-8)
    assert (wfn.nirrep(), wfn.same_a_b_orbs(), wfn.frzcpi().sum()) == (4, reference == "rhf", 1)
    assert wfn.energy() == pytest.approx(determinant, abs=3e-6)
    assert series(wfn).reference_energy == pytest.approx(wfn.energy(), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["conv", "df"])
@pytest.mark.parametrize(("geometry", "reference"), [(WATER, "rhf"), (AMINO, "uhf")], ids=["rhf", "uhf"])
def test_a_huge_kappa_gives_psi4s_omp2(geometry, reference, kind):
    options = (FITTED if kind == "df" else {}) | {"reference": reference, "mp2_type": kind, "puream": True}
    _, energy = optimised(geometry, "6-31g", HUGE, **options)
    core.clean()
    assert energy == pytest.approx(psi4.energy("omp2"), abs=2e-8)


def assert_series_has_the_undamped_minimum(scf):
    """Without damping the functional is the series through its doubles of order 2."""
    wfn, energy = koomp2_wavefunction(scf, HUGE, lambda text: None)
    result = series(wfn)
    singles = sum(term.energy for term in result.terms if term.name == "singles")
    assert result.total_energy - singles == pytest.approx(energy, abs=2e-9)
    assert 0 < result.reference_energy - scf.energy() < 1e-2


@pytest.mark.parametrize(
    ("geometry", "basis", "options"),
    [
        (WATER, "6-31g", {"perturb_h": True, "perturb_with": "dipole", "perturb_dipole": [0, 0, 0.02]}),
        ("Li 0 0 0\nH 0 0 1.6\n@H 0 0 3", "6-31g", {}),
        ("Rb 0 0 0\nH 0 0 2.4", "lanl2dz", {}),
        (WATER, "6-31g*", FITTED),  # Cartesian functions
        (WATER, "6-31+g", {"s_tolerance": 0.05, "s_orthogonalization": "canonical", "guess": "core"}),
    ],
    ids=["field", "ghost", "ecp", "cartesian", "dropped functions"],
)
def test_the_hamiltonian_is_the_scfs(geometry, basis, options):
    set_up_psi4(geometry, basis, **options)
    assert_series_has_the_undamped_minimum(run_scf())


def test_one_electron_has_nothing_to_optimise():
    set_up_psi4("0 2\nH", "cc-pvdz", reference="uhf")
    scf = run_scf()
    wfn, energy = koomp2_wavefunction(scf, KAPPA, lambda text: None)
    assert [energy, series(wfn).total_energy] == pytest.approx([scf.energy()] * 2, abs=1e-10)


def test_no_virtual_orbital_leaves_the_scf_energy():
    assert optimised("He", "sto-3g")[1] == pytest.approx(psi4.variable("SCF TOTAL ENERGY"), abs=1e-10)


def test_the_scf_is_left_as_it_was_and_the_iterations_are_shown():
    set_up_psi4(AMINO, "6-31g", reference="rohf")
    scf, lines = run_scf(), []
    before = [dense(matrix) for matrix in (scf.Ca(), scf.Cb(), scf.Da(), scf.Fa())]
    _, energy = koomp2_wavefunction(scf, KAPPA, lines.append)
    assert np.array_equal(before, [dense(matrix) for matrix in (scf.Ca(), scf.Cb(), scf.Da(), scf.Fa())])
    rows = [line.split() for line in lines if re.match(r" +\d+ +-\d", line)]
    assert 3 < len(rows) < 20
    assert float(rows[-1][1]) == pytest.approx(energy, abs=1e-11)
    assert float(rows[-1][2]) <= 1e-9


def test_the_series_does_not_depend_on_the_start():
    """Finite differences and checkpoints rest on this."""
    one, other = (series(optimised(AMINO, "6-31g", reference=kind)[0], 3) for kind in ("uhf", "rohf"))
    assert one.reference_energy == pytest.approx(other.reference_energy, abs=2e-10)
    assert one.total_energy == pytest.approx(other.total_energy, abs=2e-10)


def test_spin_contamination_of_the_start_is_removed():
    set_up_psi4("0 2\nC\nN 1 1.135", "6-31g", reference="uhf")
    scf = run_scf()
    assert Hamiltonian.from_psi4(scf)._system.warnings
    wfn, _ = koomp2_wavefunction(scf, KAPPA, lambda text: None)
    assert float(Hamiltonian.from_psi4(wfn, orbitals="given")._system.origin["<S^2>"].split()[0]) < 0.8


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, FITTED], ids=["conv", "df"])
def test_the_least_memory_and_more_threads_give_the_same_gradient(options):
    set_up_psi4(AMINO + "symmetry c1", "cc-pvdz", reference="uhf", **options)
    wfn = run_scf()
    functional, spins, _ = functional_of(wfn, KAPPA, orbital_basis(wfn))
    with pytest.raises(DiagMCError, match=r"need \S+ MB of memory, but the setting is 1 MB") as refusal:
        functional.prepare(spins, 10**6)
    least = int(1e6 * float(re.search(r"need (\S+)", str(refusal.value))[1]))
    tracemalloc.start()
    try:
        functional.prepare(spins, least)
        batched, peak = functional.at(spins), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < least
    with on_threads(2):
        functional.prepare(spins, 10**9)
        whole = functional.at(spins)
    assert batched.energy == pytest.approx(whole.energy, abs=1e-11)
    for one, other in zip(batched.residuals, whole.residuals, strict=True):
        np.testing.assert_allclose(np.abs(one), np.abs(other), rtol=0, atol=1e-10)


def test_too_few_iterations_are_refused():
    set_up_psi4(WATER, "6-31g")
    scf = run_scf()
    psi4.set_options({"maxiter": 2})
    with pytest.raises(DiagMCError, match=r"did not converge: after 2 iterations .* Raise maxiter"):
        koomp2_wavefunction(scf, KAPPA, lambda text: None)


def test_a_determinant_without_a_gap_is_refused():
    with pytest.raises(DiagMCError, match=r"an occupied level lies .* above an empty one"):
        optimised("H\nH 1 0.74", "6-31g", docc=[0, 0, 0, 0, 0, 1, 0, 0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::diagmc_psi4.DiagMCWarning")
def test_a_rerun_from_another_guess_resumes_the_checkpoint():
    for steps, guess in ((2000, "sad"), (4000, "gwh")):
        set_up_psi4(AMINO, "6-31g", reference="uhf", guess=guess, d_convergence=1e-6, diagmc_steps=steps)
        psi4.set_options({"diagmc_orbitals": "koomp2", "diagmc_checkpoint": "run.npz", "diagmc_seed": 1})
        text = output_of(lambda: psi4.energy("diagmc-mp4"))
    assert re.search(r"Resumed at += 2,000 steps", text)
