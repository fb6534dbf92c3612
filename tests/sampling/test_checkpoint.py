import dataclasses
import errno
import io
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers.launching import python_environment
from helpers.oracle import exact_series
from helpers.synthetic import SECOND_ORDER, Draws, Hooked, Ratio, Watching, signal_at, use
from helpers.systems import DATA, changed, random_model, rotated
from helpers.ways import forced
from hypothesis import given, settings
from hypothesis import strategies as st

from diagmc_psi4 import DiagMCError, DiagMCWarning, compute
from diagmc_psi4._base.settings import Settings
from diagmc_psi4._job.compute import run_job
from diagmc_psi4._job.saved import result_of
from diagmc_psi4._readers.hamiltonian import system_of
from diagmc_psi4._sampling import engine
from diagmc_psi4._sampling.checkpoints import saver
from diagmc_psi4._sampling.checkpoints.format import load
from diagmc_psi4._sampling.terms import Plan

MODEL = random_model(2, 4)
FILE, PREVIOUS = Path("Run {1}.chk"), Path("Run {1}.chk.previous")
pytestmark = pytest.mark.filterwarnings("error::diagmc_psi4.DiagMCWarning")


@pytest.fixture(autouse=True)
def _two_samplers(monkeypatch):
    use(monkeypatch, Draws(), Ratio(step_cost=1e-6))


@pytest.fixture
def frequent_saves(monkeypatch):
    monkeypatch.setattr(engine, "TICK_SECONDS", 1e-3)
    monkeypatch.setattr(saver, "LONGEST_INTERVAL", 0.0)
    monkeypatch.setattr(saver, "_SAMPLING_PER_WRITING", 0)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.lists(st.integers(200, 30_000), min_size=2, max_size=4))
def test_extending_a_finished_run_equals_an_unbroken_one(counts):
    with tempfile.TemporaryDirectory() as folder:
        for steps in sorted(counts):
            extended = run_job(system_of(MODEL), Settings(steps=steps, seed=5, checkpoint=Path(folder, "a")))
        assert (
            extended
            == run_job(system_of(MODEL), Settings(steps=max(counts), seed=5))
            == result_of([Path(folder, "a")])
        )


def test_tighter_target_extends_and_the_same_target_samples_nothing(monkeypatch):
    first = compute(MODEL, steps=7001, seed=3, checkpoint=FILE)
    loose = compute(MODEL, target_error=5e-4, checkpoint=FILE)
    tight = compute(MODEL, target_error=2e-4, checkpoint=FILE, threads=2)
    assert first.steps < loose.steps < tight.steps
    assert tight == compute(MODEL, target_error=2e-4, seed=3)

    use(monkeypatch, *(Hooked(sampler, lambda *_: pytest.fail("sampled")) for sampler in (Draws(), Ratio())))
    assert compute(MODEL, target_error=2e-4, checkpoint=FILE) == tight
    assert sorted(Path().iterdir()) == [FILE, PREVIOUS]


def test_asking_for_fewer_steps_loses_none():
    longer = compute(MODEL, steps=20_001, seed=3, checkpoint=FILE)
    with pytest.warns(DiagMCWarning, match="already held 20,001 steps"):
        assert compute(MODEL, steps=5000, checkpoint=FILE).orders == longer.orders


def test_ctrl_c_saves(monkeypatch):
    unbroken = compute(MODEL, steps=50_000, seed=3)
    with monkeypatch.context() as patch:
        use(patch, Hooked(Draws(), signal_at(40, signal.SIGINT)), Ratio(step_cost=1e-6))
        with pytest.raises(KeyboardInterrupt):
            compute(MODEL, steps=50_000, seed=3, checkpoint=FILE)
    assert 3000 < result_of([FILE]).steps < 50_000
    assert compute(MODEL, steps=50_000, checkpoint=FILE) == unbroken


KILLED_JOB = """
import os, resource, signal, sys
from pathlib import Path
from helpers.synthetic import *
from helpers.systems import random_model
from diagmc_psi4 import compute
from diagmc_psi4._sampling.checkpoints import saver
from diagmc_psi4._sampling import engine

def kill_at_call(module, name, count):
    usual, calls = getattr(module, name), iter(range(1, 10**9))
    setattr(module, name, lambda *a: usual(*a) if next(calls) < count else os.kill(os.getpid(), 9))
    engine.TICK_SECONDS, saver.LONGEST_INTERVAL = 1e-4, 0.0

draws, plan = Draws(), None
signal.signal(signal.SIGHUP, signal.SIG_DFL)
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # SIGXCPU would leave a core file
{}
sys.modules["diagmc_psi4._schemes.auto"] = scheme_of(draws, Ratio(step_cost=1e-6), plan=plan)
compute(random_model(2, 4), steps=10**12, checkpoint=sys.argv[1])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kill", "number", "gains"),
    [
        ("draws = Hooked(draws, signal_at(80, signal.SIGTERM))", signal.SIGTERM, True),
        ("draws = Hooked(draws, signal_at(80, signal.SIGHUP))", signal.SIGHUP, True),
        ("draws = Hooked(draws, signal_at(80, signal.SIGUSR1))", signal.SIGUSR1, True),
        ("draws = Hooked(draws, signal_at(80, signal.SIGUSR2))", signal.SIGUSR2, True),
        ("draws = Hooked(draws, signal_at(80, signal.SIGXCPU))", signal.SIGXCPU, True),
        ("plan = lambda job: signal.raise_signal(signal.SIGTERM)", signal.SIGTERM, False),
        ("kill_at_call(os, 'fsync', 40)", signal.SIGKILL, True),
        ("kill_at_call(os, 'link', 20)", signal.SIGKILL, True),
        ("kill_at_call(Path, 'replace', 20)", signal.SIGKILL, True),
    ],
    ids=[
        "sampling",
        "hang-up",
        "batch warning",
        "Grid Engine's warning",
        "CPU limit",
        "set-up",
        "writing",
        "keeping the previous save",
        "renaming",
    ],
)
def test_killed_job_resumes_exactly(kill, number, gains):
    compute(MODEL, steps=5000, seed=3, checkpoint=FILE)
    command = [sys.executable, "-c", KILLED_JOB.format(kill), FILE]
    assert subprocess.run(command, env=python_environment(), timeout=120).returncode == -number
    saved = result_of([FILE]).steps
    assert saved > 5000 if gains else saved == 5000
    steps = saved + 10_000
    assert compute(MODEL, steps=steps, checkpoint=FILE) == compute(MODEL, steps=steps, seed=3)
    assert sorted(Path().iterdir()) == [FILE, PREVIOUS]


def test_a_handler_of_the_program_gets_sigterm_after_the_save(monkeypatch):
    def handler(number, frame):
        raise SystemExit(result_of([FILE]).steps)

    use(monkeypatch, Hooked(Draws(), signal_at(30, signal.SIGTERM)))
    usual = signal.signal(signal.SIGTERM, handler)
    try:
        with pytest.raises(SystemExit) as caught:
            compute(MODEL, steps=1e12, checkpoint=FILE)
        assert signal.getsignal(signal.SIGTERM) is handler
    finally:
        signal.signal(signal.SIGTERM, usual)
    assert caught.value.code > 2000


def test_full_disk_keeps_the_earlier_save_and_the_result(monkeypatch):
    def no_space(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    earlier = compute(MODEL, steps=5000, seed=3, checkpoint=FILE)
    unbroken = compute(MODEL, steps=20_000, seed=3)
    fill_disk = Hooked(Draws(), lambda *_: monkeypatch.setattr(os, "fsync", no_space))
    use(monkeypatch, fill_disk, Ratio(step_cost=1e-6))
    with pytest.warns(DiagMCWarning, match="No space left on device") as caught:
        assert compute(MODEL, steps=20_000, checkpoint=FILE).orders == unbroken.orders
    assert "It still holds the save at 5,000" in str(caught[-1].message)
    with pytest.raises(DiagMCError, match="cannot be written: No space left"):
        compute(MODEL, steps=20_000, checkpoint=FILE)
    assert result_of([FILE]).orders == earlier.orders
    assert sorted(Path().iterdir()) == [FILE, PREVIOUS]


def test_a_failed_save_is_told_at_once_and_tried_again(frequent_saves):
    folder, told = Path("folder"), []

    def meddle(progress):
        if not told:
            shutil.rmtree(folder, ignore_errors=True)

    def mend(text):
        told.append(text)
        folder.mkdir()

    watcher = Watching(meddle)
    watcher.warn = mend
    folder.mkdir()
    result = run_job(system_of(MODEL), Settings(steps=200_000, seed=1, checkpoint=folder / "a"), watcher)
    assert len(told) == 1
    assert "No such file or directory" in told[0]
    assert result == result_of([folder / "a"])


def test_cut_off_file_falls_back_on_the_previous_save():
    compute(MODEL, steps=5000, seed=3, checkpoint=FILE)
    unbroken = compute(MODEL, steps=9000, checkpoint=FILE)
    whole = FILE.read_bytes()
    for damaged in [*(whole[:size] for size in (0, 2, 33, 500, len(whole) // 2, len(whole) - 9)), bytes(999)]:
        FILE.write_bytes(damaged)
        assert result_of([FILE]).steps == 5000
    with pytest.warns(DiagMCWarning, match="cut off or damaged"):
        assert compute(MODEL, steps=9000, checkpoint=FILE).orders == unbroken.orders

    PREVIOUS.unlink()
    FILE.write_bytes(whole[:500])
    with pytest.raises(DiagMCError, match="cut off or damaged"):
        compute(MODEL, checkpoint=FILE)
    assert FILE.read_bytes() == whole[:500]


def test_a_changed_byte_never_changes_the_result():
    result = compute(MODEL, steps=5001, seed=3, checkpoint=FILE)
    PREVIOUS.unlink()
    whole, refused = FILE.read_bytes(), 0
    for place in [*range(0, len(whole), 211), *range(len(whole) - 250, len(whole), 3)]:
        FILE.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            assert result_of([FILE]) == result
        except DiagMCError:
            refused += 1
    assert refused > 100


def test_deleted_or_empty_file_starts_afresh_and_a_link_stays_a_link():
    compute(MODEL, steps=9000, seed=3, checkpoint=FILE)
    FILE.unlink()
    assert compute(MODEL, steps=6000, seed=4, checkpoint=FILE).seed == 4
    Path("empty").touch()
    Path("link").symlink_to("empty")
    assert compute(MODEL, steps=6000, seed=4, checkpoint="link") == result_of(["empty"])
    assert Path("link").is_symlink()


def test_running_job_can_be_reported_but_not_joined(frequent_saves):
    seen = []

    def look(progress):
        if not seen and progress.steps > 5000:
            seen.append(result_of([FILE]))
            with pytest.raises(DiagMCError, match="in use by a running job"):
                compute(MODEL, checkpoint=FILE)

    assert run_job(
        system_of(MODEL), Settings(steps=200_000, seed=1, checkpoint=FILE), Watching(look)
    ).converged
    assert 5000 < seen[0].steps < 200_000
    assert not seen[0].converged
    assert "still running" in seen[0].warnings[0]


def test_another_job_is_refused_by_name_and_the_file_left_untouched(monkeypatch):
    origin = {"molecule": "H2O", "basis": "6-31G", "frozen core": "0"}
    ours = changed(MODEL, origin=origin)
    compute(ours, steps=5000, seed=3, checkpoint=FILE)
    before = FILE.read_bytes(), PREVIOUS.read_bytes()

    def named(model, **changes):
        return changed(model, origin=origin | {k.replace("_", " "): v for k, v in changes.items()})

    other_virtuals = random_model(2, 4)
    system_of(other_virtuals).integrals._arrays[0, 1][3, 3, 3, 3] += 0.01
    for model, options, message in [
        (ours, {"order": 5}, r"order \(4, not 5\)"),
        (ours, {"seed": 4}, r"seed \(3, not 4\)"),
        (ours, {"unphysical_penalty": 0.5}, r"penalty \(tuned, not 0.5\)"),
        (named(random_model(2, 5), basis="cc-pVDZ"), {}, r"basis \(6-31G, not cc-pVDZ\)"),
        (named(random_model(1, 3), frozen_core="1"), {}, r"frozen core \(0, not 1\)"),
        (named(random_model(2, 4, seed=1), molecule="CH2"), {}, r"molecule \(H2O, not CH2\)"),
        (changed(ours, reference_energy=1e-5), {}, "reference energy"),
        (random_model(2, 4, strength=0.101), {}, "second-order energy"),
        (other_virtuals, {}, "norm of the two-electron integrals"),
    ]:
        with pytest.raises(DiagMCError, match=f"from a job with a different (unphysical )?{message}"):
            compute(model, checkpoint=FILE, **options)
    use(monkeypatch, Draws())
    with pytest.raises(DiagMCError, match="different division"):
        compute(ours, checkpoint=FILE)
    use(monkeypatch, Draws(), Ratio(), exact=(dataclasses.replace(SECOND_ORDER, energy=-0.26),))
    with pytest.raises(DiagMCError, match="different value of 'doubles'"):
        compute(ours, checkpoint=FILE)
    assert (FILE.read_bytes(), PREVIOUS.read_bytes()) == before


def test_other_orbitals_of_the_same_hamiltonian_resume_with_the_saved_tuning(monkeypatch):
    tunings = []

    def plan(job):
        tunings.append(job.tuned("importance", lambda stream: np.full((2, 3), len(tunings) + 0.5)))
        return Plan((SECOND_ORDER,), (Draws(),))

    use(monkeypatch, plan=plan)
    model = random_model(2, 4)
    system_of(model).orbitals[0].energies[3] = system_of(model).orbitals[0].energies[2]
    compute(model, steps=5000, seed=3, checkpoint=FILE)
    rotation = np.diag([-1.0, 1, 1, 1])
    rotation[2:, 2:] = [[0.6, 0.8], [-0.8, 0.6]]
    system_of(model).orbitals[0].energies[:] += 1e-7 * np.arange(4)
    assert compute(rotated(model, rotation), steps=9000, checkpoint=FILE).steps == 9000
    assert np.array_equal(tunings[1], np.full((2, 3), 0.5))


def test_merging_pools_independent_jobs_and_counts_no_stream_twice(monkeypatch):
    parts = [compute(MODEL, steps=40_001, seed=seed, checkpoint=f"{seed}") for seed in range(4)]
    merged = result_of("0123")
    assert (merged.steps, merged.converged, merged.warnings) == (160_004, True, ())
    mean = np.mean([part.correlation_energy for part in parts])
    assert merged.correlation_energy == pytest.approx(mean, abs=0.3 * merged.error)
    assert merged.error == pytest.approx(np.mean([part.error for part in parts]) / 2, rel=0.2)

    compute(MODEL, steps=9000, seed=2, checkpoint="shorter")
    shutil.copy("1", "copy")
    repeated = result_of(["shorter", "3", "copy", "0", "1", "2", "0"])
    assert (repeated.steps, repeated.orders) == (merged.steps, merged.orders)
    assert sum("repeats the random streams" in text for text in repeated.warnings) == 3

    use(monkeypatch, Draws(orders=(3, 3)))
    compute(MODEL, 3, steps=9000, seed=9, checkpoint="third")
    with pytest.raises(DiagMCError, match=r"third cannot be merged with 0.*order \(3, not 4\)"):
        result_of(["0", "third"])


def tuned_ratios(job):
    visits = job.tuned("visits", lambda stream: np.array([0.3, 0.2]))
    return Plan((SECOND_ORDER,), (Ratio(), Ratio("other", tuple(visits), step_cost=1e-6)))


def test_a_file_of_format_1_is_reported_and_resumed(monkeypatch):
    """The file is from compute(MODEL, steps=10_007, seed=1) on `tuned_ratios`. Never write it again."""
    use(monkeypatch, plan=tuned_ratios)
    shutil.copy(DATA / "checkpoint-format-1.npz", FILE)
    saved = result_of([FILE])
    assert (saved.steps, saved.seed, saved.converged) == (10_007, 1, True)
    assert (saved.correlation_energy, saved.error) == pytest.approx((-0.2924168070, 0.0015477962), abs=1e-10)
    resumed = compute(MODEL, steps=40_000, checkpoint=FILE)
    assert resumed.error < 0.6 * saved.error
    assert abs(resumed.correlation_energy + 0.29) < 4 * resumed.error


def test_file_is_plain_npz_and_a_newer_format_is_refused():
    compute(MODEL, steps=5000, seed=3, checkpoint=FILE)
    with np.load(FILE, allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(arrays["diagmc"].item())
    assert (header["format_version"], header["seed"]) == (4, 3)
    buffer = io.BytesIO()
    np.savez(buffer, **arrays | {"diagmc": json.dumps(header | {"format_version": 5})})
    FILE.write_bytes(buffer.getvalue())
    with pytest.raises(DiagMCError, match="format version 5"):
        load(FILE)


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "order"), [("auto", 5), ("auto", 6), ("bare", 4), ("topology", 4)])
def test_every_scheme_resumes_exactly_and_without_bias_in_rotated_orbitals(monkeypatch, scheme, order):
    warnings.filterwarnings(
        "ignore", "The perturbation series diverges"
    )  # E(3) / E(2) is -0.4 in this model.
    monkeypatch.delitem(sys.modules, "diagmc_psi4._schemes.auto")
    model = random_model(3, 6, strength=0.05)
    system_of(model).orbitals[0].energies[[1, 5]] = system_of(model).orbitals[0].energies[[0, 4]]
    job = {"order": order, "scheme": scheme}
    with forced("draws"):
        first = compute(model, target_error=1, seed=1, checkpoint=FILE, threads=1, **job)
    steps = 3 * first.steps // 2
    assert compute(model, steps=steps, checkpoint=FILE, threads=2, **job) == compute(
        model, steps=steps, seed=1, threads=1, **job
    )

    rotation = np.diag([1.0, 1, -1, 1, 1, 1])
    rotation[:2, :2] = rotation[4:, 4:] = [[0.6, 0.8], [-0.8, 0.6]]
    result = compute(rotated(model, rotation), steps=3 * first.steps, checkpoint=FILE, **job)
    for n, energy in exact_series(model, order).items():
        assert abs(result.orders[n].energy - energy) < 4 * result.orders[n].error + 1e-12
