"""Whole jobs round determinants with f_ia ≠ 0. Their terms meet the oracle in test_dressed_terms.py."""

import itertools

import numpy as np
import pytest
from helpers.fcidumps import STORED, read, stored_text
from helpers.oracle import exact_series
from helpers.systems import changed, prepared, random_model, run_scf, set_up_psi4
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm

from diagmc_psi4 import DiagMCError, Hamiltonian, compute, topology_table
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._contractions.exact import exact_formulas
from diagmc_psi4._integrals.dense import DenseIntegrals
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._integrals.orbitals import Orbitals
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._theory.closed import closed_diagrams


def series(hamiltonian, order=5):
    return {n: row.energy for n, row in compute(hamiltonian, order, target_error=0, threads=1).orders.items()}


def test_the_one_body_vertex_joins_a_hole_to_a_particle():
    assert closed_diagrams((1,), 1, (1,), one_body=True) == ()
    assert len(closed_diagrams((1,), 1, (2,), one_body=True)) == 1


@pytest.mark.parametrize(("name", "orbitals"), [("rohf-beh", "hf"), ("cisd-natural-bh", "given")])
def test_stored_file(name, orbitals):
    result = compute(read(stored_text(name), orbitals=orbitals), 4, target_error=0, threads=1)
    assert result.reference_energy == pytest.approx(STORED[name]["reference_energy"], abs=1e-9)
    assert {str(n): row.energy for n, row in result.orders.items()} == pytest.approx(
        STORED[name]["orders"], abs=1e-9
    )
    (singles,) = (term.energy for term in result.terms if (term.name, term.order) == ("singles", 2))
    assert singles == pytest.approx(STORED[name]["singles_2"], abs=1e-9)


@pytest.mark.parametrize(("nocc", "norb"), [((1, 0), 4), ((0, 2), 3), ((3, 1), 3), (1, 2)])
def test_few_electrons_or_few_virtuals(nocc, norb):
    model = random_model(nocc, norb, fov=0.2)
    assert series(model) == pytest.approx(exact_series(model, 5), rel=1e-9, abs=1e-15)


def test_no_interaction_at_all():
    model = random_model(2, 4, strength=0.0, fov=0.2)
    assert series(model) == pytest.approx(exact_series(model, 5), rel=1e-9, abs=1e-15)


def recursion_from_arrays(h1, eri, nelec):
    """The series by its definition, with no semicanonical orbitals: H₀ is a matrix between determinants."""
    n, moves = len(h1), []
    for count in nelec:
        strings = list(itertools.combinations(range(n), count))
        move = np.zeros((n, n, len(strings), len(strings)))
        for (column, string), p, q in itertools.product(enumerate(strings), range(n), range(n)):
            rest = [r for r in string if r != q]
            if q in string and p not in rest:
                new = tuple(sorted([*rest, p]))
                move[p, q, strings.index(new), column] = (-1) ** (string.index(q) + new.index(p))
        moves.append(move)
    moves = np.kron(moves[0], np.eye(len(moves[1][0, 0]))), np.kron(np.eye(len(moves[0][0, 0])), moves[1])
    both = sum(moves)
    whole = np.tensordot(h1 - np.einsum("prrq->pq", eri) / 2, both)
    whole += (both @ np.tensordot(eri, both)).sum(axis=(0, 1)) / 2
    coulomb, zeroth = sum(np.einsum("pqii->pq", eri[:, :, :k, :k]) for k in nelec), 0
    for k, move in zip(nelec, moves, strict=True):
        fock = h1 + coulomb - np.einsum("piiq->pq", eri[:, :k, :k])
        zeroth += np.tensordot(block_diag(fock[:k, :k], fock[k:, k:]), move)
    resolvent = block_diag(0, np.linalg.inv((zeroth[0, 0] * np.eye(len(whole)) - zeroth)[1:, 1:]))
    waves, orders = [np.eye(len(whole))[0]], {}
    for order in range(1, 6):
        applied = (whole - zeroth) @ waves[-1]
        orders[order] = applied[0]
        waves.append(resolvent @ (applied - sum(orders[k] * waves[order - k] for k in orders)))
    return whole[0, 0], {order: energy for order, energy in orders.items() if order > 1}


@pytest.mark.slow
@settings(max_examples=6)
@given(st.sampled_from([(2, 2), (3, 2), (1, 3)]), st.integers(0, 2**31))
def test_random_hamiltonians_in_any_rotation_of_the_determinant(nelec, seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(7, 5, 5))
    noise += noise.swapaxes(1, 2)
    h1, factors = np.diag(2.0 * np.arange(5)) + 0.1 * noise[0], 0.08 * noise[1:]
    energy, wanted = recursion_from_arrays(h1, np.einsum("Qpq,Qrs->pqrs", factors, factors), nelec)
    generator = block_diag(*(rng.normal(size=(k, k)) for k in np.diff([0, *sorted(nelec), 5])))
    turn = expm(generator - generator.T)
    h1, factors = turn.T @ h1 @ turn, turn.T @ factors @ turn
    hamiltonian = Hamiltonian.from_arrays(
        h1, np.einsum("Qpq,Qrs->pqrs", factors, factors), nelec, orbitals="given"
    )
    assert system_of(hamiltonian).restricted == (nelec[0] == nelec[1])
    assert hamiltonian.reference_energy == pytest.approx(energy)
    assert series(hamiltonian) == pytest.approx(wanted, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["conv", "df"])
def test_integrals_over_mixtures_of_virtuals(kind):
    set_up_psi4("0 2\nN\nH 1 1\nH 1 1 2 105", "6-31g", reference="rohf", mp_type=kind, freeze_core=True)
    wfn = run_scf()
    system, whole = system_of(Hamiltonian.from_psi4(wfn)), system_of(prepared(Hamiltonian.from_psi4(wfn)))
    system.integrals.prepare(Access.MANY_LADDERS, 0)
    mixtures = tuple(one.fov for one in system.orbitals)
    blocks = system.integrals.three_virtual_over(mixtures)
    assert len(blocks) == 4
    for spins, block in blocks.items():
        wanted = np.tensordot(mixtures[spins[0]], whole.integrals.block("vvvv", spins), 1)
        assert np.abs(wanted).max() > 1e-3
        assert np.allclose(block, wanted, rtol=0, atol=1e-12)


def test_order_4_never_holds_the_three_virtual_block(monkeypatch):
    system, whole_block = system_of(random_model((3, 2), 6, fov=0.1)), DenseIntegrals.block
    read_whole = system.integrals.block

    def block(self, spaces, spins, windows=()):
        assert spaces.count("v") != 3 or windows
        return whole_block(self, spaces, spins, windows)

    monkeypatch.setattr(DenseIntegrals, "block", block)
    monkeypatch.setattr(
        DenseIntegrals,
        "three_virtual",
        lambda self, i, a, spins, dtype=float: read_whole("ovvv", spins)[i, a].copy(),
    )
    assert all(formula() for formula in exact_formulas(Amplitudes(system), 4).values())


@pytest.mark.parametrize("job", [{"order": 6}, {"scheme": "bare"}, {"scheme": "topology"}])
def test_walks_and_high_orders_refuse_it_by_name(job):
    model = random_model(2, 4, fov=0.1)
    with pytest.raises(DiagMCError, match=r"non-zero f_ia.*auto scheme through order 5"):
        compute(model, **job)
    with pytest.raises(DiagMCError, match="non-zero f_ia"):
        topology_table(model, 3)


def test_a_checkpoint_resumes_and_knows_its_coupling():
    model, job = (
        random_model(2, 5, fov=0.1),
        {"order": 4, "checkpoint": "run.chk", "seed": 1, "threads": 1},
    )
    first, resumed = (compute(model, steps=steps, **job) for steps in (20_000, 80_000))
    assert resumed.error < 0.7 * first.error
    assert resumed.orders[4].energy == pytest.approx(exact_series(model, 4)[4], abs=4 * resumed.error)
    old = system_of(model).orbitals[0]
    other = Orbitals(old.energies, old.irreps, old.nocc, 1.1 * old.fov)
    with pytest.raises(DiagMCError, match="energy of the singles"):
        compute(changed(model, orbitals=(other, other)), steps=80_000, **job)
