"""CCSD and CCSD(T) through `compute`: exact limits, the stop rule, memory, and equations with no solution."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest
from helpers.equations import in_spin_orbitals
from helpers.oracle import exact_series
from helpers.systems import changed, molecule, random_model, run_scf, set_up_psi4
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCError, DiagMCWarning, Hamiltonian, compute
from diagmc_psi4._base import scratch
from diagmc_psi4._base.settings import parse_settings
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.report import as_data, format_report
from diagmc_psi4._schemes import coupled_cluster, precision
from diagmc_psi4._theory.coupled_cluster import solve_ccsd, triples_correction

pytestmark = pytest.mark.filterwarnings("ignore:The T1 diagnostic")


def readable_energies(hamiltonian):
    h = in_spin_orbitals(hamiltonian)
    solution = solve_ccsd(h, tolerance=1e-12)
    return solution.energy, solution.energy + triples_correction(h, solution.t1, solution.t2)


@settings(max_examples=8)
@given(
    nocc=st.one_of(st.integers(1, 3), st.tuples(st.integers(2, 4), st.integers(0, 3))),
    irreps=st.sampled_from([1, 2]),
    fov=st.sampled_from([0.0, 0.05]),
)
def test_a_target_of_zero_gives_the_readable_equations(nocc, irreps, fov):
    model = random_model(nocc, 7, irreps=irreps, strength=0.03, fov=fov)
    for method, expected in zip(("ccsd", "ccsd(t)"), readable_energies(model), strict=True):
        result = compute(model, method=method, target_error=0)
        assert (result.correlation_energy, result.error) == (pytest.approx(expected, abs=1e-9), 0)


def test_two_electrons_give_the_sum_of_the_whole_series():
    model = random_model(1, 6, strength=0.03, fov=0.05)
    result = compute(model, method="ccsd(t)", target_error=0)
    series = exact_series(model, 40)
    assert result.correlation_energy == pytest.approx(sum(series.values()), abs=1e-10)
    assert list(result.orders) == [2]
    assert result.orders[2].energy == pytest.approx(series[2], abs=1e-12)
    assert result.series_diagnostic is None


@pytest.mark.parametrize("method", ["ccsd", "ccsd(t)"])
def test_the_iterations_go_only_as_far_as_the_target_needs(method):
    water = molecule("water/6-31g")
    exact, counts = compute(water, method=method, target_error=0), []
    for target in (1e-3, 1e-5, 1e-7):
        result = compute(water, method=method, target_error=target)
        assert 0 < result.error <= target / 10
        assert abs(result.correlation_energy - exact.correlation_energy) <= result.error
        counts.append(as_data(result)["ccsd_iterations"])
    assert counts[0] < counts[1] < counts[2] < as_data(exact)["ccsd_iterations"]


def test_loose_thresholds_show_in_the_error_of_an_exact_job():
    water = molecule("water/6-31g")
    exact = compute(water, method="ccsd", target_error=0)
    loose = compute(water, method="ccsd", target_error=0, e_convergence=1e-3, r_convergence=1e-2)
    assert 1e-7 < abs(loose.correlation_energy - exact.correlation_energy) <= loose.error


@pytest.mark.slow
@pytest.mark.parametrize("nocc", [4, (4, 3)])
def test_sampled_triples_have_honest_error_bars(nocc):
    model = random_model(nocc, 9, strength=0.03, fov=0.05)
    exact = readable_energies(model)[1]
    results = [compute(model, method="ccsd(t)", steps=20_000, seed=seed) for seed in range(8)]
    z = np.array([(result.correlation_energy - exact) / result.error for result in results])
    assert max(result.error for result in results) < abs(results[0].terms[-1].energy) / 30
    assert abs(z.mean()) < 4 / math.sqrt(len(z))
    assert 0.3 < np.sqrt(np.mean(z**2)) < 2


def test_single_precision_stays_within_the_error_bar(monkeypatch):
    water = molecule("water/6-31g")
    exact = compute(water, method="ccsd(t)", target_error=0)
    monkeypatch.setattr(precision, "_LARGE", 0)
    single, double = (compute(water, method="ccsd(t)", precision=kind, seed=1) for kind in ("auto", "double"))
    assert "single from order 3 on" in format_report(single)
    assert "single" not in format_report(double).replace("singles", "")
    assert abs(single.correlation_energy - exact.correlation_energy) <= 4 * single.error
    assert 0 < abs(single.terms[1].energy - double.terms[1].energy) < 1e-7


class _ShortOfMemory(coupled_cluster._Steps):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.history_in_memory = False


def test_the_history_on_disk_gives_the_same_bits(monkeypatch):
    model = random_model((3, 2), 7, strength=0.05, fov=0.05)
    in_memory, written, write = compute(model, method="ccsd", target_error=0, seed=0), [], scratch.os.pwrite
    monkeypatch.setattr(coupled_cluster, "_Steps", _ShortOfMemory)
    monkeypatch.setattr(scratch.os, "pwrite", lambda *arguments: written.append(1) or write(*arguments))
    assert compute(model, method="ccsd", target_error=0, seed=0) == in_memory
    assert as_data(in_memory)["ccsd_iterations"] > 8  # so the history has wrapped round
    assert written


def test_a_missing_scratch_folder_is_refused_before_the_iterations(monkeypatch, tmp_path):
    monkeypatch.setattr(coupled_cluster, "_Steps", _ShortOfMemory)
    with pytest.raises(DiagMCError, match=r"DIIS history in the scratch folder .*missing.*PSI_SCRATCH"):
        compute(changed(random_model(2, 5), scratch=tmp_path / "missing"), method="ccsd")


def test_too_few_iterations_give_no_energy():
    with pytest.raises(DiagMCError, match=r"did not converge in 2 iterations.*Raise maxiter"):
        compute(molecule("water/6-31g"), method="ccsd(t)", maxiter=2)


def test_amplitudes_that_run_away_give_no_energy():
    with pytest.raises(DiagMCError, match=r"CCSD equations ran away.*multireference"):
        compute(random_model(3, 7, strength=30.0), method="ccsd")


def test_large_singles_raise_a_warning():
    with pytest.warns(DiagMCWarning, match=r"The T1 diagnostic is 0\.\d+, which is above 0.02"):
        result = compute(random_model(2, 6, strength=0.02, fov=0.1), method="ccsd", target_error=0)
    t1 = solve_ccsd(in_spin_orbitals(random_model(2, 6, strength=0.02, fov=0.1))).t1
    assert as_data(result)["t1_diagnostic"] == pytest.approx(np.linalg.norm(t1) / math.sqrt(8), abs=1e-8)
    assert as_data(pickle.loads(pickle.dumps(result))) == as_data(result)


def test_a_system_with_nothing_to_excite_has_no_correlation():
    result = compute(random_model((1, 0), 3), method="ccsd(t)")
    assert (result.correlation_energy, result.error) == (0, 0)
    assert "exactly zero" in format_report(result)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "ccsd", "scheme": "bare"}, "has no CCSD"),
        ({"method": "mp4", "maxiter": 5}, "belongs to the CCSD iterations"),
        ({"method": "ccsd", "r_convergence": 0}, "must be a positive number"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(DiagMCError, match=message):
        compute(random_model(2, 5), **keywords)


@pytest.mark.slow
@pytest.mark.parametrize(("state", "reference", "integrals"), [("0 1", "rhf", "df"), ("1 2", "uhf", "conv")])
def test_the_job_stays_within_the_memory_that_it_asks_for(state, reference, integrals):
    set_up_psi4(
        f"{state}\nC\nO 1 1.4\nH 2 1 1 108\nH 1 1.1 2 110 3 70",
        "cc-pvdz",
        reference=reference,
        mp_type=integrals,
    )
    hamiltonian, job = Hamiltonian.from_psi4(run_scf()), {"method": "ccsd(t)", "target_error": 1e-2}
    system, settings = system_of(hamiltonian), parse_settings(job)
    needed = coupled_cluster.memory_needed(system, settings)
    needed += system.integrals.memory_needed(coupled_cluster.access(settings), settings.threads)
    with pytest.raises(DiagMCError, match=r"needs .* MB"):
        compute(hamiltonian, memory=needed - 1, **job)
    tracemalloc.start()
    try:
        compute(hamiltonian, memory=needed, seed=1, **job)
        assert 0.5 * needed < tracemalloc.get_traced_memory()[1] < needed
    finally:
        tracemalloc.stop()
