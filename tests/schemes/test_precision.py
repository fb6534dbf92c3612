"""Which jobs use single precision, and that none hands its rounding on to a job that needs double."""

import numpy as np
import pytest
from helpers.systems import random_model, run_scf, set_up_psi4
from helpers.ways import forced

from diagmc_psi4 import Hamiltonian, compute
from diagmc_psi4._base.settings import parse_settings
from diagmc_psi4._contractions.cost import Sizes
from diagmc_psi4._integrals.basis.adapted_basis import FittingBasis, OrbitalBasis
from diagmc_psi4._integrals.fitted import FittedIntegrals
from diagmc_psi4._integrals.integrals import Access
from diagmc_psi4._integrals.orbitals import Orbitals
from diagmc_psi4._integrals.system import System
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._results.report import format_report
from diagmc_psi4._schemes import precision
from diagmc_psi4._schemes.steps import Steps

TARGET = {"target_error": 3e-4, "seed": 1}


@pytest.fixture(scope="module")
def ammonia():
    set_up_psi4("N\nH 1 1\nH 1 1.01 2 105\nH 1 1.02 2 107 3 115", "6-311+g*", mp_type="df", freeze_core=True)
    return Hamiltonian.from_psi4(run_scf())


@pytest.fixture
def _as_if_large(monkeypatch):
    monkeypatch.setattr(precision, "_LARGE", 0)
    monkeypatch.setattr(precision, "_surely_samples", lambda *arguments: True)


def may_round(hamiltonian, **settings):
    return precision.may_round(
        Sizes(system_of(hamiltonian)),
        parse_settings(settings if "steps" in settings else TARGET | settings),
        0.0,
    )


def summed_terms(result):
    return [term.energy for term in result.terms if term.name != "triples"]


def of_size(nocc, nvir):
    """Enough of a fitted Hamiltonian for the cost model."""
    count = nocc + nvir
    energies = np.append(np.linspace(-1, -0.3, nocc), np.linspace(0.1, 3, nvir))
    orbitals, unit = (Orbitals(energies, np.zeros(count, np.intp), nocc),) * 2, np.eye(count)
    bases = OrbitalBasis([], [unit]), FittingBasis([], [np.eye(4 * count)])
    return System(0.0, orbitals, FittedIntegrals(orbitals, (unit, unit), *bases))


@pytest.mark.parametrize(
    ("nocc", "nvir", "target", "single"),
    [(36, 206, 1e-4, True), (18, 103, 1e-4, True), (10, 170, 1e-5, False), (10, 59, 1e-3, False)],
)
def test_a_job_that_is_small_or_may_come_out_exact_stays_in_double(nocc, nvir, target, single):
    settings = parse_settings({"target_error": target})
    assert Steps(of_size(nocc, nvir), settings, Access.FEW_LADDERS, 10**10).single == single


@pytest.mark.usefixtures("_as_if_large")
def test_only_a_loose_target_allows_it(ammonia):
    bound = precision.rounding_bound(system_of(ammonia))
    assert may_round(ammonia, target_error=101 * bound)
    assert not may_round(random_model(4, 20))
    for change in (
        {"target_error": 99 * bound},
        {"target_error": 0},
        {"precision": "double"},
        {"steps": 1000},
        {"method": "mp4(sdq)"},
        {"order": 3},
        {"order": 6},
    ):
        assert not may_round(ammonia, **change), change


@pytest.mark.usefixtures("_as_if_large")
def test_it_is_reported_and_leaves_order_2_and_the_next_job_alone(ammonia):
    before, single, after = (
        compute(ammonia, precision=one, **TARGET) for one in ("double", "auto", "double")
    )
    assert ["single from order 3" in format_report(one) for one in (before, single)] == [False, True]
    assert single.orders[2].energy == before.orders[2].energy
    assert summed_terms(after) == summed_terms(before)
    rounding = sum(abs(a - b) for a, b in zip(summed_terms(single), summed_terms(before), strict=True))
    assert 1e-12 < rounding < precision.rounding_bound(system_of(ammonia))


@pytest.mark.usefixtures("_as_if_large")
def test_a_checkpoint_hands_its_rounding_only_to_a_job_in_single_precision(ammonia):
    with forced("blocks"):
        first, again = (compute(ammonia, checkpoint="job.chk", **TARGET) for _ in range(2))
    assert first.error > 0
    assert [term.seconds for term in again.terms[:5]] == [term.seconds for term in first.terms[:5]]
    resumed, fresh = compute(ammonia, checkpoint="job.chk", target_error=0), compute(ammonia, target_error=0)
    assert [term.energy for term in resumed.terms] == pytest.approx(
        [term.energy for term in fresh.terms], rel=0, abs=1e-14
    )
    assert "single from order 3" not in format_report(resumed)
