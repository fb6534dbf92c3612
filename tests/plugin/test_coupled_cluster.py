"""CCSD and CCSD(T) inside Psi4: its options, and the comparison with its own methods."""

import psi4
import pytest
from helpers.psi4_jobs import HYDROGEN, changed_options, output_of
from helpers.systems import set_up_psi4
from psi4 import core

from diagmc_psi4 import DiagMCError, DiagMCWarning
from diagmc_psi4._plugin.method import results_collected
from diagmc_psi4._results.result import notes_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The T1 diagnostic")]


def iterations(**options):
    set_up_psi4("He", "cc-pvdz", diagmc_target_error=0)
    core.revoke_global_option_changed("E_CONVERGENCE")
    psi4.set_options(options)
    psi4.energy("diagmc-ccsd")
    return psi4.variable("DIAGMC-CCSD ITERATIONS")


@pytest.mark.parametrize(
    ("method", "options", "kind"),
    [
        ("ccsd", {"cc_type": "df"}, "df"),
        ("ccsd", {"mp_type": "cd", "cc_type": "conv"}, "conv"),
        ("mp3", {"cc_type": "cd", "ccenergy__local": True, "maxiter": 50}, "conv"),
        ("ccsd", {"mp_type": "df", "regularization": True, "occ__mo_read": True}, "df"),
    ],
)
def test_each_family_of_methods_follows_its_own_options(method, options, kind):
    set_up_psi4("He", "cc-pvdz", diagmc_target_error=1e-2, **options)
    before = changed_options()
    with results_collected() as results:
        psi4.energy(f"diagmc-{method}")
    assert notes_of(results[0])["integrals"].split()[0] == kind
    assert changed_options() == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cc_type": "cd"}, "cc_type cd. Set cc_type"),
        ({"mp_type": "cd"}, "mp_type cd. Set mp_type"),
        ({"cc_type": "df", "df_basis_cc": "missing"}, "set cc_type conv"),
        ({"fnocc__cc_type": "df"}, "cc_type is set for the module fnocc"),
        ({"ccenergy__freeze_core": "true"}, "freeze_core is set for the module ccenergy"),
        ({"local": True}, "local"),
        ({"reference": "rohf", "semicanonical": False}, "semicanonical"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused_before_the_scf(options, cause):
    set_up_psi4(HYDROGEN, "6-31g", **options)
    with pytest.raises(DiagMCError, match=cause):
        psi4.energy("diagmc-ccsd(t)")
    assert not core.has_variable("SCF TOTAL ENERGY")


def test_spin_scaling_gets_a_warning():
    set_up_psi4(HYDROGEN, "6-31g", scs_ccsd=True)
    with pytest.warns(DiagMCWarning, match="scs_ccsd"):
        psi4.energy("diagmc-ccsd")


def test_the_users_thresholds_end_the_iterations_and_the_drivers_do_not():
    loose = {"e_convergence": 1e-4, "r_convergence": 1e-2}
    fewest = iterations(**loose)
    assert (
        iterations(e_convergence=1e-11, **{f"fnocc__{key}": value for key, value in loose.items()}) == fewest
    )
    assert fewest < iterations(r_convergence=1e-2, e_convergence=1e-6) < iterations(r_convergence=1e-2)


def test_maxiter_is_obeyed():
    with pytest.raises(DiagMCError, match="did not converge in 2 iterations"):
        iterations(ccenergy__maxiter=2)


def test_finite_differences_refuse_iterations_that_stop_early():
    set_up_psi4(HYDROGEN, "6-31g", diagmc_target_error=1e-4)
    with pytest.raises(DiagMCError, match="diagmc_target_error"):
        psi4.gradient("diagmc-ccsd")


def test_the_comparison_is_with_psi4s_own_ccsd_and_triples():
    set_up_psi4(
        "Be", "6-31g", diagmc_target_error=0, diagmc_compare=True, e_convergence=1e-8, r_convergence=1e-7
    )
    assert "Psi4's own CCSD(T) correlation energy" in output_of(lambda: psi4.energy("diagmc-ccsd(t)"))
    assert psi4.variable("CURRENT ENERGY") == psi4.variable("DIAGMC-CCSD(T) TOTAL ENERGY")
    for name in ("CCSD CORRELATION ENERGY", "(T) CORRECTION ENERGY"):
        assert psi4.variable(f"DIAGMC-{name}") == pytest.approx(psi4.variable(name), abs=1e-7)
    assert psi4.variable("DIAGMC-CCSD T1 DIAGNOSTIC") == pytest.approx(
        psi4.variable("CC T1 DIAGNOSTIC"), abs=1e-6
    )

    psi4.geometry("He")  # Psi4's CCSD would fail on any scratch file that the first comparison had left
    assert "Psi4's own CCSD correlation energy" in output_of(lambda: psi4.energy("diagmc-ccsd"))


def test_the_comparison_falls_back_on_mp2_and_says_why():
    set_up_psi4("Li", "6-31g", reference="uhf", cc_type="df", diagmc_compare=True, diagmc_target_error=1e-3)
    text = output_of(lambda: psi4.energy("diagmc-ccsd"))
    assert "Only MP2 is compared, and not Psi4's CCSD: its fitted CCSD can" in " ".join(text.split())
    assert not core.has_variable("MP3 CORRELATION ENERGY")
    native = psi4.variable("MP2 CORRELATION ENERGY")
    assert psi4.variable("DIAGMC-MP2 CORRELATION ENERGY") == pytest.approx(native, abs=1e-8)
