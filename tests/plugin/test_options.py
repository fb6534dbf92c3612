"""Options and keywords reach the job whole, and bad jobs are refused before any work."""

from pathlib import Path

import psi4
import pytest
from helpers import synthetic
from helpers.psi4_jobs import HYDROGEN, HYDROGEN_DIMER, WATER, changed_options
from helpers.systems import random_model, run_scf, set_up_psi4
from hypothesis import given
from hypothesis import strategies as st
from psi4 import core
from psi4.driver import driver_cbs
from psi4.driver.procrouting import proc

from diagmc_psi4 import DiagMCError, compute, energy_with_error
from diagmc_psi4._plugin import method
from diagmc_psi4._plugin.options import read_request

LOOSE = {"diagmc_target_error": 1e-4}
"""The default target, which finite differences refuse if the user sets it."""
PAIRED_RADICALS = "0 1\n--\n0 2\nH 0 0 0\n--\n0 2\nH 0 0 1"


def text_file():
    Path("notes.txt").write_text("mine")
    return "notes.txt"


class Reached(Exception):
    pass


@pytest.fixture
def settings_of(monkeypatch):
    """Runs `energy` as far as the start of the job, and gives the settings that arrived there."""

    def stop(hamiltonian, settings, progress):
        raise Reached(settings)

    def run(name="diagmc-mp", **keywords):
        with pytest.raises(Reached) as reached:
            psi4.energy(name, ref_wfn=wfn, **keywords)
        return reached.value.args[0]

    set_up_psi4(HYDROGEN, "sto-3g")
    wfn = run_scf()
    monkeypatch.setattr(method, "run_job", stop)
    return run


@pytest.fixture
def no_work(monkeypatch):
    """Fails the test if an SCF starts or an option is left changed."""
    set_up_psi4(HYDROGEN_DIMER, "6-31g")
    core.revoke_global_option_changed("E_CONVERGENCE")
    core.revoke_global_option_changed("D_CONVERGENCE")
    monkeypatch.setattr(proc, "scf_helper", lambda *args, **kwargs: pytest.fail("an SCF was started"))

    def refused(message, job):
        before = changed_options()
        with pytest.raises(DiagMCError, match=message):
            job()
        assert changed_options() == before

    return refused


def test_defaults(settings_of):
    settings = settings_of()
    assert (settings.order, settings.scheme, settings.target_error) == (4, "auto", 1e-4)
    assert (settings.steps, settings.seed, settings.checkpoint, settings.max_time) == (None, None, None, 3600)
    assert (settings.threads, settings.memory) == (core.get_num_threads(), core.get_memory())


@pytest.mark.parametrize("as_keyword", [False, True])
def test_values_arrive_whole(settings_of, as_keyword):
    cases = [
        ("order", "7", 7),
        ("scheme", "Bare", "bare"),
        ("target_error", 1.23456789e-5, 1.23456789e-5),
        ("target_error", 1, 1.0),
        ("steps", 1e12, 10**12),
        ("steps", "1_000_000", 10**6),
        ("steps", 10**12 + 1, 10**12 + 1),
        ("seed", 0, 0),
        ("seed", 1, 1),
        ("seed", 2**63 + 1, 2**63 + 1),
        ("max_time", 0.5, 0.5),
        ("unphysical_penalty", 0.25, 0.25),
        ("exact_topologies", [262, 233], (233, 262)),
        ("exact_topologies", [], ()),
        ("checkpoint", "Runs/My {Job} 100%.npz", Path("Runs/My {Job} 100%.npz")),
        ("checkpoint", "notes.npz", Path("notes.npz")),
        ("checkpoint", Path("one.npz"), Path("one.npz")),
    ]
    core.set_global_option("diagmc_scheme", "bare")
    for name, value, expected in cases:
        given = {f"diagmc_{name}": value}
        if not as_keyword:
            psi4.set_options(given)
        assert getattr(settings_of(**(given if as_keyword else {})), name) == expected


@given(st.integers(0, 2**128 - 1), st.floats(1e-300, 1e300))
def test_options_keep_every_digit(seed, target):
    core.clean_options()
    psi4.set_options({"diagmc_seed": seed, "diagmc_target_error": target})
    settings = read_request("diagmc-mp").settings
    assert (settings.seed, settings.target_error) == (seed, target)


def test_name_wins_over_keyword_which_wins_over_option(settings_of):
    psi4.set_options({"diagmc_order": 5, "diagmc_seed": 3})
    assert settings_of().order == 5
    assert settings_of(DiagMC_Order=6, diagmc_seed=0).order == 6
    assert settings_of("DiagMC-MP10", diagmc_order=6).order == 10
    assert settings_of().seed == 3


def test_module_syntax_sets_the_global_option(settings_of):
    psi4.set_options({"diagmc__seed": 3})
    core.set_local_option("DIAGMC", "DIAGMC_STEPS", 50)
    assert (settings_of().seed, settings_of().steps) == (3, 50)


def test_options_survive_cleaning_and_stashing(settings_of):
    core.set_global_option("diagmc_seed", 3)
    core.clean_options()
    assert core.get_global_option("DIAGMC_SEED") == ""
    names = [name for name in core.get_global_option_list() if name.startswith("DIAGMC")]
    assert len(names) == 13
    defaults = settings_of()
    stash = psi4.p4util.OptionsState(*([name] for name in names))
    psi4.set_options({"diagmc_seed": 3, "diagmc_checkpoint": "a.npz", "diagmc_compare": True})
    stash.restore()
    assert settings_of() == defaults

    core.plugin_close_all()
    core.clean_options()
    core.set_global_option("diagmc_seed", 4)
    assert settings_of().seed == 4


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("order", 11),
        ("order", 1),
        ("order", 2.7),
        ("order", 2**31),
        ("scheme", "fast"),
        ("target_error", -1e-4),
        ("target_error", "nan"),
        ("steps", -5),
        ("steps", True),
        ("max_time", "soon"),
        ("seed", 1.5),
        ("compare", "maybe"),
        ("orbitals", "solve"),
        ("exact_topologies", ["x"]),
        ("kappa", 0),
        ("kappa", "huge"),
        ("precision", "half"),
    ],
)
def test_bad_value_is_refused_by_name(no_work, name, value):
    given = {f"diagmc_{name}": value}
    no_work(f"diagmc_{name} must be", lambda: psi4.set_options(given))
    no_work(f"diagmc_{name} must be", lambda: psi4.energy("diagmc-mp", **given))


@pytest.mark.parametrize(
    ("message", "job"),
    [
        ("diagmc_sead.*mean diagmc_seed", lambda: psi4.energy("diagmc-mp4", diagmc_sead=3)),
        ("diagmc_sead.*mean diagmc_seed", lambda: psi4.set_options({"diagmc_sead": 3})),
        ("diagmc_sead.*mean diagmc_seed", lambda: psi4.set_options({"diagmc__sead": 3})),
        ("diagmc_sead", lambda: psi4.energy("mp2/cc-pvtz + D:diagmc-mp4/cc-pvdz", diagmc_sead=3)),
        ("diagmc_xyz.*diagmc_checkpoint", lambda: psi4.energy("diagmc-mp4", bsse_type="cp", diagmc_xyz=3)),
        ("mean diagmc_target_error", lambda: psi4.energy("diagmc-mp4", target_error=1e-6)),
        ("bare", lambda: psi4.energy("diagmc-mp4", diagmc_exact_topologies=[233])),
        ("from 2 to 10", lambda: psi4.energy("diagmc-mp11")),
        ("from 2 to 10", lambda: psi4.energy("diagmc-mp1/cc-pvdz")),
        (r"mean diagmc-mp4\(sdq\)", lambda: psi4.energy("diagmc-mp4(sqd)")),
        ("methods are.*diagmc-scs-mp3", lambda: psi4.energy("mp2/cc-pvtz + D:diagmc-cisd/cc-pvdz")),
        ("diagmc_scheme to auto", lambda: psi4.energy("diagmc-mp4(sdq)", diagmc_scheme="bare")),
        ("mean pbe0", lambda: psi4.energy("diagmc-mp3.5", diagmc_orbitals="pbe00")),
        ("Leave out one", lambda: psi4.energy("diagmc-mp2", diagmc_orbitals="pbe0", dft_functional="pbe")),
        ("Order 6 needs", lambda: psi4.energy("diagmc-mp5.5", diagmc_orbitals="pbe0")),
        ("Order 6 needs", lambda: energy_with_error("diagmc-mp6", diagmc_orbitals="koomp2", bsse_type="cp")),
        ("cannot be written", lambda: psi4.energy("diagmc-mp4", diagmc_checkpoint="missing/run")),
        (
            "cannot be written",
            lambda: psi4.energy("mp2/cc-pvtz + D:diagmc-mp4/cc-pvdz", diagmc_checkpoint="no/run"),
        ),
        ("not a DiagMC checkpoint", lambda: psi4.energy("diagmc-mp4", diagmc_checkpoint=text_file())),
        ("not the ID", lambda: psi4.energy("diagmc-mp4", diagmc_scheme="bare", diagmc_exact_topologies=[1])),
        (
            "two or more fragments",
            lambda: psi4.energy("diagmc-mp2", bsse_type="cp", molecule=psi4.geometry(HYDROGEN)),
        ),
        ("too many", lambda: psi4.energy("diagmc-mp7", diagmc_scheme="topology")),
        ("exact sum", lambda: energy_with_error("diagmc-mp4", combined_error=0, diagmc_scheme="bare")),
        ("exact sum", lambda: energy_with_error("diagmc-mp6", combined_error=0)),
        ("exact sum", lambda: energy_with_error("diagmc-mp7/cc-pv[dt]z", combined_error=0)),
        ("noisy.*order 5 or less", lambda: psi4.gradient("diagmc-mp6")),
        ("gradients and dipoles, use the auto", lambda: psi4.gradient("diagmc-mp6", diagmc_target_error=0)),
        ("only the dipole", lambda: psi4.properties("diagmc-mp4", properties=["dipole", "quadrupole"])),
        (r"properties\(\).*noisy", lambda: psi4.properties("diagmc-mp4", diagmc_target_error=1e-5)),
        (
            "diagmc_scheme to auto",
            lambda: psi4.energy(
                driver_cbs.cbs,
                cbs_metadata=[
                    {"wfn": "diagmc-scs-mp2", "basis": "cc-pvdz", "options": {"diagmc_scheme": "bare"}}
                ],
            ),
        ),
        ("Kohn-Sham", lambda: psi4.energy("diagmc-mp4", dft_functional="b3lyp")),
        (r"gradient\(\).*noisy", lambda: psi4.gradient("diagmc-mp4", **LOOSE)),
        (r"gradient\(\).*noisy", lambda: psi4.gradient("diagmc-mp4", dertype=0, **LOOSE)),
        (r"gradient\(\).*noisy", lambda: psi4.gradient("mp2/cc-pvtz + D:diagmc-mp6/cc-pvdz")),
        (
            r"gradient\(\).*noisy",
            lambda: psi4.gradient(driver_cbs.cbs, corl_wfn="diagmc-mp4", corl_basis="cc-pvdz", **LOOSE),
        ),
        (r"optimize\(\).*noisy", lambda: psi4.optimize("DiagMC-MP4", **LOOSE)),
        (r"hessian\(\).*noisy", lambda: psi4.hessian("diagmc-mp", **LOOSE)),
        (r"frequency\(\).*noisy", lambda: psi4.frequency("diagmc-mp2", diagmc_scheme="bare")),
        ("diagmc_target_error to 0", lambda: psi4.hessian("diagmc-mp4", diagmc_target_error=1e-9)),
        ("leave out diagmc_steps", lambda: psi4.gradient("diagmc-mp4", diagmc_steps=1e9)),
        ("energy_with_error", lambda: psi4.energy("diagmc-mp4", combined_error=1e-5)),
        ("combined_error must be", lambda: energy_with_error("diagmc-mp4", combined_error=-1)),
        ("diagmc_steps", lambda: energy_with_error("diagmc-mp4", combined_error=1e-5, diagmc_steps=10)),
        ("multiplicity 2.*uhf", lambda: psi4.energy("diagmc-mp4", molecule=psi4.geometry("0 2\nLi"))),
        ("multiplicity 2.*uhf", lambda: psi4.energy("diagmc-mp4/cc-pv[dt]z", molecule=psi4.geometry("H"))),
        (
            "fragment of multiplicity 2.*uhf",
            lambda: psi4.energy("diagmc-mp4", bsse_type="cp", molecule=psi4.geometry(PAIRED_RADICALS)),
        ),
    ],
)
def test_bad_call_is_refused_before_any_work(no_work, message, job):
    no_work(message, job)


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("reference", "rks", "Kohn-Sham.*diagmc_orbitals to given"),
        ("reference", "uks", "Kohn-Sham"),
        ("mp_type", "cd", "(?i)mp_type cd"),
    ],
)
def test_unsupported_reference_is_refused_before_the_scf(no_work, option, value, message):
    psi4.set_options({option: value})
    no_work(message, lambda: psi4.energy("diagmc-mp4"))
    no_work(message, lambda: psi4.energy("diagmc-mp4/cc-pv[dt]z"))


@pytest.mark.parametrize(
    ("geometry", "options", "job", "message"),
    [
        ("0 2\nLi", {"reference": "rohf"}, lambda: psi4.energy("diagmc-mp6"), "Order 6 needs RHF or UHF"),
        (
            "0 2\nLi",
            {"reference": "rohf", "diagmc_scheme": "bare"},
            lambda: psi4.energy("diagmc-mp3"),
            "bare scheme",
        ),
        (
            "0 2\nLi",
            {"reference": "rohf", "diagmc_orbitals": "pbe0"},
            lambda: psi4.energy("diagmc-mp3"),
            "uks",
        ),
        (WATER, {"frozen_docc": [1, 0, 0, 0]}, lambda: psi4.frequency("diagmc-mp3"), "num_frozen_docc 1"),
        (WATER, {"frozen_uocc": [1, 0, 0, 1]}, lambda: psi4.hessian("diagmc-mp3"), "num_frozen_uocc 2"),
        (WATER, {"frozen_docc": [1, 0]}, lambda: psi4.energy("diagmc-mp3"), "2 irreps.*with 4"),
        (
            WATER,
            {"mp_type": "df", "df_basis_cc": "nothing"},
            lambda: psi4.energy("diagmc-mp3"),
            "fitting basis",
        ),
    ],
)
def test_what_the_options_rule_out_for_a_molecule_is_refused_before_the_scf(
    no_work, geometry, options, job, message
):
    psi4.geometry(geometry)
    psi4.set_options(options)
    no_work(message, job)


def test_checkpoint_of_another_method_is_refused_before_the_scf(no_work):
    compute(random_model(1, 2), method="mp3.5", checkpoint="run")
    no_work(
        r"different method \(MP3.5, not MPn\)", lambda: psi4.energy("diagmc-mp4", diagmc_checkpoint="run")
    )


@pytest.mark.parametrize("name", ["diagmc-mp4", "diagmc-mp4/sto-3g"])
def test_late_refusal_restores_options_and_the_next_call_works(monkeypatch, name):
    set_up_psi4(WATER, "3-21g")
    core.revoke_global_option_changed("E_CONVERGENCE")
    core.revoke_global_option_changed("D_CONVERGENCE")
    before = changed_options()
    with monkeypatch.context() as patch:
        synthetic.use(patch, memory=10**13)
        with pytest.raises(DiagMCError, match="GB"):
            psi4.energy(name)
    assert changed_options() == before
    assert psi4.energy("diagmc-mp2") == pytest.approx(-75.7079, abs=1e-3)


def test_failed_scf_restores_options():
    set_up_psi4(WATER, "sto-3g", maxiter=1)
    before = changed_options()
    with pytest.raises(psi4.ConvergenceError) as failure:
        psi4.energy("diagmc-mp2")
    # Else Psi4 closes this SCF's files at exit, when the scratch folder is gone, and aborts.
    failure.value.wfn.finalize()
    assert changed_options() == before
