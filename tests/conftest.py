"""Makes every test reproducible, and keeps what tests write out of the checkout."""

import atexit
import importlib
import os
import shutil
import signal
import tempfile
from pathlib import Path

import hypothesis
import pytest
from hypothesis.internal.conjecture import providers

# Psi4 reads PSI_SCRATCH once, on import, which may happen while tests are collected.
SCRATCH = Path(tempfile.mkdtemp(prefix="diagmc-tests-"))
os.environ["PSI_SCRATCH"] = str(SCRATCH)
os.environ["HYPOTHESIS_STORAGE_DIRECTORY"] = str(SCRATCH / "hypothesis")
# The memory of a job depends on its threads, so tests that want several ask for them. Also the quicker way.
os.environ["OMP_NUM_THREADS"] = "1"
# Registered before Psi4's own exit handlers, so it runs after them.
atexit.register(shutil.rmtree, SCRATCH, ignore_errors=True)

# Before PySCF: its copy of Libxc would stand in for the one that Psi4 was built with.
importlib.import_module("psi4")

# A shell starts background jobs with Ctrl-C ignored, and the processes that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

hypothesis.settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
hypothesis.settings.load_profile("seeded")
# Else it parses every module outside site-packages for constants, all of Debian's Psi4 among them.
# That is slow, and makes the examples depend on which tests ran before.
providers.is_local_module_file = lambda path: False


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _with_own_memory_and_threads():
    """Samples and QCEngine change them. On several threads Psi4's J and K vary in the last digit."""
    from psi4 import core

    memory, threads = core.get_memory(), core.get_num_threads()
    yield
    core.set_memory_bytes(memory, True)
    core.set_num_threads(threads, quiet=True)


def pytest_unconfigure():
    # Psi4 writes timer.dat into the working directory as the process ends.
    atexit.register(os.chdir, SCRATCH)
