"""Order 6 of the default scheme, part by part against the logarithm of the full-CI wave function."""

import runpy
import shutil
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers.calibration import Scatter
from helpers.clusters import sixth_order_parts
from helpers.oracle import exact_series
from helpers.systems import (
    DATA,
    REFERENCES,
    changed,
    molecule,
    prepared,
    random_model,
    reference_series,
    run_scf,
    set_up_psi4,
    set_up_reference,
)
from helpers.walks import GO, closed_shell, far_apart, hubbard_ring
from helpers.ways import forced
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4 import Hamiltonian, compute
from diagmc_psi4._contractions.amplitudes import Amplitudes
from diagmc_psi4._integrals.conventional import ConventionalIntegrals
from diagmc_psi4._integrals.dense import DenseIntegrals
from diagmc_psi4._integrals.fitted import FittedIntegrals
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.resummation import feenberg, pade
from diagmc_psi4._schemes import sixth_order_plan as plan
from diagmc_psi4._sixth_order.contracted_triples import contracted_triples
from diagmc_psi4._sixth_order.tables import Tables
from diagmc_psi4._triples.amplitudes import Triples

MODELS = {
    "rhf": lambda: random_model(3, 6),
    "uhf": lambda: random_model((3, 2), 6),
    "rhf with irreps": lambda: random_model(3, 6, irreps=2, strength=0.2),
    # Some triples have no path to the doubles, so x is zero where y is not.
    "uhf with irreps": lambda: random_model((3, 2), 6, irreps=4, strength=0.3),
    "no beta electrons": lambda: random_model((4, 0), 9),
    "more holes than particles": lambda: random_model((4, 3), 5),
    "hidden momentum": lambda: hubbard_ring(6, 3),
    "far apart": lambda: far_apart(random_model(2, 4, seed=1), random_model(1, 2, seed=2)),
}


def assert_parts_are_exact(hamiltonian):
    with forced("blocks"):
        result = compute(hamiltonian, 6, seed=1)
    found = Counter()
    for term in result.terms:
        found[term.name.split(",")[0]] += term.energy * (term.order == 6)
    expected = sixth_order_parts(hamiltonian)
    assert result.error == 0
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-10)
    assert result.orders[6].energy == pytest.approx(exact_series(hamiltonian, 6)[6], abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_each_part_is_that_of_full_ci(model):
    assert_parts_are_exact(MODELS[model]())


@pytest.mark.slow
@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.integers(1, 4), st.none() | st.integers(0, 4), st.integers(1, 3), st.sampled_from([1, 2, 4, 8]))
def test_spaces_too_small_for_some_parts(alpha, beta, spare, irreps):
    norb = min(max(alpha, beta or 0) + spare, 5)
    assert_parts_are_exact(random_model(alpha if beta is None else (alpha, beta), norb, irreps=irreps))


def test_a_very_high_orbital_does_no_harm():
    model = random_model(2, 5)
    system_of(model).orbitals[0].energies[-1] = 1e9
    assert_parts_are_exact(model)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["conv", "df"])
def test_a_spin_with_no_virtual_orbital(kind):
    set_up_psi4("0 4\nN\nHe 1 1.2", "sto-3g", reference="uhf", mp_type=kind, df_basis_cc="def2-svp-ri")
    wfn = run_scf()
    expected = exact_series(prepared(Hamiltonian.from_psi4(wfn)), 6)[6]
    assert compute(Hamiltonian.from_psi4(wfn), 6).orders[6].energy == pytest.approx(expected, rel=1e-8)


@cache
def item_sums(model):
    tables = Tables(Triples(Amplitudes(system_of(MODELS[model]()))))
    return plan.item_sums(tables, contracted_triples(tables).norms)


@pytest.mark.slow
@pytest.mark.parametrize("place", range(3), ids=["hexagon", "triples", "quadruples"])
@pytest.mark.parametrize("model", ["rhf", "uhf with irreps", "hidden momentum", "far apart"])
def test_draws_meet_the_whole_sum(model, place):
    part, count = item_sums(model)[place], 150_000
    items, weights = part.draw(np.random.default_rng(1), count)
    distinct, repeats = np.unique(items[weights > 0], axis=0, return_inverse=True)
    values = np.zeros((count, len(part.terms)))
    values[weights > 0] = weights[weights > 0, None] * part.values(distinct, GO)[repeats.ravel()]
    errors = values.std(axis=0) / np.sqrt(count)
    assert np.all(abs(values.mean(axis=0) - part.exact_sum()) <= 4 * errors + 1e-14)
    assert np.all(errors <= 0.03 * abs(values).mean(axis=0) + 1e-14)


@pytest.mark.slow
def test_triples_between_distant_fragments_have_no_heavy_tail():
    set_up_psi4("H 0 0 0\nH 0 0 0.7\nH 0 9 0\nH 0.9 9 0\nH 9 0 1\nH 9 1.4 1", "6-31g")
    tables = Tables(Triples(Amplitudes(system_of(prepared(Hamiltonian.from_psi4(run_scf()))))))
    part = plan.item_sums(tables, contracted_triples(tables).norms)[1]
    items, weights = part.draw(np.random.default_rng(1), 40_000)
    distinct, repeats = np.unique(items, axis=0, return_inverse=True)
    runs = (weights * part.values(distinct, GO)[repeats.ravel(), 0]).reshape(40, -1)
    assert Scatter(runs.mean(axis=1) - part.exact_sum()[0], runs.std(axis=1) / np.sqrt(runs.shape[1])).honest


def test_a_stopped_chain_does_no_work():
    for part in item_sums("rhf"):
        assert not part.run(np.random.SeedSequence(1), 10**5, GO + 1).magnitude.any()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["water/6-31g", "ch2-triplet/6-31g"])
def test_draws_meet_the_references_and_their_resummations(name):
    series = reference_series(name)
    with forced("draws"):
        drawn = compute(molecule(name), 6, target_error=2e-5, seed=1)
    assert {"triples", "quintuples"} <= {term.name for term in drawn.terms if term.order == 6 and term.error}
    assert abs(drawn.orders[6].energy - series[6]) < 4 * drawn.orders[6].error < abs(series[6]) / 5

    exact = np.array([series[n] for n in range(2, 7)])
    for estimate, method in zip(drawn.resummations[-2:], (pade, feenberg), strict=True):
        assert (estimate.order, estimate.problem) == (6, None)
        assert abs(estimate.correlation_energy - method(exact)) < 4 * estimate.error


@pytest.mark.slow
def test_a_tight_target_is_met_by_summing_everything():
    result = compute(molecule("bh/6-31g"), 6, target_error=1e-9)
    assert (result.orders[6].energy, result.error) == (
        pytest.approx(reference_series("bh/6-31g")[6], abs=1e-8),
        0,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"), [("bh/6-31g", "df"), ("oh/6-31g/fc", "df"), ("oh/6-31g/fc", "conv")]
)
def test_no_four_virtual_block_is_read(monkeypatch, name, kind):
    set_up_reference(name, mp_type=kind)
    wfn, integrals = run_scf(), {"conv": ConventionalIntegrals, "df": FittedIntegrals}[kind]
    block = integrals.block

    def guarded(self, spaces, *arguments):
        assert "o" in spaces
        return block(self, spaces, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(integrals, "block", guarded)
        result = compute(Hamiltonian.from_psi4(wfn), 6, target_error=1e-9)
    whole = prepared(Hamiltonian.from_psi4(wfn))
    arrays = {spins: system_of(whole).integrals.block("nnnn", spins) for spins in ((0, 0), (0, 1), (1, 1))}
    stored = changed(whole, integrals=DenseIntegrals(system_of(whole).orbitals, arrays))
    assert result.orders[6].energy == pytest.approx(
        compute(stored, 6, target_error=1e-9).orders[6].energy, abs=1e-11
    )


@pytest.mark.slow
def test_far_apart_copies_add_up():
    one = random_model(2, 4, strength=0.08)
    copies = far_apart(far_apart(one, one), far_apart(one, one))
    with forced("draws"):
        result = compute(copies, 6, target_error=1, seed=1)
    expected = sixth_order_parts(one)
    for name in ("triples", "quadruples"):
        (term,) = (term for term in result.terms if (term.order, term.name) == (6, name))
        assert abs(term.energy - 4 * expected[name]) < 4 * term.error
    sixth = result.orders[6]
    assert abs(sixth.energy - 4 * sum(expected.values())) < 4 * sixth.error < abs(sixth.energy) / 4


@pytest.mark.slow
def test_threads_and_a_checkpoint_change_nothing_and_the_pass_is_not_repeated(monkeypatch):
    monkeypatch.setattr("diagmc_psi4._contractions.item_sums.FEW_ITEMS", 0)
    model = random_model(2, 5)
    first = compute(model, 6, steps=40_000, seed=1, checkpoint="a")
    straight = compute(model, 6, steps=2 * first.steps, seed=1, threads=1)
    monkeypatch.setattr(plan, "contracted_triples", lambda tables: pytest.fail("repeated"))
    resumed = compute(model, 6, steps=2 * first.steps, checkpoint="a", threads=2)
    assert {"triples", "quadruples", "hextuples, hexagon"} <= {t.name for t in resumed.terms if t.sampled}
    assert (resumed.correlation_energy, resumed.error) == pytest.approx(
        (straight.correlation_energy, straight.error), abs=1e-13
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::diagmc_psi4.DiagMCWarning")
def test_a_checkpoint_resumes_in_another_point_group():
    model = random_model(4, 10, irreps=4, strength=0.2)
    system = system_of(model)
    plain = closed_shell(system.orbitals[0].energies, 4, system.integrals.block("nnnn", (0, 0)))
    compute(model, 6, steps=10_000, seed=1, checkpoint="a")
    drawn, exact = compute(plain, 6, steps=60_000, checkpoint="a"), compute(model, 6, target_error=1e-12)
    assert abs(drawn.orders[6].energy - exact.orders[6].energy) < 4 * drawn.orders[6].error


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::diagmc_psi4.DiagMCWarning")
def test_a_checkpoint_of_the_walk_goes_on_with_it():
    model = random_model(2, 5)
    shutil.copy(DATA / "checkpoint-format-1-order-6.npz", "a")
    saved = compute(model, 6, steps=200_000, checkpoint="a")
    for steps in (400_000, 800_000):
        result = compute(model, 6, steps=steps, checkpoint="a")
    assert (result.seed, result.terms[-1].name) == (1, "dressed diagrams")
    assert result.orders[6].error < 0.7 * saved.orders[6].error
    assert abs(result.orders[6].energy - exact_series(model, 6)[6]) < 4 * result.orders[6].error


@pytest.mark.slow
def test_the_benzene_sample_on_a_small_molecule(capsys):
    pytest.importorskip("matplotlib")
    sample = runpy.run_path(str(Path(__file__).parents[2] / "samples" / "benzene_series.py"))
    row = REFERENCES["oh/6-31g/fc"]
    set_up_reference(row["id"])
    result = sample["series"](row["geometry"], row["basis"], target_error=1e-9)
    sample["show"](result, -0.1)
    assert result.orders[6].energy == pytest.approx(row["orders"]["6"], abs=1e-8)
    assert "Pade[2/2]" in capsys.readouterr().out
    assert Path("benzene_series.png").stat().st_size > 5_000
