"""The samples, on real Psi4 in processes of their own: input file, PsiAPI and QCSchema."""

import importlib.util
import json
import os
import pty
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psi4
import pytest
import qcengine
from helpers.psi4_jobs import (
    HYDROGEN,
    PSI4,
    SAMPLES,
    WATER,
    environment,
    environment_with_hook,
    put_psi4_on_path,
)
from helpers.systems import REFERENCES, reference_series, set_up_psi4
from qcelemental.models import AtomicInput, Molecule

pytestmark = pytest.mark.slow


def run(*command, env):
    done = subprocess.run(list(map(str, command)), env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def assert_water_energies(text, order, count=1):
    series = reference_series("water/6-31g")
    exact = REFERENCES["water/6-31g"]["hf"] + sum(series[n] for n in range(2, order + 1))
    found = re.findall(rf"MP{order} energy: (\S+) \+/- (\S+)", text)
    assert len(found) == count
    for energy, error in found:
        assert float(error) <= 2e-5
        assert abs(float(energy) - exact) < 4 * float(error) + 1e-6  # printed to six decimals


def edited_sample(name, edits):
    text = (SAMPLES / name).read_text()
    for pattern, replacement in edits.items():
        text, count = re.subn(pattern, replacement, text)
        assert count == 1
    Path(name).write_text(text)
    return name


def test_input_file_needs_no_import(tmp_path):
    done = run(*PSI4, SAMPLES / "water.in", "water.out", env=environment_with_hook(tmp_path))
    assert_water_energies(done.stdout, 4)
    assert done.stderr == ""
    report = Path("water.out").read_text()
    assert re.search(r"Seed += 1\n", report)
    assert re.search(r"(-0\.13585569\d+ +){2}", report)  # ours, beside Psi4's own MP4


def test_table_one_with_looser_errors():
    edits = {
        r"'diagmc_steps': \w+": "'diagmc_steps': 2e6",
        r"'diagmc_target_error': [-\w]+": "'diagmc_seed': 1",
    }
    table = run(*PSI4, edited_sample("table1.in", edits), env=environment()).stdout
    assert (table.count(" sigma"), table.count("summed")) == (7, 7)


def test_water_dimer_in_a_small_basis():
    """The sample fails if its MP4 is not Psi4's."""
    edits = {"set basis cc-pvdz": "set basis 3-21g\nset guess core"}
    table = run(*PSI4, edited_sample("water_dimer.in", edits), env=environment()).stdout
    mp4, mp5 = (float(re.search(rf"DiagMC MP{order} +(\S+)", table)[1]) for order in (4, 5))
    assert -15 < mp4 < -5
    assert mp5 == pytest.approx(mp4, abs=1)


def test_psiapi_script():
    assert_water_energies(run(sys.executable, SAMPLES / "water_psiapi.py", env=environment()).stdout, 5)


def test_qcschema_through_qcengine_and_psi4s_runner(monkeypatch, tmp_path):
    put_psi4_on_path(monkeypatch, tmp_path)
    assert_water_energies(run(sys.executable, SAMPLES / "water_qcschema.py", env=None).stdout, 4, count=2)


def test_qcengine_with_each_schema_version_it_has(monkeypatch, tmp_path):
    put_psi4_on_path(monkeypatch, tmp_path)
    molecule = {"symbols": ["He"], "geometry": [0.0, 0.0, 0.0]}
    task = {
        "driver": "energy",
        "model": {"method": "diagmc-mp/cc-pv[dt]z", "basis": ""},
        "keywords": {"diagmc_order": 4},
    }
    jobs = [{"schema_name": "qcschema_input", "schema_version": 1, "molecule": molecule, **task}]
    if not psi4.__version__.startswith("1.3") and importlib.util.find_spec("qcelemental.models.v2"):
        second = {"schema_name": "qcschema_atomic_input", "schema_version": 2}
        jobs.append(second | {"molecule": molecule, "specification": task})
    for job in jobs:
        result = qcengine.compute(job, "psi4", raise_error=True)
        assert result.schema_version == job["schema_version"]
        assert result.return_result == pytest.approx(-2.9028752285, abs=1e-8)  # Psi4's own MP4
        variables = result.extras["qcvars"]
        assert (variables["DIAGMC COMBINED ERROR"], variables["DIAGMC CONVERGED"]) == (0, 1)


def test_radical_geometry_in_a_small_basis(tmp_path):
    """The energy at the bond length found is least, and its curvature there gives the frequency."""
    sample = edited_sample("radical_geometry.in", {"cc-pvdz": "6-31g", "H 1 0.98": "H 1 1.0"})
    text = run(*PSI4, sample, env=environment_with_hook(tmp_path)).stdout
    length, frequency = (
        float(re.search(rf"{name} +(\S+)", text)[1]) for name in ("Bond length", "Frequency")
    )
    step, energies = 0.005, []
    for shift in (-step, 0, step):
        set_up_psi4(f"0 2\nO\nH 1 {length + shift}", "6-31g", reference="uhf", freeze_core=True)
        energies.append(psi4.energy("diagmc-mp4", diagmc_target_error=0))
    slope, curvature = (energies[2] - energies[0]) / (2 * step), np.diff(energies, 2)[0] / step**2
    assert abs(slope / curvature) < 2e-4
    reduced_mass = 1822.8885 / (1 / 15.994915 + 1 / 1.007825)
    assert frequency == pytest.approx(219474.63 * 0.52917721 * np.sqrt(curvature / reduced_mass), abs=2)


def test_radical_series():
    text = run(sys.executable, SAMPLES / "radical_series.py", env=environment()).stdout
    fifth = {line.split()[0]: abs(float(line.split()[-1])) for line in text.splitlines()[-3:]}
    assert max(fifth["ROHF"], fifth["B3LYP"]) < fifth["UHF"] / 2
    assert Path("radical_series.png").stat().st_size > 10_000


def test_qcschema_file_without_the_hook():
    job = AtomicInput(
        molecule=Molecule.from_data("H 0 0 0\nH 0 0 0.74"),
        driver="energy",
        model={"method": "diagmc-mp", "basis": "cc-pvdz"},
        keywords={"diagmc__order": 2, "function_kwargs": {"diagmc_order": 3}},
    )
    Path("job.json").write_text(job.json())
    flag = "--json" if psi4.__version__.startswith("1.3") else "--qcschema"
    launcher = "from diagmc_psi4._plugin.launcher import main; main()"
    run(sys.executable, "-c", launcher, flag, "job.json", env=environment())
    variables = json.loads(Path("job.json").read_text())["extras"]["qcvars"]
    assert variables["DIAGMC-MP3 CORRECTION ENERGY"] == pytest.approx(
        reference_series("h2/cc-pvdz")[3], abs=1e-7
    )


def test_option_syntax_of_input_files():
    Path("job.in").write_text(f"""
import diagmc_psi4
clean_options()
molecule {{\n{HYDROGEN}\n}}
set basis 6-31g
set diagmc_scheme bare
set diagmc_steps 20_000
set diagmc_seed 12345678901234567890
set diagmc_exact_topologies [233, 262]
set diagmc {{
    checkpoint Runs/Job.npz
    max_time 1e3
}}
energy('diagmc-mp')
""")
    Path("Runs").mkdir()
    run(*PSI4, "job.in", env=environment())
    report = Path("job.out").read_text()
    for line in ("Steps += 20,000", "Seed += 12345678901234567890", "= 233, 262", r"Time limit += 1000 "):
        assert re.search(line, report)
    assert Path("Runs/Job.npz").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_progress_bar_on_a_terminal_and_signals_under_the_psi4_command(stop):
    Path("job.in").write_text(f"""
import diagmc_psi4
molecule {{\n{WATER}\n}}
energy('diagmc-mp4/sto-3g', diagmc_scheme='bare', diagmc_steps=1e15, diagmc_checkpoint='job.npz')
print('went on')
""")
    screen, terminal = pty.openpty()
    job = subprocess.Popen([*PSI4, "job.in"], env=environment(), stdout=subprocess.PIPE, stderr=terminal)
    try:
        shown, patience = b"", time.monotonic() + 120
        while b"time left" not in shown:
            assert job.poll() is None, job.stdout.read() + shown
            assert time.monotonic() < patience
            if select.select([screen], [], [], 1)[0]:
                shown += os.read(screen, 4096)
        job.send_signal(stop)
        assert b"went on" not in job.communicate(timeout=60)[0]
    finally:
        job.kill()
        os.close(screen)
        os.close(terminal)
    assert job.returncode != 0
    assert re.search(rb"DiagMC \[[#.]+\] .* error ", shown)
    assert Path("job.npz").exists()


REGISTERED = "assert ('diagmc-mp4' in psi4.driver.procedures['energy']) is "


def test_import_registers_before_or_after_psi4_and_never_imports_it():
    before = "import sys, diagmc_psi4; assert 'psi4' not in sys.modules; import psi4"
    for start in (before, "import psi4, diagmc_psi4"):
        run(sys.executable, "-c", f"{start}; {REGISTERED} True", env=environment())


def test_hook_is_silent_and_imports_nothing_until_psi4(tmp_path):
    script = f"""
import sys
assert [name for name in sys.modules if 'diagmc' in name and 'editable' not in name] == ['_diagmc_autoload']
assert 'numpy' not in sys.modules
import importlib.util
importlib.util.find_spec('psi4')
import psi4
{REGISTERED} True
assert not any('Watcher' in repr(finder) for finder in sys.meta_path)
"""
    done = run(sys.executable, "-c", script, env=environment_with_hook(tmp_path))
    assert done.stdout == done.stderr == ""


def test_hook_can_be_switched_off(tmp_path):
    env = environment_with_hook(tmp_path) | {"DIAGMC_AUTOLOAD": "0"}
    run(sys.executable, "-c", f"import psi4; {REGISTERED} False", env=env)


def test_broken_install_does_not_break_psi4(tmp_path):
    env = environment_with_hook(tmp_path)
    Path("diagmc_psi4.py").write_text("raise ImportError('broken')")
    assert run(sys.executable, "-c", f"import psi4; {REGISTERED} False", env=env).stderr == ""


def test_failure_to_register_leaves_psi4_working(tmp_path):
    script = f"""
import sys
sys.modules['diagmc_psi4._plugin.driver'] = None
import psi4
{REGISTERED} False
psi4.core.be_quiet()
assert psi4.energy('scf/sto-3g', molecule=psi4.geometry('He')) < -2.8
"""
    hooked = environment_with_hook(tmp_path)
    assert run(sys.executable, "-c", script, env=hooked).stderr == ""
    asked = run(sys.executable, "-c", f"import diagmc_psi4{script}", env=environment())
    assert "could not be added to Psi4" in asked.stderr
    asked_later = run(sys.executable, "-c", f"{script}import diagmc_psi4; diagmc_psi4.compute", env=hooked)
    assert asked_later.stderr.count("could not be added to Psi4") == 1


@pytest.mark.parametrize(
    "loss",
    [
        # Psi4 1.13 will lack these.
        "del psi4.core.Options.read_globals, psi4.core.Options.set_read_globals",
        "del psi4.core.plugin_load",
    ],
)
def test_options_are_declared_in_either_way(loss):
    script = f"""
import psi4
{loss}
import diagmc_psi4
psi4.core.be_quiet()
psi4.core.clean_options()
assert psi4.core.get_global_option('DIAGMC_ORDER') == 4
psi4.set_options({{'diagmc_order': 3}})
psi4.geometry('He')
print(psi4.energy('diagmc-mp/cc-pv[dt]z') - psi4.energy('diagmc-mp3/cc-pv[dt]z'))
"""
    done = run(sys.executable, "-W", "error::FutureWarning", "-c", script, env=environment())
    assert abs(float(done.stdout.split()[-1])) < 1e-9
