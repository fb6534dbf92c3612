"""Conventional and fitted integrals against Psi4's whole arrays."""

import os
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import psi4
import pytest
from helpers.systems import run_scf, set_up_psi4
from pyscf import gto

from diagmc_psi4 import DiagMCError, Hamiltonian, compute
from diagmc_psi4._base.parallel import on_threads
from diagmc_psi4._core.repulsion_rows import RepulsionKernel
from diagmc_psi4._integrals.basis import gaussians, repulsion_matrix
from diagmc_psi4._integrals.basis.adapted_basis import OrbitalBasis
from diagmc_psi4._integrals.dense import DenseIntegrals
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._integrals.pair_matrix import ladder
from diagmc_psi4._orbitals.degenerate import with_fixed_rotations
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._readers.psi4.basis import auxiliary_basis, orbital_basis, shells_of

WATER = "O\nH 1 0.96\nH 1 0.96 2 104.5"
CASES = {
    "cartesian d, frozen ends": (WATER, "6-31g*", {"freeze_core": True, "num_frozen_uocc": 2}),
    "uhf, d2h": ("0 3\nO\nO 1 1.2", "6-31g", {"reference": "uhf"}),
    "no symmetry": ("H 0 0 0\nH 0.1 0.2 0.9\nH 1.3 0.1 1.2\nH 1.5 1 0.3", "6-31g", {}),
    "linear dependence": ("He\n@He 1 0.15", "cc-pvdz", {"s_tolerance": 3e-2}),
    "no beta electrons": ("0 3\nHe", "cc-pvdz", {"reference": "uhf"}),
}
SPINS = [(0, 0), (0, 1), (1, 0), (1, 1)]


def whole_arrays(wfn, orbitals, fitted):
    basis = wfn.basisset()
    helper = psi4.core.MintsHelper(basis)
    if fitted:
        auxiliary, zero = auxiliary_basis(wfn), psi4.core.BasisSet.zero_ao_basis_set()
        three = np.array(helper.ao_eri(auxiliary, zero, basis, basis))[:, 0]
        metric = np.array(helper.ao_eri(auxiliary, zero, auxiliary, zero))[:, 0, :, 0]
        atomic = np.einsum("Ppq,PQ,Qrs->pqrs", three, np.linalg.inv(metric), three, optimize=True)
    else:
        atomic = np.array(helper.ao_eri())
    c = [active_orbitals(wfn, wfn.Ca(), wfn.nalphapi()), active_orbitals(wfn, wfn.Cb(), wfn.nbetapi())]
    c = [with_fixed_rotations(*spin)[1] for spin in zip(orbitals, c, strict=True)]  # for their signs
    formula = "pqrs,pi,qj,rk,sl->ijkl"
    return DenseIntegrals(
        orbitals,
        {(s, t): np.einsum(formula, atomic, c[s], c[s], c[t], c[t], optimize=True) for s, t in SPINS},
    )


def active_orbitals(wfn, coefficients, occupation):
    """Over the basis functions: the occupied ones by irrep, then the virtual ones."""
    blocks = [u @ c for u, c in zip(wfn.aotoso().nph, coefficients.nph, strict=True)]
    occupied = [c[:, wfn.frzcpi()[h] : occupation[h]] for h, c in enumerate(blocks)]
    virtual = [c[:, occupation[h] : c.shape[1] - wfn.frzvpi()[h]] for h, c in enumerate(blocks)]
    return np.hstack(occupied + virtual)


def scratch_files():
    return set(Path(os.environ["PSI_SCRATCH"]).iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("route", ["conv", "conv in batches", "df"])
def test_every_way_of_reading_matches_the_whole_array(case, route, monkeypatch):
    geometry, basis, options = CASES[case]
    set_up_psi4(geometry, basis, mp_type=route.split()[0], **options)
    wfn = run_scf()
    assert (wfn.nmo() < wfn.nso()) == (case == "linear dependence")
    before = scratch_files()
    hamiltonian = Hamiltonian.from_psi4(wfn)
    ours, twin = (
        system_of(hamiltonian).integrals,
        whole_arrays(wfn, system_of(hamiltonian).orbitals, route == "df"),
    )
    spare, threads = (0, 2) if route == "conv in batches" else (10**8, 1)
    monkeypatch.setattr(ladder, "SHORTEST_SIDE", 7)
    monkeypatch.setattr(ladder, "_TASKS", 3)
    with on_threads(threads):
        ours.prepare(Access.FEW_LADDERS, spare)
    assert scratch_files() == before

    def agree(method, *arguments):
        with on_threads(threads):
            found, expected = getattr(ours, method)(*arguments), getattr(twin, method)(*arguments)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)

    rng = np.random.default_rng(0)
    for spins in SPINS:
        first, second = (system_of(hamiltonian).orbitals[spin] for spin in spins)
        for spaces in ("oooo", "vooo", "ovov", "vvoo", "ovvo", "vvvo"):
            agree("block", spaces, spins)
        for i in range(first.nocc)[-1:]:
            agree("three_virtual", i, slice(1, None), spins)
        if route == "df":
            fitted = np.einsum("iaQ,bcQ->iabc", ours.factors(spins[0]).ov, ours.factors(spins[1]).vv)
            np.testing.assert_allclose(fitted, twin.block("ovvv", spins), rtol=0, atol=1e-9)
        else:
            assert ours.factors(spins[0]) is None
        pairs = rng.normal(size=(3, first.nvir, second.nvir))
        pairs[1] *= first.irreps[first.nocc :, None] == second.irreps[second.nocc :]
        agree("ladder", pairs, spins)
        agree("coulomb", rng.normal(size=(2, second.nvir, second.nvir)), spins)
    ours.prepare(Access.ELEMENTS, 10**8)
    for spins in SPINS:
        agree("block", "nnnn", spins)


ATOMS = "He 0 0 0\nH 0.3 0.5 0.9\nH 0.9 -0.1 0.8\nHe 3 4 1"


def small_basis(momentum):
    """With a general contraction, a wide range of exponents, and one high angular momentum."""
    hydrogen = [[0, [900, 0.1], [0.5, 1]], [0, [0.5, -0.4], [0.02, 1]], [1, [3, 0.3], [0.7, 0.8]]]
    return {"H": hydrogen, "He": [[0, [1, 1]], [momentum, [1.1, 1]]]}


def psi4_basis(kind, shells):
    lines = ["assign small", "[small]", kind, "****"]
    for atom, own in shells.items():
        lines.append(f"{atom} 0")
        for momentum, *primitives in own:
            lines += [
                f"{'SPDFGH'[momentum]} {len(primitives)} 1.00",
                *(f"{a:f} {c:f}" for a, c in primitives),
            ]
        lines.append("****")
    set_up_psi4(ATOMS, "sto-3g")
    psi4.basis_helper("\n".join(lines))
    return psi4.core.BasisSet.build(psi4.core.get_active_molecule(), quiet=True)


def assert_kernel_gives(expected, basis):
    distributions = OrbitalBasis(shells_of(basis), [np.eye(basis.nbf())]).distributions()
    [ours] = repulsion_matrix.RepulsionMatrix(distributions, distributions).whole()
    p, q = np.tril_indices(basis.nbf())
    assert np.abs(ours - expected[p, q][:, p, q]).max() < 1e-12


@pytest.mark.parametrize(("kind", "widest"), [("spherical", 2), ("cartesian", 4), ("spherical", 8)])
def test_each_vector_width_gives_psi4s_integrals(kind, widest, monkeypatch):
    monkeypatch.setattr(repulsion_matrix, "RepulsionKernel", partial(RepulsionKernel, widest=widest))
    basis = psi4_basis(kind, small_basis(3))
    assert_kernel_gives(np.array(psi4.core.MintsHelper(basis).ao_eri()), basis)


@pytest.mark.parametrize("momentum", [4, 5])
def test_high_momenta_give_pyscfs_integrals(momentum):
    # Psi4 1.3's own are good to only 1e-11 here.
    basis = psi4_basis("spherical", small_basis(momentum))
    atoms = list(zip(["He", "H", "H", "He"], basis.molecule().geometry().to_array(), strict=True))
    peer = gto.M(atom=atoms, unit="bohr", basis=small_basis(momentum))
    order = []
    for own in map(peer.bas_angular, range(peer.nbas)):
        # PySCF runs m from -l to l, but has p as x, y, z.
        places = (
            [2, 0, 1] if own == 1 else [own + (n + 1) // 2 * (1 if n % 2 else -1) for n in range(2 * own + 1)]
        )
        order += [len(order) + place for place in places]
    assert_kernel_gives(peer.intor("int2e")[np.ix_(order, order, order, order)], basis)


@pytest.mark.parametrize("kind", ["conv", "df"])
def test_a_pickled_system_gives_the_same_integrals_and_holds_none(kind):
    set_up_psi4("0 2\nO\nH 1 1", "6-31g", mp_type=kind, reference="uhf")
    system = system_of(Hamiltonian.from_psi4(run_scf()))
    before = pickle.dumps(system)
    copy = pickle.loads(before)
    for one in (system, copy):
        one.integrals.prepare(Access.FEW_LADDERS, 10**8)
    assert np.array_equal(copy.integrals.block("ovvv", (0, 1)), system.integrals.block("ovvv", (0, 1)))
    assert len(pickle.dumps(system)) == len(before)


def test_another_order_of_basis_functions_is_refused(monkeypatch):
    set_up_psi4("Ne", "cc-pvdz")
    basis, components = orbital_basis(run_scf()), gaussians._components
    monkeypatch.setattr(gaussians, "_components", lambda *shell: components(*shell)[::-1])
    with pytest.raises(DiagMCError, match="orders or normalises"):
        basis.distributions()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("geometry", "basis", "options"), [("I\nH 1 1.6", "def2-svp", {}), (WATER, "cc-pvdz", {"puream": False})]
)
def test_fitting_with_an_ecp_or_cartesian_functions_gives_psi4s_mp2(geometry, basis, options):
    set_up_psi4(geometry, basis, mp_type="df", scf_type="df", **options)
    wfn = run_scf()
    ours = compute(Hamiltonian.from_psi4(wfn), 2).total_energy
    assert ours == pytest.approx(psi4.energy("mp2", ref_wfn=wfn), abs=1e-10)


def test_a_fitting_basis_that_breaks_the_symmetry_is_refused():
    set_up_psi4(WATER, "sto-3g", mp_type="df")
    integrals = system_of(Hamiltonian.from_psi4(run_scf())).integrals
    integrals._fitting.shells[-1].exponents[:] *= 1.1
    with pytest.raises(DiagMCError, match="lacks the symmetry"):
        integrals.prepare(Access.PAIRS, 10**8)


def test_a_redundant_fitting_function_changes_nothing():
    energies = []
    for exponents in ([0.5, 2], [0.5, 2, 2 + 1e-9]):
        set_up_psi4("He", "6-31g", mp_type="df")
        shells = "".join(f"S 1 1.00\n{a:.10f} 1.0\n" for a in exponents)
        psi4.basis_helper(f"assign few\n[few]\nspherical\n****\nHe 0\n{shells}****", key="DF_BASIS_CC")
        energies.append(compute(Hamiltonian.from_psi4(run_scf()), 2).correlation_energy)
    assert energies[0] < -0.005
    assert energies[1] == pytest.approx(energies[0], abs=1e-9)


def test_a_basis_whose_pairs_overflow_32_bits_is_refused():
    with pytest.raises(DiagMCError, match=r"50000 functions.*smaller basis"):
        OrbitalBasis([], [np.broadcast_to(0.0, (50_000, 50_000))])
